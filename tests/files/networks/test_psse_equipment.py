"""The models of PSS/E equipment, against figures by hand and pypowsybl's AC power flow."""

import math

import pypowsybl
import pytest

from gridpab import InputError, read_network
from gridpab.messages.network import warnings_of
from testkit.network_ac_flows import ac_flows_mva
from testkit.network_files import RAW, rewritten, written
from testkit.network_flows import flows_mw
from testkit.psse_files import ring
from testkit.pypowsybl_exports import ac_solved


@pytest.fixture
def read(tmp_path):
    return lambda text: read_network(written(tmp_path, text, "case.raw"))


UNITS = {
    "per unit": {},
    "kV, own base, losses": {
        "'1 ',1,1,1,0.002,-0.01,2,'SHIFTER'": "'1 ',2,2,2,9e4,0.02,2,'SHIFTER'",
        "0.003,0.04,100.0": "0.006,0.08,250.0",
        "1.05,0.0,3.0": "420.0,410.0,3.0",
        "0.98,0.0": "215.0,0.0",
    },
    "nominal voltage, load loss": {
        "'1 ',1,1,1,0.002,-0.01,2,'SHIFTER'": "'1 ',3,3,1,0.002,-0.01,2,'SHIFTER'",
        "0.003,0.04,100.0": "8e5,0.09,250.0",
        "1.05,0.0,3.0": "1.02,410.0,3.0",
    },
}


@pytest.mark.parametrize("changes", UNITS.values(), ids=UNITS)
def test_ac_flows_equal_pypowsybls(read, changes):
    # It keeps a type 4 bus connected, and has a model of its own for converters.
    text = RAW.replace("220.0,4,", "220.0,1,").replace("'LINK',1", "'LINK',0")
    text = text.replace("1,1,1,0.0,0.0,2,", "1,1,1,0.002,-0.01,2,").replace("10.0,0.0,5.0", "0,0,0")
    for old, new in {
        "0.0,0.04,100.0": "0.003,0.04,100.0",
        "0.02,0.25,0.0,90.0,0.0,0.0,0.0,0.0,0.0,0.0": "0.02,0.25,0.1,90,0,0,0.01,-0.1,0.02,0.05",
        "100.0,0.0,0.0,0.0,0.0,0.0,1,1,0": "100.0,40.0,0.0,0.0,0.0,0.0,1,1,0",
        "-99.0,1.0,0": "-99.0,1.03,0",
        "0 / END OF SWITCHED": "3,0,0,1,1.1,0.9,0,100,' ',30.0,1,30.0\n0 / END OF SWITCHED",
        **changes,
    }.items():
        text = rewritten(old, new, text)
    model = ac_solved(pypowsybl.network.load_from_string("case.raw", text))
    ours_mva = ac_flows_mva(read(text))
    for id, row in model.get_branches().fillna(0).iterrows():
        theirs_mva = [complex(row.p1, row.q1), complex(row.p2, row.q2)]
        assert ours_mva[id.strip()] == pytest.approx(theirs_mva, abs=1e-3), id
    row = model.get_3_windings_transformers().iloc[0]
    for side, end in {"hv": 1, "mv": 2, "lv": 3}.items():
        theirs = complex(row[f"p{end}"], row[f"q{end}"])
        assert ours_mva[f"T-2-4-5-1-{side}"][0] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(
    ("version", "winding", "table", "impedance_pu"),
    [
        (33, "1.05,0,0,0,0,0,1,0", "5,0.9,2.0,1.1,4.0", 0.35j),
        (33, "1.2,0,0,0,0,0,0,0", "5,0.9,2.0,1.1,4.0", 0.4j),
        (33, "1.0,0,15,0,0,0,0,0", "5,-30,3.0,0,1.0,30,3.0,0,0", 0.2j),
        (
            35,
            f"1.0,0,45{',0' * 12},3,0,0",
            f"5{',-9,1,0' * 5},30,1,0\n60,3,0.2,0,0,0",
            -0.01 + 0.2j,
        ),
    ],
)
def test_correction_tables(read, version, winding, table, impedance_pu):
    transformer = f"2,3,0,'1'\n0,0.1\n{winding},1.1,0.9,1.1,0.9,33,5\n1.0"
    added = read(ring(version, transformer=transformer, table=table)).branches[-1]
    assert complex(added.resistance_pu, added.reactance_pu) == pytest.approx(impedance_pu)


@pytest.mark.parametrize(("code", "reactances_pu"), [(0, [0.2, 0.1, 0.1]), (1, [0.2, 0.2, 0])])
def test_a_correction_scales_a_winding_or_a_pair(read, code, reactances_pu):
    first = f"1.0,0,0{',0' * 15},1.1,0.9,1.1,0.9,33,5"
    transformer = f"1,2,3,'1',1,1,1,0,0,2,'',1{',0' * 8},'',{code}\n0,.2,,0,.2,,0,.2\n{first}\n1\n1"
    network = read(ring(35, transformer=transformer, table="5,0.9,2,0,1.1,2,0,0,0,0"))
    assert [each.reactance_pu for each in network.branches[-3:]] == pytest.approx(reactances_pu)


def test_a_transformer_without_reactance_is_ideal(read):
    text = rewritten("0,0.1,100\n1.0,0,-10", "0,0,100\n1.0,0,0", ring())
    assert list(flows_mw(read(text)).values()) == pytest.approx([-30, 30, 150])


def test_a_bad_voltage_set_point_rules_out_ac_flows_alone(read):
    network = read(rewritten("-99,1.02", "-99,0", ring()))
    assert flows_mw(network) == flows_mw(read(ring()))
    assert network.notes == ["AC flows are not available, as these have no usable v_pu: B1-G1."]


