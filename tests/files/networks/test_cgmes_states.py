"""Updated profiles, solved states and AC data of CGMES sets."""

import cmath
import math
import re
import zipfile
from datetime import UTC, datetime

import pypowsybl
import pytest

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from gridpab.files.networks.starter import make_starter
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from testkit.cgmes_models import example, export, unpacked
from testkit.cgmes_ring import Ring, statement
from testkit.network_ac_flows import ac_flows_mva


@pytest.fixture
def ring(tmp_path):
    return Ring(tmp_path)


def noted(network, words):
    return any(words in note for note in network.notes)


def solved(ring, **flows_mw):
    for name, p_mw in ({"AB": 31, "BC": 30.5, "AC": 60} | flows_mw).items():
        ring.define("SV", "SvPowerFlow", f"{name}.sv", Terminal=f"{name}.1", p=p_mw, q=4)


@pytest.mark.parametrize(
    "header",
    [
        '<md:Model.Supersedes rdf:resource="urn:uuid:SSH"/>',
        "<md:Model.version>2</md:Model.version>",
        "<md:Model.scenarioTime>2026-01-01T10:00:00Z</md:Model.scenarioTime>",
    ],
)
def test_an_updated_ssh_goes_with_the_same_eq(ring, header):
    solved(ring)
    ring.headers["SV"] = '<md:Model.DependentOn rdf:resource="urn:uuid:SSH"/>'
    ring.state("EnergyConsumer", "Town", "SSH later", p=150)
    ring.headers["SSH later"] = header
    network = ring.read()
    assert ring.flows_mw()["AC"] == pytest.approx(100)
    assert noted(network, "The newest hold (SSH later.xml)")
    assert noted(network, "belong to an earlier version: SV.xml")
    assert {each.flow_mw for each in network.branches} == {None}


def test_two_versions_of_the_same_age_are_refused(ring):
    ring.state("EnergyConsumer", "Town", "SSH other", p=150)
    with pytest.raises(InputError, match="do not say which is newer"):
        ring.read()


def test_an_updated_sv_replaces_the_first(ring):
    solved(ring, AC=59.5)
    ring.files["SV new"] = ring.files.pop("SV")
    ring.headers["SV new"] = "<md:Model.version>2</md:Model.version>"
    solved(ring)
    assert ring.read().branches[1].flow_mw == 59.5


def test_a_difference_model_changes_the_model_that_it_supersedes(ring):
    old, new = (statement("Description", "AC", {"x": x}, defines=False) for x in (20, 40))
    ring.files["EQ change"] = []
    ring.headers["EQ change"] = (
        '<md:Model.Supersedes rdf:resource="urn:uuid:EQ"/>'
        f"<md:reverseDifferences>{old}</md:reverseDifferences>"
        f"<md:forwardDifferences>{new}</md:forwardDifferences>"
    )
    assert ring.flows_mw()["AC"] == pytest.approx(45)
    (ring.folder / "EQ.xml").unlink()
    with pytest.raises(InputError, match="only changes to a model that is not in the set"):
        read_network(ring.folder)


def test_the_starter_has_the_solved_flows_and_keeps_their_dispatch(ring):
    solved(ring, BC=30)
    ring.add("SynchronousMachine", "Gas", "C", {"p": 0})
    ring.define("EQ", "OperationalLimitSet", "limits", Terminal="AC.1")
    ring.define("EQ", "ActivePowerLimit", "limit", OperationalLimitSet="limits", value=50)
    point = make_starter(Topology(Grid(ring.read())), datetime.now(UTC)).base_point
    flows = {each.branch: (each.p_mw, each.q_mvar) for each in point.flows}
    assert flows == {"line-0": (31, 4), "line-1": (60, 4), "line-2": (30, 4)}
    assert ([each.p_mw for each in point.units], point.losses_mw) == ([91, 0], 1)
    assert [(each.branch, each.rating_mw) for each in point.ratings] == [("line-1", 73)]


