"""Each class of equipment on a ring, where 1 MW more drawn at C puts 2/3 MW more on AC."""

import pytest

from gridpab.errors import InputError
from testkit.cgmes_ring import Ring


@pytest.fixture(params=["2.4.15", "3.0"])
def ring(tmp_path, request):
    return Ring(tmp_path, request.param)


def noted(network, words):
    return any(words in note for note in network.notes)


@pytest.mark.parametrize(
    ("kind", "state", "drawn_mw", "generators"),
    [
        ("AsynchronousMachine", {"p": 30, "asynchronousMachineType": "motor"}, 30, 0),
        ("AsynchronousMachine", {"p": -30, "asynchronousMachineType": "generator"}, -30, 1),
        ("AsynchronousMachine", {"p": -30}, -30, 1),
        ("PowerElectronicsConnection", {"p": -30}, -30, 1),
        ("EnergySource", {"activePower": -30}, -30, 1),
        ("ExternalNetworkInjection", {"p": 30}, 30, 1),
        ("EquivalentInjection", {"p": 30}, 30, 0),
        ("StationSupply", {"p": 30}, 30, 0),
        ("EquivalentShunt", {"g": 30 / 220**2}, 30, 0),
        ("ConformLoad", {"p": 30, "inService": "false"}, 0, 0),
    ],
)
def test_power_has_its_sign(ring, kind, state, drawn_mw, generators):
    ring.add(kind, "New", "C", state)
    assert ring.flows_mw()["AC"] == pytest.approx(60 + drawn_mw * 2 / 3)
    assert len(ring.read().generators) == 1 + generators


@pytest.mark.parametrize(
    ("unit", "kind"), [("PhotoVoltaicUnit", "renewable"), ("BatteryUnit", "storage")]
)
def test_a_power_electronics_unit_gives_the_kind_and_range(ring, unit, kind):
    ring.define("EQ", unit, "unit", minP=2, maxP=50)
    ring.add("PowerElectronicsConnection", "Farm", "C", {"p": -30}, PowerElectronicsUnit="unit")
    farm = ring.read().generators[-1]
    assert (farm.id, farm.kind, farm.min_mw, farm.max_mw) == ("sgen-0", kind, 2, 50)


@pytest.mark.parametrize("kind", ["Jumper", "Fuse", "Recloser"])
@pytest.mark.parametrize(("is_open", "flow_mw"), [("false", 36), ("true", 60)])
def test_every_class_of_switch(ring, kind, is_open, flow_mw):
    ring.node("D")
    ring.line("AD", "A", "D")
    ring.add(kind, "Link", "DC", {"open": is_open})
    assert ring.flows_mw()["AC"] == pytest.approx(flow_mw)


def test_ids_are_those_of_pandapowers_converter(ring):
    ring.add("Jumper", "A jumper", "AB", {"open": "true"})
    ring.add("Breaker", "The breaker", "AB", {"open": "true"})
    named = {each.id: (each.name, each.from_bus, each.to_bus) for each in ring.read().branches}
    assert named == {
        **{"line-0": ("AB", 0, 1), "line-1": ("AC", 0, 2), "line-2": ("BC", 1, 2)},
        **{"switch-0": ("The breaker", 0, 1), "switch-1": ("A jumper", 0, 1)},
    }


def test_no_class_is_dropped_without_a_word(ring):
    ring.add("PetersenCoil", "Coil", "C")
    ring.add("Electrolyser", "Hydrogen", "C", {"p": 30})
    ring.add("EnergyConsumer", "Loose", "", {"p": 5})
    ring.state("EnergyConsumer", "Foreign", p=7)
    network = ring.read()
    assert noted(network, "1 PetersenCoil")
    assert (network.account.drawn_mw, network.account.kept_drawn_mw) == (132, 90)
    assert noted(network, "WARNING: The network lacks 0 MW that the file injects and 42 MW")
    ring.add("FrequencyConverter", "Rail", "BC")
    with pytest.raises(InputError, match="FrequencyConverter 'Rail': joins two nodes"):
        ring.read()


def test_cuts_and_clamps(ring):
    ring.add("Cut", "Cut", "", {"open": "true"}, ACLineSegment="AB")
    assert ring.flows_mw()["AC"] == pytest.approx(90)
    ring.add("Clamp", "Tap", "B", ACLineSegment="AC")
    with pytest.raises(InputError, match="Clamp 'Tap': joins equipment to ACLineSegment 'AC'"):
        ring.read()


def test_a_load_with_no_state_is_refused(ring):
    ring.add("EnergyConsumer", "Mill", "B")
    with pytest.raises(InputError, match="'Mill': has no active power; is the SSH for EQ"):
        ring.read()


