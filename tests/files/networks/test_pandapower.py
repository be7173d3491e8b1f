import copy
import json
import math
import sys
from functools import cache

import openpyxl
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from testkit.network_flows import (
    difference,
    flows_mw,
    pandapower_ac_difference,
    pandapower_difference,
    rundcpp,
)

pytestmark = pytest.mark.filterwarnings("ignore")


def line(net, start, end, x_ohm=20.0, **more):
    return pp.create_line_from_parameters(net, start, end, 2.0, 0.1, x_ohm / 2, 9, 0.5, **more)


def trafo(net, **more):
    fields = dict(sn_mva=150, vn_hv_kv=230, vn_lv_kv=115, vkr_percent=2, vk_percent=12)  # noqa: C408
    return pp.create_transformer_from_parameters(
        net, 7, 41, pfe_kw=90, i0_percent=2, **fields | more
    )


def trafo3w(net, **more):
    tertiary = pp.create_bus(net, 20)
    pp.create_load(net, tertiary, 11)
    return pp.create_transformer3w_from_parameters(
        net, 7, 41, tertiary, 225, 110, 21, 200, 150, 40, 12, 9, 14, 0.3, 0.2, 0.4, 60, 1, **more
    )


@cache
def _meshed():
    net = pp.create_empty_network(sn_mva=50, add_stdtypes=False)
    pp.create_buses(net, 5, [220, 220, 220, 110, 110], index=[12, 3, 7, 40, 41], name=list("ABCDE"))
    for ends in ((3, 7), (7, 12), (3, 12), (40, 41)):
        line(net, *ends, index=sum(ends))
    pp.create_transformer_from_parameters(net, 12, 40, 200, 220, 110, 0.3, 11, 0, 0, index=5)
    pp.create_ext_grid(net, 3)
    pp.create_gen(net, 7, 30)
    pp.create_loads(net, [12, 40, 41], [45, 25, 60])
    return net


def meshed():
    """Two voltage levels, with gaps in every index. A branch from 7 to 41 closes a loop."""
    return copy.deepcopy(_meshed())


def tap(kind="Ratio", side="hv", **steps):
    return {"tap_changer_type": kind, "tap_side": side, "tap_neutral": 1, "tap_pos": 4, **steps}


def split_bus(net, **switch):
    bus = pp.create_bus(net, 220)
    line(net, bus, 3)
    pp.create_load(net, bus, 14)
    pp.create_switch(net, 12, bus, "b", **switch)
    return bus


def second_island(net, supplied=True):
    start, end = pp.create_buses(net, 2, 220)
    line(net, start, end)
    pp.create_load(net, end, 33)
    if supplied:
        pp.create_gen(net, start, 0, slack=True)


def bus_out_of_service(net):
    pp.create_gen(net, split_bus(net), 20)
    net.bus.loc[net.bus.index[-1], "in_service"] = False


def with_tap_table(net, *positions):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.02, 1.07]}
        | {"angle_deg": [1.0, 4.0], "vk_percent": [11.0, 14.0], "vkr_percent": 0.4}
    )
    for position in positions:
        fields = tap("Tabular") | {"tap_pos": position}
        trafo(net, **fields, tap_dependency_table=True, id_characteristic_table=0)


