"""On the six-bus example. The last interval of its dispatch table is its base point."""

import csv
import json
from pathlib import Path

import pytest

from gridpab.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = ["--network", "six_bus.m", "--odps", "errors.csv"]
TABLES = ["--dispatch", "dispatch.csv", "plant-column=unit", "value-column=output"]
TABLES += ["--reserve-up", "value-column=up", "--reserve-down", "value-column=down"]
TEMPLATE = ["--template", "base_point.json"]


@pytest.fixture(autouse=True)
def in_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


def test_compute_takes_one_interval(capsys):
    def outside(*words):
        assert main(["compute", *FILES, "--json", "--no-risk", *words]) == 0
        return json.loads(capsys.readouterr().out)["outside_rows"]

    first, last = (outside(*TABLES, *TEMPLATE, f"--at=2026-03-02T17:{m}:00Z") for m in (54, 55))
    assert first != last == outside("--base-point", "base_point.json")


def test_a_backtest_needs_no_base_points(tmp_path, capsys):
    more = [f"--out={tmp_path}", "--workers=1", "--no-risk"]
    assert main(["backtest", *FILES, *TABLES, *TEMPLATE, *more]) == 0
    with (tmp_path / "intervals.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["interval_s"], row["window_points"]) for row in csv.DictReader(file)]
    assert rows == [("300", "286"), ("300", "287")]
    assert "Warning: The loads are the same in every interval" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        ([*TABLES, *TEMPLATE], "--at: must choose one of the 2 intervals"),
        ([*TABLES, "--base-point", "base_point.json"], "either --base-point or --dispatch"),
        ([], "either --base-point or --dispatch"),
        (["--base-point", "base_point.json", *TEMPLATE], "--template: goes with --dispatch"),
        ([*TABLES, "valu-column=x"], "did you mean 'value-column'"),
        ([*TABLES, "stamps=middle"], "--reserve-down: argument --stamps: invalid choice"),
        (["--dispatch", "stamps=end"], "--dispatch: names no file"),
    ],
)
def test_flags_that_do_not_fit(capsys, words, fault):
    assert main(["compute", *FILES, *words]) == 2
    assert fault in capsys.readouterr().err