def tie_line(ring):
    ring.node("X", boundary=True)
    ring.line("CX", "C", "X")
    ring.add("EquivalentInjection", "Abroad", "X", {"p": 30})


def test_a_tie_line_ends_in_the_boundary_set(ring):
    tie_line(ring)
    assert ring.flows_mw()["AC"] == pytest.approx(80)


def test_a_missing_boundary_set_names_the_line(tmp_path):
    tie_line(ring := Ring(tmp_path))
    del ring.files["TP_BD"]
    with pytest.raises(InputError, match=r"ACLineSegment 'CX': ends at the node X.*boundary set"):
        ring.read()


def test_equivalents_give_way_to_the_neighbours_own_model(ring):
    tie_line(ring)
    ring.node("N")
    ring.line("XN", "X", "N", file="EQ abroad")
    ring.add("EquivalentInjection", "Home", "X", {"p": -25}, file="EQ abroad")
    ring.add("EnergyConsumer", "City", "N", {"p": 45}, file="EQ abroad")
    assert ring.flows_mw()["CX"] == pytest.approx(45)


HOLDER = {"p": 0, "pPccControl": "udc", "targetUdc": 300}


def sending(p_mw):
    return {"p": p_mw, "targetPpcc": p_mw, "pPccControl": "pPcc"}


def link(ring, at_a, at_c, kind="VsConverter", pole="0", ohm=0, **values):
    for bus, state in (("A", at_a), ("C", at_c)):
        ring.add(kind, f"{bus}{pole}", bus, state, **values)
        ring.dc(None, f"{bus}{pole}", [f"{bus}{pole}+", f"{bus}-"])
    ring.dc("DCLineSegment", f"Cable{pole}", [f"A{pole}+", f"C{pole}+"], resistance=ohm)


def injections_mw(ring):
    return {each.id: each.p_mw for each in ring.read().injections}


INVERTER = {"operatingMode": "inverter", "pPccControl": "dcVoltage", "targetUdc": 300, "p": 0}
RECTIFIER = {"operatingMode": "rectifier", "pPccControl": "dcCurrent", "targetIdc": 200, "p": 0}


@pytest.mark.parametrize(
    ("at_a", "at_c", "kind", "expected_mw"),
    [
        (HOLDER, sending(60), "VsConverter", (60, -60)),
        (HOLDER, sending(-60), "VsConverter", (-60, 60)),
        (sending(60), HOLDER, "VsConverter", (-60, 60)),
        (HOLDER | {"p": -58}, sending(60), "VsConverter", (58, -60)),
        (HOLDER | {"p": -58}, sending(60) | {"targetPpcc": 20}, "VsConverter", (20, -20)),
        (HOLDER, sending(0), "VsConverter", (0, 0)),
        (RECTIFIER, INVERTER, "CsConverter", (-60, 60)),
        (HOLDER, sending(60) | {"operatingMode": "inverter"}, "CsConverter", (-60, 60)),
    ],
)
def test_hvdc(tmp_path, at_a, at_c, kind, expected_mw):
    link(ring := Ring(tmp_path), at_a, at_c, kind)
    expected = dict(zip(["dcline-0-from", "dcline-0-to"], expected_mw, strict=True))
    assert injections_mw(ring) == pytest.approx(expected, abs=1e-5)
    assert ring.flows_mw()["AC"] == pytest.approx(60 - expected_mw[1] * 2 / 3, abs=1e-5)


def test_hvdc_losses(ring):
    link(ring, sending(61), HOLDER, ohm=25, idleLoss=1)
    # 60 MW at 300 kV are 0.2 kA, of which the cable loses 1 MW.
    assert injections_mw(ring)["dcline-0-to"] == pytest.approx(58)


def test_each_pole_of_a_bipole_is_a_link(ring):
    link(ring, sending(40), HOLDER, pole="1")
    link(ring, sending(10), HOLDER, pole="2")
    ring.dc("DCLineSegment", "Return", ["A-", "C-"])
    assert list(injections_mw(ring).values()) == pytest.approx([-40, 40, -10, 10], abs=1e-5)
    ring.state("DCTerminal", "Cable1.dc2", connected="false")
    assert list(injections_mw(ring).values()) == pytest.approx([0, 0, -10, 10], abs=1e-5)


def test_three_terminals_balance_at_the_one_that_holds_the_voltage(ring):
    link(ring, HOLDER, sending(-60))
    ring.add("VsConverter", "B0", "B", sending(25))
    ring.dc(None, "B0", ["A0+"])
    assert list(injections_mw(ring).values()) == pytest.approx([-35, -25, 60])


def test_a_link_that_cannot_balance_is_refused(ring):
    link(ring, sending(60), sending(60))
    with pytest.raises(InputError, match="draw 60, 60 MW, which does not balance"):
        ring.read()