ELEMENTS = {
    "closed bus switch": split_bus,
    "open bus switch": lambda n: split_bus(n, closed=False),
    "switch with impedance": lambda n: split_bus(n, z_ohm=9),
    "loop of switches": lambda n: pp.create_switch(n, split_bus(n, in_ka=1), 12, "b"),
    "open line switch": lambda n: pp.create_switch(n, 12, 15, "l", closed=False),
    "closed line switch": lambda n: pp.create_switch(n, 12, 15, "l"),
    "open transformer switch": lambda n: pp.create_switch(n, 41, trafo(n), "t", closed=False),
    "off-nominal transformer": trafo,
    "tap on hv": lambda n: trafo(n, **tap(tap_step_percent=2)),
    "tap on lv": lambda n: trafo(n, **tap(side="lv", tap_step_percent=2)),
    "cross regulator": lambda n: trafo(n, **tap(tap_step_percent=2, tap_step_degree=60)),
    "phase shifter": lambda n: trafo(n, **tap("Ideal", "lv", tap_step_degree=1.5)),
    "tap table": lambda n: with_tap_table(n, 2),
    "fixed shift": lambda n: trafo(n, shift_degree=5),
    "shift past half a turn": lambda n: trafo(n, shift_degree=330),
    "parallel transformers": lambda n: trafo(n, parallel=3, df=0.8),
    "transformer out of service": lambda n: (trafo(n, in_service=False), trafo(n, vk_percent=7)),
    "three windings": lambda n: (trafo3w(n, shift_mv_degree=3), trafo3w(n), trafo(n)),
    "three windings, tap": lambda n: trafo3w(n, **tap(side="mv", tap_step_percent=2)),
    "three windings, tap at star": lambda n: trafo3w(
        n, **tap(tap_step_percent=2, tap_step_degree=0), tap_at_star_point=True
    ),
    "one winding open": lambda n: pp.create_switch(n, 41, trafo3w(n), "t3", closed=False),
    "three windings out of service": lambda n: trafo3w(n, in_service=False),
    "impedance": lambda n: pp.create_impedance(n, 7, 41, 0.01, 0.2, 80, xtf_pu=0.3),
    "ward": lambda n: pp.create_ward(n, 41, 12, 1, 5, 1),
    "extended ward": lambda n: pp.create_xward(n, 41, 12, 1, 5, 1, 1, 9, 1.0),
    "dc line": lambda n: pp.create_dcline(n, 7, 41, 30, 4, 1, 1, 1),
    "dc line backwards": lambda n: pp.create_dcline(n, 7, 41, -30, 4, 1, 1, 1),
    "shunt": lambda n: pp.create_shunt(n, 41, 5, p_mw=2, vn_kv=100, step=3, max_step=4),
    "static generator": lambda n: pp.create_sgen(n, 41, 30, scaling=0.6),
    "storage": lambda n: pp.create_storage(n, 41, 30, 100, scaling=0.6),
    "motor": lambda n: pp.create_motor(n, 41, 9, 0.9, 90, 70, scaling=0.5),
    "scaling": lambda n: (
        pp.create_load(n, 7, 40, scaling=0.3),
        pp.create_gen(n, 40, 9, scaling=2),
    ),
    "parallel lines": lambda n: line(n, 3, 12, parallel=2, df=0.7),
    "negative reactance": lambda n: line(n, 3, 12, -70),
    "out of service": lambda n: (
        line(n, 3, 12, in_service=False),
        pp.create_load(n, 7, 40, in_service=False),
        pp.create_sgen(n, 7, 30, in_service=False),
        pp.create_dcline(n, 7, 41, 30, 4, 1, 1, 1, in_service=False),
    ),
    "bus out of service": bus_out_of_service,
    "two slacks": lambda n: pp.create_ext_grid(n, 12, va_degree=-1),
    "island": second_island,
    "unsupplied island": lambda n: second_island(n, supplied=False),
}


@pytest.mark.parametrize("add", ELEMENTS.values(), ids=ELEMENTS)
def test_flows_equal_rundcpps(add):
    net = meshed()
    add(net)
    assert pandapower_difference(net) < 1e-6


def test_ac_flows_equal_runpps():
    net = meshed()
    net.load["q_mvar"] = 9.0
    for name in (
        *("switch with impedance", "open line switch", "cross regulator", "tap on lv", "motor"),
        *("three windings, tap", "one winding open", "ward", "dc line", "parallel lines"),
    ):
        ELEMENTS[name](net)
    line(net, 3, 7, g_us_per_km=3)
    net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = 0.2, 0.3
    pp.create_impedance(net, 3, 7, 0.01, 0.2, 80, gf_pu=0.01, bf_pu=0.02, gt_pu=0, bt_pu=0.05)
    pp.create_shunt(net, 12, 5, p_mw=2, vn_kv=200, step=3, max_step=4)
    pp.create_sgen(net, 40, 5, q_mvar=3, scaling=0.6)
    pp.create_storage(net, 12, 4, 100, q_mvar=6)
    assert pandapower_ac_difference(net) < 1e-6


