"""On the six-bus example, with a list of which one entry cannot be used."""

import json
from pathlib import Path

import pytest

import gridpab
from gridpab.cli.main import main
from testkit.grids import changed

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK, BASE_POINT, ODPS = (
    str(EXAMPLES / n) for n in ("six_bus.m", "base_point.json", "errors.csv")
)
LEFT_OUT = "tower is left out (list.csv line 4: unknown branch 'gone')"


@pytest.fixture
def flags(tmp_path):
    (tmp_path / "list.csv").write_text("id,branch\nsouth,branch-4\nsouth,branch-5\ntower,gone")
    return ["--network", NETWORK, "--odps", ODPS, "--contingencies", str(tmp_path / "list.csv")]


def test_compute_gives_what_the_same_contingency_in_the_base_point_does(flags, capsys):
    assert main(["compute", *flags, "--base-point", BASE_POINT, "--json", "--no-risk"]) == 0
    printed = capsys.readouterr()
    found, options = json.loads(printed.out), gridpab.Options(risk=False)
    plain = gridpab.read_base_point(BASE_POINT)
    by_hand = changed(plain, contingencies=[{"id": "south", "branches": ["branch-4", "branch-5"]}])
    rows = [gridpab.compute(NETWORK, each, ODPS, options).outside_rows for each in (by_hand, plain)]
    assert found["outside_rows"] == rows[0] != rows[1]
    assert [" ".join(each.values()) for each in found["contingencies_not_evaluated"]] == [LEFT_OUT]
    assert "not known to be safe: 1" in found["warnings"][0] and LEFT_OUT in printed.err


def test_a_plan_and_its_base_point_keep_what_was_left_out(flags):
    result = gridpab.plan(NETWORK, BASE_POINT, ODPS, 1, plain_window=True, contingencies=flags[-1])
    assert "not known to be safe: 1" in result.warnings[0]
    assert [each.id for each in result.base_point.contingencies_left_out] == ["tower"]


def test_a_backtest_lists_what_was_left_out(flags, tmp_path, capsys):
    more = ["--base-points", BASE_POINT, "--out", str(tmp_path), "--workers=1", "--no-risk"]
    assert main(["backtest", *flags, *more]) == 0
    assert LEFT_OUT in capsys.readouterr().out
    assert "unknown branch &#39;gone&#39;" in (tmp_path / "report.html").read_text()
    assert "not known to be safe: 1" in (tmp_path / "intervals.csv").read_text()
