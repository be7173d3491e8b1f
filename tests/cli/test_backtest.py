"""On `triangle`, whose line a is overloaded when W1 + W2 / 2 passes 30 MW."""

import csv
import re
from datetime import timedelta

import pytest

from gridpab.cli.main import main
from testkit.grids import changed, triangle, unit

HOSTILE = "=1+1<script>alert(1)</script>"
# Four points of history, then one in each of three intervals.
ERRORS_MW = [(0, 0), (36, -10), (50, -20), (-20, -20), (45, -10), (0, 0), (0, 45)]


@pytest.fixture
def backtest(tmp_path):
    network, first = triangle()
    network = changed(
        network, branches=[changed(network.branches[0], id=HOSTILE), *network.branches[1:]]
    )
    (tmp_path / "network.json").write_text(network.model_dump_json())
    times = [first.interval_start + timedelta(minutes=5 * at) for at in range(-4, 3)]
    rows = [
        f"{time.isoformat()},{w2},{w1}" for time, (w1, w2) in zip(times, ERRORS_MW, strict=True)
    ]
    (tmp_path / "points.csv").write_text("\n".join(["time,W2,W1", *rows]))

    def run(form="lines", edit=lambda base_points: base_points, more=()):
        base_points = edit([changed(first, interval_start=time) for time in times[4:]])
        texts, path = [each.model_dump_json() for each in base_points], tmp_path / form
        if form == "folder":
            path.mkdir()
            for at, text in enumerate(texts):
                (path / f"{9 - at}.json").write_text(text)
        else:
            path.write_text("\n".join(texts) if form == "lines" else f"[{','.join(texts)}]")
        flags = [f"--network={tmp_path}/network.json", f"--odps={tmp_path}/points.csv", *more]
        return main(
            ["backtest", *flags, f"--base-points={path}", f"--out={tmp_path}", "--workers=2"]
        )

    return run


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("form", ["lines", "list", "folder"])
def test_risk_violations_and_ranking(backtest, tmp_path, form):
    assert backtest(form) == 0
    shares = [float(row["share_outside"]) for row in table(tmp_path / "intervals.csv")]
    assert shares == pytest.approx([3 / 4, 4 / 5, 4 / 6])
    violations = table(tmp_path / "violations.csv")
    assert [float(row["violation_mw"]) for row in violations] == pytest.approx([20 / 3, 5])
    assert [row["foreseen"] for row in violations] == ["true", "false"]
    first = table(tmp_path / "limits.csv")[0]
    assert (first["id"], float(first["relief_mw_per_mw"])) == (f"'{HOSTILE}", 1.5)
    # One more MW of rating moves the boundary past the point at (36, -10), and past no other.
    assert float(first["share_gained"]) == pytest.approx((1 / 4 + 1 / 5 + 1 / 6) / 3)
    report = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script" not in report
    assert 'src="http' not in report


def test_each_notice_is_scored_and_the_shortest_fills_the_table(backtest, tmp_path, capsys):
    assert backtest(more=["--notice=20", "--notice=10"]) == 0
    rows = table(tmp_path / "intervals.csv")
    assert [float(row["probability"]) for row in rows] == pytest.approx([2 / 3, 3 / 4, 4 / 5])
    assert [row["window_points"] for row in rows] == ["3", "4", "5"]
    printed = capsys.readouterr().out
    assert "Risk at 10 minutes' notice: 2.2 predicted outside, 2 seen." in printed
    assert "Risk at 20 minutes' notice: 1.2 predicted outside, 2 seen." in printed
    [row] = [
        row
        for row in table(tmp_path / "warnings.csv")
        if (row["notice_min"], row["source"], row["threshold"]) == ("20.0", "forecast", "0.2")
    ]
    assert (row["hits"], row["false_alarms"], row["misses"]) == ("1", "1", "1")
    assert "too little to forecast from" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("flag", ["--no-risk", "--notice=600"])
def test_a_probability_that_is_not_known_is_empty(backtest, tmp_path, flag):
    assert backtest(more=[flag]) == 0
    assert {row["probability"] for row in table(tmp_path / "intervals.csv")} == {""}


@pytest.mark.parametrize("minutes", ["-5", "nan", "1e30"])
def test_a_notice_out_of_range_is_refused(backtest, capsys, minutes):
    assert backtest(more=[f"--notice={minutes}"]) == 2
    assert "notice: must be between" in capsys.readouterr().err


def test_an_interval_that_cannot_be_evaluated_never_reads_as_safe(backtest, tmp_path, capsys):
    assert backtest(edit=lambda each: [changed(each[0], load_scale=0.5), *each[1:]]) == 1
    row = table(tmp_path / "intervals.csv")[0]
    assert (row["evaluated"], row["share_outside"], row["live_outside"]) == ("false", "", "")
    assert row["probability"] == ""
    assert "NOT EVALUATED" in capsys.readouterr().out


def test_an_interval_with_a_deficit_is_judged(backtest, tmp_path):
    # The load is 44 MW higher, the plants are at their forecast, and the reserve is 30 MW.
    assert backtest(edit=lambda each: [changed(each[1], load_scale=1.2)]) == 0
    [row] = table(tmp_path / "violations.csv")
    assert float(row["violation_mw"]) == pytest.approx(14)
    assert "deficit of 44.0 MW" in row["cause"]


