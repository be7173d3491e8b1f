import math
import sys

import pypowsybl
import pytest

from gridpab import InputError, read_network
from gridpab.messages.network import warnings_of
from testkit import pypowsybl_exports as exports
from testkit.network_ac_flows import ac_flows_mva
from testkit.network_files import rewritten, written
from testkit.network_flows import flows_mw


def example(name):
    return getattr(pypowsybl.network, f"create_{name}_network")()


@pytest.fixture
def read(tmp_path):
    def read(grid, ending="xiidm", name=None):
        grid.save(path := tmp_path / f"grid.{ending}", ending.upper())
        return read_network(path.rename(tmp_path / name) if name else path)

    return read


@pytest.mark.parametrize(
    "name",
    ["micro_grid_nl", "four_substations_node_breaker", "eurostag_tutorial_example1_with_tie_lines"],
)
def test_flows_and_ratings_equal_pypowsybls(read, name):
    is_tied = name.endswith("tie_lines")
    grid = getattr(pypowsybl.network, f"create_{name}_and_areas")() if is_tied else example(name)
    network = read(exports.solved(grid))
    ours_mw, by_id = flows_mw(network), {each.id: each for each in network.branches}
    for theirs in exports.branches(grid):
        ours = by_id[theirs.id]
        assert ours_mw[ours.id] == pytest.approx(theirs.flow_mw, abs=1e-6)
        assert ours.rating_mw == pytest.approx(theirs.rating_mw)
        assert (ours.emergency_rating_mw or ours.rating_mw) == pytest.approx(theirs.quarter_hour_mw)


def test_ac_flows_equal_pypowsybls(read):
    grid = example("micro_grid_be")
    units = grid.get_generators().index
    grid.update_lines(id=grid.get_lines().index[0], connected2=False, g1=0, g2=0)
    exports.ac_solved(grid, shared=True)
    grid.update_generators(id=units, target_p=-grid.get_generators()["p"].to_numpy())
    network = read(grid)
    ours_mva = ac_flows_mva(network)
    for id, row in grid.get_branches().query("connected2").iterrows():
        assert ours_mva[id][0] == pytest.approx(complex(row.p1, row.q1), abs=0.01), id
    for id, row in grid.get_boundary_lines().iterrows():
        assert ours_mva[id][0] == pytest.approx(complex(row.p, row.q), abs=0.01), id


@pytest.mark.parametrize(
    ("ending", "name"), [("jiidm", "a.json"), ("biidm", "a.biidm"), ("xiidm", "a.xml")]
)
def test_each_form_is_known_by_what_it_holds(read, ending, name):
    grid = example("metrix_tutorial_six_buses")
    assert read(grid, ending, name).branches == read(grid).branches


def test_open_breakers_part_a_bus_and_disconnect_a_unit(read):
    grid = example("four_substations_node_breaker")
    grid.update_switches(id=["S1VL2_COUPLER", "S1VL2_GH1_BREAKER"], open=[True, True])
    network = read(grid)
    assert [bus.id for bus in network.buses if "S1VL2" in bus.id] == [
        "S1VL2_0",
        "S1VL2_1",
        "S1VL2-disconnected",
    ]
    assert [each.id for each in network.generators if not each.in_service] == ["GH1"]


def test_dc_lines_keep_their_sides_also_when_idle(read):
    grid = example("metrix_tutorial_six_buses")
    grid.update_hvdc_lines(
        id="HVDC1", target_p=60, converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER"
    )
    found_mw = {each.id: each.p_mw for each in read(exports.solved(grid)).injections}
    inverter = grid.get_hvdc_lines()["converter_station1_id"]["HVDC1"]
    received_mw = -grid.get_vsc_converter_stations()["p"][inverter]
    expected_mw = {"HVDC1-from": received_mw, "HVDC1-to": -60, "HVDC2-from": 0, "HVDC2-to": 0}
    assert found_mw == pytest.approx(expected_mw)
    grid.create_extensions(
        "hvdcAngleDroopActivePowerControl", id="HVDC1", droop=9, p0=0, enabled=True
    )
    assert "'HVDC1' emulates an AC line" in warnings_of(read(grid))[0]


def test_a_dc_grid_is_left_out_aloud(read):
    network = read(example("ac_dc_monopolar"))
    assert network.account.injected_mw - network.account.kept_injected_mw == 50
    assert "DC GRID IS NOT MODELLED" in warnings_of(network)[0]


def node(code, kind=0, load_mw=0, generation_mw=0):
    powers = "".join(f"{each:8.1f}" for each in (load_mw, 0, -generation_mw, 0))
    return f"{code} {'Zürich':12} 0 {kind} 400.00{powers}"


def line(start, end, ohm=10, status=0):
    return f"{start} {end} 1 {status} 0.0000 {ohm:6.2f} 0.000000   1000"


UCTE = "\n".join(
    [
        *("##C 2007.05.01", "##N", "##ZFR", node("FNORD_11", 3, 0, 300)),
        *(node("FSUD__11", load_mw=100), node("FSUD__12", load_mw=50)),
        *("##ZBE", node("BEST__11", load_mw=120), "##ZXX"),
        *(node("XTIE__11"), node("XOUT__11", load_mw=30), "##L"),
        *(line("FNORD_11", "FSUD__11"), line("FSUD__11", "FSUD__12", 0, status=2)),
        *(line("FNORD_11", "XTIE__11", 4), line("XTIE__11", "BEST__11", 6)),
        *(line("BEST__11", "XOUT__11"), ""),
    ]
)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_ucte_file_with_a_coupler_and_x_nodes(tmp_path, encoding):
    network = read_network(written(tmp_path, UCTE, "day_ahead.txt", encoding))
    assert sorted(map(abs, flows_mw(network).values())) == pytest.approx([30, 50, 150, 150])
    assert [b.rating_mw for b in network.branches] == pytest.approx([math.sqrt(3) * 380] * 4)
    assert (network.buses[0].name, bool(network.notes)) == ("Zürich", encoding != "utf-8")


def test_the_power_of_an_x_node_inside_a_tie_line_is_accounted_for(tmp_path):
    text = rewritten(node("XTIE__11"), node("XTIE__11", load_mw=25), UCTE)
    (warning,) = warnings_of(read_network(written(tmp_path, text, "case.uct")))
    assert "25 MW that it draws (node XTIE__11)" in warning


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("##ZFR\n", "", "line 3: a node must follow its country"),
        ("   100.0", "   1OO.0", "line 5: .*must be numbers"),
        ("FSUD__12 Z", "FSUD__11 Z", "line 6: .*is used twice"),
        ("FNORD_11 FSUD__11", "FNORD_11 FNONE_11", "line 13: node 'FNONE_11' is not among"),
    ],
)
def test_faults_in_a_ucte_file(tmp_path, old, new, reason):
    with pytest.raises(InputError, match=reason):
        read_network(written(tmp_path, rewritten(old, new, UCTE), "case.uct"))


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match="'powsybl' extra"):
        read_network(written(tmp_path, UCTE, "case.uct"))
