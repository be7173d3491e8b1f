import gzip
import json
from pathlib import Path

import pandas as pd
import pytest

from gridpab.cli.main import main
from testkit.tables import BASE_POINT

ROOT = Path(__file__).parents[2]
LONG = """When,Station,Net MW,Note
2026-03-02 19:00,W1,5,x
2026-03-02 19:00,W2,-8,
2026-03-02 19:05,W1,Bad,
2026-03-02 19:05,W2,2,
2026-03-02 19:20,W1,7,
2026-03-02 19:20,W2,0,
"""


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, content, *flags, status=0):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        assert main(["inspect", name, *flags]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_columns_times_gaps_and_ranges(inspect):
    found = json.loads(inspect("t.csv", LONG, "--timezone=UTC+1", "--actuals", "--json"))
    assert [use for _, use in found["headers"][0]["columns"]] == ["time", "plant", "value", ""]
    assert (found["rows"], found["rows_with_gaps"]) == (3, 1)
    assert found["times"] == {
        "first": "2026-03-02T18:00:00Z",
        "last": "2026-03-02T18:20:00Z",
        "step_s": 300,
        "missing_steps": 2,
        "breaks": [["2026-03-02T18:05:00Z", "2026-03-02T18:20:00Z"]],
    }
    assert [list(each.values()) for each in found["series"]] == [
        ["W1", "actual", 2, 1, 5, 6, 7],
        ["W2", "actual", 3, 0, -8, -2, 2],
    ]


def test_packed_tables_and_workbooks_are_told_from_networks(inspect):
    assert "5 min, with 2 steps missing" in inspect("t.csv.gz", gzip.compress(LONG.encode()))
    assert "a row for each plant and time" in inspect("t.txt", LONG)
    both = inspect("t.txt", "Dear reader", status=2)
    assert "network" in both and "as a table" in both


def test_a_base_point_chooses_the_columns_and_brings_the_doubts(inspect):
    Path("base.json").write_text(BASE_POINT.model_dump_json())
    pd.DataFrame({"w2": [1], "W1": [9e4], "Hill\x1b[2J": [None]}).to_excel("t.xlsx", index=False)
    printed = inspect("t.xlsx", Path("t.xlsx").read_bytes(), "--base-point=base.json")
    assert "value of W2" in printed and "not used" in printed and "are the units MW" in printed
    assert "\x1b" not in printed


def test_the_manual_shows_what_is_printed(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main(["inspect", "examples/errors.csv"]) == 0
    assert capsys.readouterr().out in (ROOT / "docs/tables.md").read_text(encoding="utf-8")


def test_repeated_flags_add_up(inspect):
    content = "D,B,Hub,Fuel,MW\n2026-03-02,3,N,Wind,1\n2026-03-02,3,S,Wind,2"
    flags = ["--time-column=D", "--time-column=B", "--plant-column=Hub", "--plant-column=Fuel"]
    flags += ["--names=N Wind=W1", "--names=S Wind=W2", "--period-minutes=30", "--json"]
    found = json.loads(inspect("t.csv", content, *flags))
    assert [each["plant"] for each in found["series"]] == ["W1", "W2"]
    assert found["times"]["first"] == "2026-03-02T01:00:00Z"