def test_ac_flows_near_an_extended_ward_and_a_compensator():
    net = meshed()
    ELEMENTS["extended ward"](net)
    pp.create_svc(net, 12, 1, -10, 1.0, 140)
    assert pandapower_ac_difference(net) < 2e-3


@pytest.mark.parametrize(
    "spoil", [ELEMENTS["impedance"], lambda n: n.line.pop("r_ohm_per_km")], ids=["uneven", "no r"]
)
def test_a_net_with_no_true_ac_data_serves_dc_alone(spoil):
    net = meshed()
    spoil(net)
    network = read_network(net)
    assert {each.resistance_pu for each in network.branches} == {None}
    assert any("AC flows are not available" in note for note in network.notes)


@pytest.mark.parametrize("name", ["example_multivoltage", "case300"])
def test_bundled_nets(name):
    assert pandapower_difference(getattr(pandapower.networks, name)()) < 1e-9


def test_zero_reactance_equals_a_closed_switch():
    net, switched = meshed(), meshed()
    line(net, 7, 12, 0.0)
    pp.create_switch(switched, 7, 12, "b")
    assert difference(flows_mw(read_network(net)), rundcpp(switched)[0]) < 1e-9


def test_transformers_that_share_a_tap_table_keep_their_own_positions():
    net = meshed()
    with_tap_table(net, 1, 2)
    assert [branch.shift_deg for branch in read_network(net).branches[-2:]] == [1, 4]


def test_ids_names_and_ratings():
    net = meshed()
    line(net, 3, 12, parallel=2, df=0.7, max_loading_percent=50, name="Coast", index=90)
    net.line.loc[10, "max_i_ka"] = 99999
    trafo(net, parallel=3, df=0.8)
    trafo3w(net, name="Auto")
    split_bus(net, in_ka=2)
    pp.create_impedance(net, 7, 41, 0.01, 0.2, 80)
    pp.create_impedance(net, 7, 41, 0.01, 0.2, net.sn_mva)
    before = copy.deepcopy(net)
    branches = {branch.id: branch for branch in read_network(net).branches}
    per_ka = math.sqrt(3) * 220
    expected = {"line-15": 0.5 * per_ka, "line-90": 0.35 * per_ka, "line-10": 0, "trafo-6": 360}
    expected |= {"trafo3w-0-mv": 150, "switch-0": 2 * per_ka, "impedance-0": 80, "impedance-1": 0}
    assert {id: branches[id].rating_mw for id in expected} == pytest.approx(expected)
    assert (branches["line-90"].name, branches["trafo3w-0-lv"].name) == ("Coast", "Auto lv")
    assert pp.toolbox.nets_equal(net, before)


def test_generators_and_loads():
    net = meshed()
    pp.create_sgen(net, 41, 20, type="WP", max_p_mw=50)
    pp.create_storage(net, 41, 5, 100, min_p_mw=-8, max_p_mw=6)
    pp.create_asymmetric_load(net, 7, 1, 2, 3)
    pp.create_poly_cost(net, 0, "gen", 10, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 10, 1], [10, 50, 4]])
    found = [
        (g.id, g.kind, g.p_mw, g.min_mw, g.max_mw, g.cost_per_mwh)
        for g in read_network(net).generators
    ]
    assert found == [
        ("ext_grid-0", "external", 130 + 6 - 30 - 20 + 5, None, None, None),
        ("gen-0", "unit", 30, None, None, 16),
        ("sgen-0", "renewable", 20, None, 50, 4),
        ("storage-0", "storage", -5, -6, 8, None),
    ]


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "reason"),
    [
        ("bus", 3, "vn_kv", 0, "line-10: bus 3 has no vn_kv above 0"),
        ("line", 10, "x_ohm_per_km", math.nan, "line-10: x_ohm_per_km is missing"),
        ("line", 10, "to_bus", 99, "line-10: unknown bus 99"),
        ("line", 10, "in_service", "maybe", "line-10: in_service must be true or false"),
        ("load", 0, "p_mw", "4,5", "load-0: p_mw must be a number, not '4,5'"),
        ("load", 0, "bus", 99, "load-0: unknown bus 99"),
        ("gen", 0, "bus", 99, "gen-0, bus: unknown bus 99"),
        ("trafo", 5, "vkr_percent", 30, "trafo-5: vkr_percent exceeds"),
        ("trafo", 5, "tap_dependency_table", True, "trafo-5: .*no row for its tap position"),
    ],
)
def test_faults_name_their_element(table, index, column, value, reason):
    net = meshed()
    net[table].loc[index, column] = value
    with pytest.raises(InputError, match=reason):
        read_network(net)


