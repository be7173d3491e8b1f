import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridpab import BoundarySet, compute, read_base_point, read_network
from gridpab.cli.main import main
from testkit.grids import changed, random_case, triangle, unit
from testkit.reference import Reference

EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = [EXAMPLES / name for name in ("six_bus.m", "base_point.json", "errors.csv")]


def flags(network, base_point, odps):
    return ["compute", f"--network={network}", f"--base-point={base_point}", f"--odps={odps}"]


@pytest.fixture
def saved(tmp_path):
    def save(network, base_point, errors_mw):
        paths = [tmp_path / name for name in ("network.json", "base_point.json", "errors.csv")]
        paths[0].write_text(network.model_dump_json())
        paths[1].write_text(base_point.model_dump_json())
        pd.DataFrame(errors_mw, columns=[p.id for p in base_point.plants]).to_csv(paths[2])
        return flags(*paths)

    return save


@pytest.mark.parametrize(
    "method", [["facets", "--dne"], ["milp"], ["milp", "--parts=2"], ["full", "--deadline=60"]]
)
def test_standard_output_holds_the_set_and_nothing_else(method):
    command = [sys.executable, "-m", "gridpab", *flags(*EXAMPLE), "--json", "--method", *method]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    found = BoundarySet.model_validate(printed)
    assert (found.method, found.complete, found.schema_version) == (method[0], True, 1)
    assert printed["outside_rows"] == compute(*EXAMPLE).outside_rows


def test_the_example_agrees_with_the_reference():
    network, base_point = read_network(EXAMPLE[0]), read_base_point(EXAMPLE[1])
    bus_of = {generator.name: generator.bus for generator in network.generators}
    placed = changed(base_point, units=[changed(u, bus=bus_of[u.id]) for u in base_point.units])
    result = compute(*EXAMPLE)
    assert result.outside_rows == Reference(network, placed).outside_rows(result.errors_mw)


def test_the_table_gives_inequalities_and_causes(saved, capsys):
    network, base_point = triangle()
    hostile = [changed(network.branches[0], name="[red]\x1b[2J"), *network.branches[1:]]
    arguments = saved(changed(network, branches=hostile), base_point, [[45, -10], [np.nan, 0]])
    assert main(arguments) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for part in ("1 of 1 point outside", "W1 + 0.5 W2 <= 30.00", r"[red]\x1b[2J", "left out"):
        assert part in printed


