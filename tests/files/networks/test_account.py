import json

import pytest

from gridpab import compute, read_network
from gridpab.cli.main import main
from gridpab.files.networks.draft import Draft
from gridpab.messages.network import warnings_of
from testkit.network_files import rewritten, written

BASE_POINT = {
    "interval_start": "2026-07-05T14:00:00Z",
    "interval_s": 300,
    "units": [{"id": "gen-1", "p_mw": 214, "reserve_up_mw": 9, "reserve_down_mw": 9}],
    "plants": [{"id": "W", "bus": 40, "forecast_mw": 40}],
}


def two_buses(generated_mw=100.0, load_mw=100.0):
    draft = Draft("", 100)
    draft.add_bus(1, "")
    draft.add_bus(2, "", load_mw=load_mw)
    draft.add_branch("line", "", 1, 2, reactance_pu=0.1)
    draft.add_generator("unit", "", 1, p_mw=generated_mw)
    return draft


def figures(network):
    return list(network.account.model_dump(exclude={"meta"}).values())


def test_only_equipment_in_service_counts(tmp_path):
    assert figures(read_network(written(tmp_path))) == [254, 254, 254, 254, 0]


@pytest.mark.parametrize(
    ("generated_mw", "is_warned"), [(109, False), (111, True), (99, False), (97, True), (0, False)]
)
def test_losses_explain_a_surplus_but_not_a_deficit(generated_mw, is_warned):
    network = two_buses(generated_mw).finish()
    assert network.account.slack_mw == 100 - generated_mw
    assert bool(warnings_of(network)) == is_warned


@pytest.mark.parametrize(("stated_mw", "is_warned"), [(None, False), (20, True), (60, False)])
def test_a_slack_does_not_hide_what_it_absorbs(stated_mw, is_warned):
    draft = two_buses(40)
    draft.add_generator("slack", "", 1)
    draft.mark_slack("slack", 1, stated_mw)
    network = draft.finish()
    assert (network.generators[1].p_mw, network.account.slack_mw) == (60, 60 - (stated_mw or 0))
    assert any("+40 MW to the slack" in each for each in warnings_of(network)) == is_warned


def test_islands_do_not_cancel_out():
    draft = two_buses(150)
    draft.add_bus(3, "", load_mw=100)
    draft.add_generator("other", "", 3, p_mw=50)
    (warning,) = warnings_of(draft.finish())
    assert "bus 1, which leaves -50 MW" in warning
    assert "bus 3, which leaves +50 MW" in warning


def test_what_is_left_out_does_not_cancel_out():
    draft = two_buses()
    draft.leave_out("rectifier", -30, "it is not modelled")
    draft.leave_out("inverter", 30, "it is not modelled")
    draft.add_bus(3, "", load_mw=5)
    network = draft.finish()
    assert figures(network) == [130, 135, 100, 100, 0]
    (warning,) = warnings_of(network)
    assert "lacks 30 MW that the file injects and 35 MW that it draws (rectifier, " in warning


def test_a_trifle_that_is_left_out_is_only_a_note():
    draft = two_buses()
    draft.leave_out("pump", -0.05, "it is not modelled")
    assert draft.finish().notes == ["Left out, as it is not modelled: pump (-0.05 MW)."]


def test_the_warning_reaches_the_api_and_the_commands(tmp_path, capsys):
    path = written(tmp_path, rewritten("10 134", "10 34"))
    words = "injects 154 MW and draws 254 MW, which leaves +100 MW to the slack"
    assert (
        sum(words in each for each in compute(path, BASE_POINT, [[0]]).boundary_set.warnings) == 1
    )

    assert main(["inspect", str(path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].startswith("WARNING")
    assert words in lines[1]
    assert ["Left", "to", "the", "slack", "100.00", "0.00"] in [line.split() for line in lines]

    base_point = written(tmp_path, json.dumps(BASE_POINT), "base_point.json")
    files = ["--network", path, "--base-point", base_point]
    files += ["--odps", written(tmp_path, "W\n1\n-1\n", "odps.csv")]
    assert main(["compute", "--json", *map(str, files)]) == 0
    (line,) = (line for line in capsys.readouterr().err.splitlines() if words in line)
    assert line.startswith("gridpab compute: warning:")