def test_a_broken_element_that_is_out_of_service_does_no_harm():
    net = meshed()
    net.trafo.loc[trafo(net, in_service=False), "vk_percent"] = math.nan
    assert difference(flows_mw(read_network(net)), rundcpp(meshed())[0]) < 1e-9


def test_a_device_that_steers_power_is_refused():
    net = meshed()
    pp.create_tcsc(net, 3, 12, 1, -10, 5, 150)
    with pytest.raises(InputError, match=r"tcsc-0: .*replace it by an impedance"):
        read_network(net)


@pytest.mark.parametrize("kind", [None, "nan"])
def test_a_tap_that_pandapower_ignores_is_noted(kind):
    net = meshed()
    net.trafo.loc[trafo(net, **tap(None, tap_step_percent=2)), "tap_changer_type"] = kind
    network = read_network(net)
    assert pandapower_difference(net, network) < 1e-9
    assert "no tap_changer_type" in network.notes[0]


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
def test_files_equal_the_net(tmp_path, save, name):
    net = meshed()
    for add in ("tap table", "three windings, tap", "open line switch", "open bus switch", "ward"):
        ELEMENTS[add](net)
    net.bus.loc[3, "name"] = "NA"
    pp.create_pwl_cost(net, 0, "gen", [[0, 50, 4]])
    save(net, str(tmp_path / name))
    from_file, expected = read_network(tmp_path / name), read_network(net)
    assert (from_file.buses, from_file.generators) == (expected.buses, expected.generators)
    assert difference(flows_mw(from_file), rundcpp(net)[0]) < 1e-9


def test_a_workbook_edited_by_hand(tmp_path):
    path = tmp_path / "net.xlsx"
    pp.to_excel(meshed(), str(path))
    book = openpyxl.load_workbook(path)
    loads = book["load"]
    heading = next(cell for cell in loads[1] if cell.value == "in_service")
    heading.value, heading.offset(row=1).value = " In Service", False
    loads.insert_rows(3)
    book.save(path)
    assert [bus.load_mw for bus in read_network(path).buses] == [0, 0, 0, 25, 60]
    loads["A4"] = None
    book.save(path)
    with pytest.raises(InputError, match="load, row 2 under the header: its index"):
        read_network(path)


def as_version_2(net, path, **trafo_columns):
    net = copy.deepcopy(net)
    new_columns = ["tap_changer_type", "tap_dependency_table", "id_characteristic_table"]
    net.trafo = net.trafo.drop(columns=new_columns, errors="ignore").assign(**trafo_columns)
    net.version = net.format_version = "2.14.0"
    pp.to_json(net, str(path))
    return read_network(path)


def test_a_version_2_phase_shifter_in_percent_stays_one(tmp_path):
    net = meshed()
    trafo(net, **tap("Ideal", tap_step_percent=2))
    network = as_version_2(net, tmp_path / "old.json", tap_phase_shifter=[False, True])
    assert network.branches[-1].shift_deg > 3
    assert pandapower_difference(net, network) < 1e-9


def test_a_version_2_step_in_degrees_alone_makes_no_phase_shifter(tmp_path):
    net = meshed()
    trafo(net, **tap(None, tap_step_degree=2))
    network = as_version_2(net, tmp_path / "old.json", tap_phase_shifter=False)
    assert network.branches[-1].shift_deg == 0