def test_outside_rows_count_the_rows_that_were_left_out(saved, capsys):
    assert main([*saved(*triangle(), [[np.nan, 0], [0, 0], [45, -10]]), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["outside_rows"], printed["odps"]["left_out"]) == ([2], 1)


def test_an_empty_region_is_named_in_the_table_and_the_picture(saved, capsys, tmp_path):
    network, base_point = triangle()
    spur = {"id": "d", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1, "rating_mw": 1}
    buses = [*network.buses, {"id": 4, "load_mw": 4}]
    network = changed(network, buses=buses, branches=[*network.branches, spur])
    picture = tmp_path / "region.svg"
    assert main([*saved(network, base_point, [[0, 0]]), "--dne", f"--plot={picture}"]) == 0
    assert "THE REGION IS EMPTY" in capsys.readouterr().out
    assert "THE REGION IS EMPTY" in picture.read_text()


def test_a_cut_search_says_so(saved, capsys):
    assert main([*saved(*random_case(3)), "--deadline=0"]) == 0
    assert "INCOMPLETE" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--network=nowhere.m"], "nowhere.m: cannot be read"),
        ([f"--odps={EXAMPLE[1]}"], "no column for plant 'Ridge'"),
        ([f"--base-point={EXAMPLE[2]}"], "is not valid JSON"),
        (["--deadline=nan"], "deadline"),
        (["--parts=2"], "only method milp"),
        (["--plot=picture.doc"], "must end in"),
        (["--timezone=Mars/Base"], "unknown zone"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(capsys, more, message):
    assert main([*flags(*EXAMPLE), "--json", *more]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert message in printed.err


@pytest.mark.parametrize(
    ("plants", "points", "expected"),
    [
        (1, 40, "Error of $x^ (MW)"),
        (1, 40, "dispatchable region"),
        (1, 40, "do not exceed"),
        (1, 0, "No point crosses a boundary"),
        (2, 40, "dispatchable region"),
        (2, 0, "No point crosses a boundary"),
        (5, 40, "hides 3 of 5 directions"),
        (5, 0, "hides 3 of 5 directions"),
    ],
)
def test_plots(saved, tmp_path, plants, points, expected):
    network, base_point, errors_mw = random_case(1, plants=plants, points=points)
    named = [changed(base_point.plants[0], id="$x^"), *base_point.plants[1:]]
    arguments = saved(network, changed(base_point, plants=named), errors_mw)
    assert main([*arguments, "--dne", f"--plot={tmp_path / 'region.svg'}"]) == 0
    assert expected in (tmp_path / "region.svg").read_text()


def drawn_text(picture):
    """matplotlib draws letters as paths, and keeps each line of text in a comment."""
    return " ".join(" ".join(re.findall(r"<!-- (.*?) -->", picture.read_text())).split())


@pytest.mark.parametrize("plants", [1, 2, 3])
def test_the_picture_carries_what_qualifies_its_region(saved, tmp_path, plants):
    network, base_point = triangle()
    first, second = base_point.plants
    all_plants = [first, second, changed(second, id="W3", forecast_mw=0)]
    if plants == 1:
        all_plants = [changed(first, forecast_mw=first.forecast_mw + second.forecast_mw)]
    tower = {"id": "tower", "branches": ["a", "c"]}
    base_point = changed(base_point, plants=all_plants[:plants], contingencies=[tower])
    unrated = [changed(each, rating_mw=0, emergency_rating_mw=0) for each in network.branches]
    network = changed(network, branches=unrated, notes=["Ignored the converters."])
    picture = tmp_path / "region.svg"
    arguments = saved(network, base_point, np.full((1, plants), 55_000))
    assert main([*arguments, "--dne", f"--plot={picture}"]) == 0
    drawn = drawn_text(picture)
    for part in ("not known to be safe", "tower", "NO BRANCH HAS", "units MW?", "the converters"):
        assert part in drawn


def test_a_picture_without_doubts_has_no_warning(tmp_path):
    assert main([*flags(*EXAMPLE), f"--plot={tmp_path / 'region.svg'}"]) == 0
    assert "warning" not in drawn_text(tmp_path / "region.svg").lower()


def test_points_without_a_verdict_come_first(capsys, tmp_path):
    assert main([*flags(*EXAMPLE), "--deadline=0", f"--plot={tmp_path / 'region.svg'}"]) == 0
    lead = "UTC: 288 of 288 points UNDECIDED"
    assert lead in capsys.readouterr().out.splitlines()[0]
    assert lead in drawn_text(tmp_path / "region.svg")


def test_the_miss_rate_is_told_as_what_it_estimates(capsys):
    assert main(flags(*EXAMPLE)) == 0
    assert "of future points outside would cross none" in capsys.readouterr().out


def test_a_reserve_boundary_of_many_plants_is_written_as_their_sum(saved, capsys):
    network, base_point, _ = random_case(1, plants=5)
    unrated = [changed(each, rating_mw=0, emergency_rating_mw=0) for each in network.branches]
    assert main(saved(changed(network, branches=unrated), base_point, [[-99] * 5, [99] * 5])) == 0
    printed = capsys.readouterr().out
    assert " -(sum of all errors) <=" in printed
    assert " (sum of all errors) <=" in printed


def test_points_with_times_give_a_risk_in_text_and_json(saved, capsys):
    risk = compute(*EXAMPLE).boundary_set.risk
    assert (risk.basis, risk.notice_s) == ("forecast", 300)
    assert main(flags(*EXAMPLE)) == 0
    printed = capsys.readouterr().out
    assert (
        0
        < float(re.search("Risk: a chance of (.*?)%", printed)[1])
        == round(100 * risk.probability, 1)
    )
    assert risk.note in printed
    for arguments, expected in (
        (flags(*EXAMPLE), risk.probability),
        ([*flags(*EXAMPLE), "--no-risk"], None),
        (saved(*triangle(), [[45, -10]]), None),
    ):
        assert main([*arguments, "--json"]) == 0
        given = json.loads(capsys.readouterr().out)["risk"]
        assert (given and given["probability"]) == expected


def test_the_forecasts_in_a_file_inform_the_risk(tmp_path):
    network, base_point = triangle()
    random = np.random.default_rng(0)
    # The output is steady at 95 MW, so the base point's forecast of 60 MW is 35 MW too low.
    columns = {
        "W1 actual": random.normal(95, 0.5, 400),
        "W1 forecast": random.normal(95, 15, 400),
        "W2 actual": 60,
        "W2 forecast": 60,
    }
    times = pd.date_range(end="2026-07-05 13:55", periods=400, freq="5min", name="time")
    pd.DataFrame(columns, times).to_csv(tmp_path / "points.csv")
    found = compute(network, base_point, tmp_path / "points.csv").boundary_set
    assert found.confidence.share_outside < 0.1 < 0.9 < found.risk.probability
    assert "read as UTC" in found.risk.note


def test_losses_and_a_deficit_are_stated(saved, tmp_path, capsys):
    network, base_point = triangle()
    arguments = saved(network, changed(base_point, losses_mw=6), [[-13, -13]])
    main([*arguments, f"--plot={tmp_path}/region.svg"])
    for text in (capsys.readouterr().out, (tmp_path / "region.svg").read_text()):
        assert "1 of 1" in text
        assert "Losses are 6.0 MW, spread over the loads." in text
        assert "The reserves must make up a deficit of 6.0 MW" in text


def test_flows_and_one_points_proof(saved, capsys):
    network, base_point = triangle()
    units = [unit("G", 3, 100, 30, 60, participation=1), unit("H", 1, 0, 0, 20)]
    arguments = saved(network, changed(base_point, units=units), [[np.nan, 0], [36, 0], [70, 0]])
    assert main([*arguments, "--flows", "--point=1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["flows"][0]["loading"], printed["agc_rows"]) == (0.75, [1])
    proof = printed["point"]["redispatch"]
    assert sum(move["after"] - move["before"] for move in proof["moves"]) == pytest.approx(-36)
    assert proof["flows"][0]["p_mw"] <= 80
    assert main([*arguments, "--flows", "--point=1"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "a 60.0 80.0 75" in printed
    assert "at 1 of the points inside. --point 1 shows one" in printed
    assert "Row 1 is inside. This redispatch serves it" in printed
    assert main([*arguments, "--point=2"]) == 0
    assert "Row 2 is OUTSIDE" in capsys.readouterr().out
    assert main([*arguments, "--point=0"]) == 2
    assert "row 0 is not among the 2 that were judged" in capsys.readouterr().err


def test_a_point_is_explained_as_it_stands_where_the_window_clips_it(saved, capsys):
    network, base_point = triangle()
    plants = [changed(base_point.plants[0], capacity_mw=70), base_point.plants[1]]
    assert main([*saved(network, changed(base_point, plants=plants), [[36, 0]]), "--point=0"]) == 0
    printed = capsys.readouterr()
    assert "0 of 1 point outside" in printed.out
    assert "Row 0 is OUTSIDE, by 4.0 MW" in printed.out
    assert "within capacities and caps" in printed.err