def test_the_highest_revision_counts(backtest):
    def revised(each):
        return [changed(each[0], revision=1), changed(each[0], load_scale=0.5), *each[1:]]

    assert backtest(edit=revised) == 0


def test_a_bad_base_point_is_named_by_its_line(backtest, capsys):
    assert backtest(edit=lambda each: [each[0], changed(each[1], units=each[1].units * 2)]) == 2
    assert "line 2: units[1].id: duplicate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "doubt"),
    [("-8000,14000", "are the units MW?"), ("-0.1,0.2", "per unit"), ("55,70", "--forecasts")],
)
def test_doubts_about_the_table_reach_the_terminal_and_the_report(
    backtest, tmp_path, capsys, values, doubt
):
    start = triangle()[1].interval_start
    rows = [f"{(start + timedelta(minutes=5 * at)).isoformat()},{values},0" for at in range(-9, 3)]
    (tmp_path / "points.csv").write_text("\n".join(["time,W2,W1,Other", *rows]))
    assert backtest() == 0
    assert re.search(f"(?m)^Warning: .*{re.escape(doubt)}", capsys.readouterr().out)
    report = (tmp_path / "report.html").read_text()
    assert re.search(f'class="warning">.*{re.escape(doubt)}', report.split('class="tiles"')[0])


def test_files_are_joined_and_other_columns_cost_no_row(backtest, tmp_path, capsys):
    _, *rows = (tmp_path / "points.csv").read_text().splitlines()
    for name, own in (("points.csv", rows[:5]), ("more.csv", rows[5:])):
        lines = ["time,w2 (MW),W1,Hill", *(f"{row},{'7' * (row == own[0])}" for row in own)]
        (tmp_path / name).write_text("\n".join(lines))
    assert backtest(more=[f"--odps={tmp_path}/more.csv", "--no-risk"]) == 0
    assert [row["live_points"] for row in table(tmp_path / "intervals.csv")] == ["1", "1", "1"]
    assert "gaps" not in capsys.readouterr().out


def test_a_column_with_a_near_name_is_not_offered_as_the_fix(backtest, tmp_path, capsys):
    points = tmp_path / "points.csv"
    points.write_text(points.read_text().replace("W2", "W22"))
    assert backtest() == 1
    assert "no column for plant 'W2', but the file has a column 'W22'" in capsys.readouterr().out


def test_plans_are_followed_and_set_against_a_fixed_requirement(backtest, tmp_path, capsys):
    offers = {"offer_up_mw": 99, "offer_down_mw": 99, "price_up_per_mw": 2, "price_down_per_mw": 1}
    fields = {
        "units": [unit("G", 3, 100, 0, 10, **offers)],
        "ratings": [{"branch": HOSTILE, "rating_mw": 0}],
    }
    flags = ["--plan=0", "--no-risk"]
    assert backtest(edit=lambda given: [changed(each, **fields) for each in given], more=flags) == 0
    # The errors add up to 0, 26, 30 and -40 at first, and then to 35, 0 and 45.
    columns = ("plan_up_mw", "plan_down_mw", "plan_cost", "live_outside")
    rows = [[float(row[name]) for name in columns] for row in table(tmp_path / "intervals.csv")]
    assert rows == [[40, 20, 100, 1], [40, 25, 105, 0], [40, 25, 105, 1]]
    printed = capsys.readouterr().out
    assert "bought 63.3 MW on average, and missed 66.67%" in printed and "buys 0.0 MW" in printed
    assert "Fixed at 0.0 MW up and 0.0 MW down" in (tmp_path / "report.html").read_text()
    assert backtest(more=["--plan=5"]) == 2


def test_points_inside_that_agc_would_overload_are_counted(backtest, tmp_path):
    units = [unit("G", 3, 100, 30, 60, participation=1), unit("H", 1, 0, 0, 20)]
    assert backtest(edit=lambda points: [changed(each, units=units) for each in points]) == 0
    assert [row["agc_overloads"] for row in table(tmp_path / "intervals.csv")] == ["1", "0", "0"]
    assert "<b>1</b>were inside, but AGC" in (tmp_path / "report.html").read_text()


def test_units_without_reserve_rank_last_unless_asked(backtest, tmp_path):
    def edit(given):
        # One point in each window is 40 MW short. B has a reserve in the last interval only.
        return [
            changed(
                each, units=[unit("A", 3, 0, 0, 0), unit("B", 3, 0, b, 0), unit("G", 3, 100, 9, 99)]
            )
            for each, b in zip(given, (0, 0, 1), strict=True)
        ]

    def reserves():
        rows = table(tmp_path / "limits.csv")
        return {
            row["id"]: row["share_limited_while_held"] for row in rows if row["direction"] == "up"
        }

    assert backtest(edit=edit, more=["--no-risk"]) == 0
    found = reserves()
    assert list(found) == ["G", "B", "A"]
    assert float(found["G"]) == pytest.approx((1 / 4 + 1 / 5 + 1 / 6) / 3)
    assert (float(found["B"]), found["A"]) == (pytest.approx(1 / 6 / 3), "")
    assert "<b>A</b>" not in (tmp_path / "report.html").read_text()
    assert backtest(edit=edit, more=["--no-risk", "--rank-idle"]) == 0
    assert list(reserves()) == ["A", "B", "G"]
    assert "<b>A</b>" in (tmp_path / "report.html").read_text()