@pytest.mark.parametrize(
    ("curve", "vk_percent"), [(Characteristic, 16), (SplineCharacteristic, 15)]
)
def test_a_version_2_impedance_curve_is_applied(tmp_path, curve, vk_percent):
    net = meshed()
    index = trafo(net, **tap(tap_step_percent=2))
    curve(net, [1, 3, 5], [12, 12, 20])
    columns = {"tap_dependent_impedance": [False, True], "vk_percent_characteristic": [None, 0]}
    network = as_version_2(net, tmp_path / "old.json", **columns)
    net.trafo.loc[index, "vk_percent"] = vk_percent
    assert pandapower_difference(net, network) < 1e-9


@pytest.mark.parametrize("version", [1.2, 1.5])
def test_version_1_has_kilowatts_negative_generation_and_its_own_taps(tmp_path, version):
    def table(**columns):
        return {name: dict(enumerate(cells)) for name, cells in columns.items()}

    ratings = {"sn_kva": [1e5] * 2, "vn_hv_kv": [220] * 2, "vn_lv_kv": [110] * 2}
    taps = {"tp_side": ["hv", "lv"], "tp_mid": [0, 0], "tp_pos": [2, 3]}
    taps |= {"tp_st_percent": [2.5, None], "tp_st_degree": [None, 1]}
    tables = {
        "bus": table(vn_kv=[220, 110], in_service=[True] * 2),
        "ext_grid": table(bus=[0], vm_pu=[1]),
        "load": table(bus=[1], p_kw=[50_000], q_kvar=[8000]),
        "sgen": table(bus=[1], p_kw=[-20_000], q_kvar=[-1000], min_p_kw=[-30_000], max_p_kw=[0]),
        "trafo": table(hv_bus=[0, 0], lv_bus=[1, 1], in_service=[True] * 2, **ratings, **taps),
    }
    tables["trafo"] |= table(vsc_percent=[10, 10], vscr_percent=[0, 0], pfe_kw=[50, 0])
    tables["sgen"] |= table(type=["WP"])
    settings = {"version": version, "sn_kva": 1e5}
    if version == 1.5:
        tables["trafo"] |= table(tp_phase_shifter=[False, True])
        settings = {"parameters": {"parameter": settings}}
    (tmp_path / "old.json").write_text(json.dumps(tables | settings))
    network = read_network(tmp_path / "old.json")
    assert (network.buses[1].load_mw, network.buses[1].load_mvar) == (50, 8)
    sgen, (tapped, shifted) = network.generators[1], network.branches
    assert (sgen.p_mw, sgen.q_mvar, sgen.min_mw, sgen.max_mw) == (20, 1, 0, 30)
    assert (tapped.tap, shifted.shift_deg, shifted.reactance_pu) == pytest.approx((1.05, -3, 0.1))
    assert (tapped.rating_mw, tapped.from_conductance_pu) == pytest.approx((100, 2.5e-4), rel=1e-3)


def test_modules_that_a_file_names_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "site_controller.py").write_text("class Control: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(meshed()))
    control = {"_module": "site_controller", "_class": "Control", "_object": "{}"}
    table = {"columns": ["object", "in_service"], "index": [0], "data": [[control, True]]}
    document["_object"]["controller"]["_object"] = json.dumps(table)
    document["_object"]["own"] = control
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-16")
    assert "Ignored 1 controller" in read_network(tmp_path / "net.json").notes[0]
    assert "site_controller" not in sys.modules


def test_a_net_wrapped_in_a_string_as_early_version_2_wrote_it(tmp_path):
    document = json.loads(pp.to_json(meshed()))
    document["_object"] = json.dumps(document["_object"])
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert read_network(tmp_path / "net.json").branches == read_network(meshed()).branches


def test_another_workbook_is_refused(tmp_path):
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "errors.xlsx", sheet_name="Wind")
    with pytest.raises(InputError, match=r"pandapower.to_excel.*it has 'Wind'"):
        read_network(tmp_path / "errors.xlsx")