@pytest.mark.parametrize(("flow_mw", "elsewhere_mw"), [(66, 0), (80, 5000)])
def test_an_sv_of_other_injections_is_not_offered(ring, flow_mw, elsewhere_mw):
    solved(ring, AC=flow_mw)
    ring.add("EnergyConsumer", "City", "A", {"p": elsewhere_mw})
    network = ring.read()
    assert noted(network, "not a solution of this SSH")
    assert {each.flow_mw for each in network.branches} == {None}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sv_settles_the_sign_of_a_shifter_on_the_second_winding(ring, sign):
    ring.add("PowerTransformer", "Shifter", "AC")
    for end in (1, 2):
        own = {"PowerTransformer": "Shifter", "Terminal": f"Shifter.{end}", "endNumber": end}
        ring.define("EQ", "PowerTransformerEnd", f"end{end}", **own, ratedU=220, x=20 * (2 - end))
    steps = {"neutralStep": 0, "lowStep": -5, "highStep": 5, "stepPhaseShiftIncrement": 1}
    ring.define("EQ", "PhaseTapChangerLinear", "tap", TransformerEnd="end2", **steps)
    ring.state("PhaseTapChangerLinear", "tap", step=1)
    assert ring.read().branches[-1].shift_deg == pytest.approx(-1)
    # Without resistance and at 220 kV everywhere, each branch carries 2,420 MW per radian.
    angle_deg = (math.degrees(90 / 2420) + sign) / 2.5
    for name in ("AB", "BC", "AC"):
        ring.state("ACLineSegment", name, r=0)
    for node, share in (("A", 0), ("B", 0.5), ("C", 1)):
        values = {"TopologicalNode": node, "v": 220, "angle": -share * angle_deg}
        ring.define("SV", "SvVoltage", f"{node}.v", **values)
    shifter = ring.read().branches[-1]
    assert shifter.shift_deg == pytest.approx(sign)
    assert shifter.flow_mw == pytest.approx(2420 * math.radians(angle_deg - sign), abs=0.01)

    # The SV's power flow has moved the tap from where the SSH has it.
    ring.state("PhaseTapChangerLinear", "tap", step=4)
    ring.define("SV", "SvTapStep", "position", TapChanger="tap", position=1)
    network = ring.read()
    point = make_starter(Topology(Grid(network)), datetime.now(UTC)).base_point
    shifts_deg = network.branches[-1].shift_deg, point.shifters[0].shift_deg
    assert shifts_deg == pytest.approx((4 * sign, sign))


def test_ac_flows_and_solved_flows_equal_pypowsybls(tmp_path):
    grid = example("ieee57")
    grid.update_2_windings_transformers(
        id=grid.get_2_windings_transformers().index[0], r=0.001, g=0.5, b=-2.0
    )
    settings = pypowsybl.loadflow.Parameters(
        use_reactive_limits=False,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"},
    )
    pypowsybl.loadflow.run_ac(grid, settings)
    outputs_mw = -grid.get_generators()["p"]
    grid.update_generators(id=outputs_mw.index, target_p=outputs_mw.to_numpy())
    theirs_mva = {
        row.name or row.Index: complex(row.p1, row.q1)
        for table in (grid.get_lines(), grid.get_2_windings_transformers())
        for row in table.itertuples()
    }
    folder = unpacked(export(grid, tmp_path, "100"))
    # With voltages alone, the flows must come from our own circuits.
    state = folder / "grid_SV.xml"
    state.write_text(re.sub(r"(?s)<cim:SvPowerFlow .*?</cim:SvPowerFlow>", "", state.read_text()))
    network = read_network(folder)
    buses = [
        each.model_copy(update={"reference": each.id == network.generators[0].bus})
        for each in network.buses
    ]
    ours_mva = ac_flows_mva(network.model_copy(update={"buses": buses}))
    branches = [each for each in network.branches if each.name in theirs_mva]
    assert len(branches) == len(theirs_mva)
    for each in branches:
        for flow_mva in (ours_mva[each.id][0], complex(each.flow_mw, each.flow_mvar)):
            assert cmath.isclose(flow_mva, theirs_mva[each.name], abs_tol=0.02), each.name


def test_ac_data_without_an_sv(ring):
    ring.add("LinearShuntCompensator", "Bank", "B", {"sections": 2}, bPerSection=1e-4)
    ring.line("Open", "C", "A", r=0)
    ring.state("Terminal", "Open.2", connected="false")
    network = ring.read()
    assert network.generators[0].v_pu == pytest.approx(1.05)
    assert [each.load_mvar for each in network.buses] == [0, 0, 20]
    assert [each.shunt_mvar for each in network.buses] == pytest.approx([0, 9.68, 4.8424], abs=1e-4)
    ring.add("ACLineSegment", "Bare", "AB", x=20)
    assert {each.resistance_pu for each in ring.read().branches} == {None}


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("</rdf:RDF>", "", r"EQ.xml: is not well-formed XML: .*line 1"),
        (">20<", ">2,0<", "ACLineSegment 'AB': x must be a number, not '2,0'"),
        (">20<", ">NaN<", "ACLineSegment 'AB': x must be a number"),
        ("cim16", "cim14", "is CIM14; only CGMES 2.4.15 and 3.0"),
        ('"#_AB"', '"#_BC"', "ACLineSegment 'AB': has 0 terminals, not 2"),
    ],
)
def test_faults_name_their_place(ring, old, new, reason):
    path = ring.write() / "EQ.xml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=reason):
        read_network(ring.folder)


def test_a_set_past_the_size_limit_is_refused_unread(ring):
    with zipfile.ZipFile(ring.write() / "more.zip", "w") as archive:
        archive.writestr("huge_EQ.xml", "x")
        archive.getinfo("huge_EQ.xml").file_size = 2001 * 10**6
    for path in (ring.folder, ring.folder / "more.zip"):
        with pytest.raises(InputError, match="more than the limit of 2,000 MB"):
            read_network(path)