@pytest.mark.parametrize(
    ("machine", "v_pu", "q_mvar"),
    [
        ("20,99,-99,1.02,0", 1.02, 20),
        ("99,99,-99,1.02,0", None, 99),
        ("-99,99,-99,1.02,0", 1.02, -99),
        ("5,5,5,1.02,0", None, 5),
        ("20,99,-99,1.05,3", 1.01, 20),
    ],
    ids=["free", "at its limit", "able to leave its limit", "without a range", "remote"],
)
def test_which_voltage_a_machine_holds(read, machine, v_pu, q_mvar):
    generator = read(rewritten("60,0,99,-99,1.02,0", f"60,{machine}", ring())).generators[1]
    assert (generator.v_pu, generator.q_mvar) == (v_pu, q_mvar)


def test_the_admittance_of_an_inductive_load_is_below_zero(read):
    assert read(ring(load="2,'1',1,1,1,0,0,0,0,0,-8")).buses[1].shunt_mvar == -8


def test_a_note_says_how_far_a_load_is_from_its_solved_power(read):
    network = read(ring(load="2,'1',1,1,1,0,0,100,0,200,0", generator="2,'2',300"))
    assert network.buses[1].load_mw == 300
    assert network.notes[0].endswith("B2-L1 +5.0 MW.")


def test_a_converter_draws_reactive_power_by_its_angle_and_overlap(read):
    converter = "1,30,5,0,{},230,2.0,1.0"
    line = f"'LINK',1,0,{{}},580\n1,{converter.format(0)}\n3,{converter.format(20)}"
    start, end = read(ring(two=line.format(290))).injections
    ideal_kv = 3 * math.sqrt(2) / math.pi * 1.01 * 230 * 2
    reactive_mvar = -290 * math.tan(math.acos(580 / ideal_kv))
    assert start.q_mvar == pytest.approx(reactive_mvar)
    assert end.q_mvar == pytest.approx(reactive_mvar, rel=0.01)
    idle = read(ring(two=line.format(0))).injections
    assert [(each.id, each.p_mw, each.q_mvar) for each in idle] == [
        ("TwoTerminalDc-LINK-from", 0, 0),
        ("TwoTerminalDc-LINK-to", 0, 0),
    ]


@pytest.mark.parametrize(("solved_pu", "held_pu"), [(1.0, 1.03), (1.01, 1.01)])
def test_a_vsc_converter_holds_a_power_factor_or_the_voltage_it_reached(read, solved_pu, held_pu):
    text = ring(vsc="'V',1,0\n2,2,2,-40,0.8\n3,1,1,400,1.03").replace("1.01", str(solved_pu))
    start, end = read(text).injections
    assert (start.q_mvar, start.v_pu, end.v_pu) == (pytest.approx(-30), None, held_pu)


def multi_terminal(version, mode, settings):
    converters = (
        f"{bus},1,30,5,0,0,230,2,1,1.5,.5,0,{each}" for bus, each in enumerate(settings, 1)
    )
    meter = "1," * (version > 30)
    lines = [f"'M',3,3,2,{mode},3", *converters, "1,1", "2,2", "3,3"]
    return ring(version, multi="\n".join([*lines, f"1,2,'1',{meter}10", f"2,3,'1',{meter}20"]))


@pytest.mark.parametrize(
    ("version", "mode", "settings"), [(30, 1, (309.6, -51, 500)), (33, 2, (600, -100, 500))]
)
def test_a_multi_terminal_line_gives_the_rest_to_the_converter_that_holds_the_voltage(
    read, version, mode, settings
):
    # 0.6 kA enter and 0.1 kA leave, so the buses are at 516, 510 and 500 kV.
    expected_mw = [-309.6, 51, 250]
    network = read(multi_terminal(version, mode, settings))
    assert [each.p_mw for each in network.injections] == pytest.approx(expected_mw)


def test_a_multi_terminal_line_that_cannot_carry_its_power_is_refused(read):
    with pytest.raises(InputError, match=r"line .*cannot carry"):
        read(multi_terminal(33, 1, (-9000, 0, 500)))


def test_facts_devices(read):
    def device(end, mode):
        return read(ring(facts=f"'F',2,{end},{mode},50,10,1.02,99,0,0,0,0,80,0,0,1,0.01,-0.05"))

    assert [(e.bus, e.p_mw, e.v_pu) for e in device(0, 1).injections] == [(2, 0, 1.02)]
    held = device(3, 1).injections
    assert [(e.id, e.p_mw, e.q_mvar) for e in held] == [
        ("FACTS-F-from", -50, 0),
        ("FACTS-F-to", 50, 10),
    ]
    series = device(3, 3).branches[-1]
    assert (series.id, series.reactance_pu, series.rating_mw) == ("FACTS-F", -0.05, 80)
    with pytest.raises(InputError, match=r"line .*FACTS device 'F': holds a series voltage"):
        device(3, 4)


def test_induction_machines_count(read):
    network = read(ring(induction="3,'1',1,1,2,1,1,1,1,1,5,4.16,2,4.0\n2,'1',1,,,,,,,,,,2,-4"))
    assert [(each.bus, each.p_mw) for each in network.injections] == [(3, -4), (2, 4)]


def test_gne_devices_draw_a_warning(read):
    (warning,) = warnings_of(read(ring(gne="'G','MODEL',1,3,1,0,0\n1,1,1\n5.0")))
    assert "GNE devices from line" in warning
