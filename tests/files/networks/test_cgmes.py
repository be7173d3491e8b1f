import math
import re
import shutil

import pypowsybl
import pytest

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from testkit.cgmes_models import (
    balanced,
    example,
    export,
    named_flows_mw,
    pypowsybl_flows_mw,
    unpacked,
)
from testkit.network_flows import difference, flows_mw


def model():
    """Two parallel lines, one with a series capacitor and a lower limit at its far end."""
    grid = pypowsybl.network.create_eurostag_tutorial_example1_network()
    grid.update_lines(id="NHV1_NHV2_2", x=-12.0)
    grid.update_generators(id=["GEN", "GEN2"], target_p=[350.0, 250.0])
    grid.create_loading_limits(
        element_id=["NHV1_NHV2_2"] * 2 + ["NGEN_NHV1"],
        side=["ONE", "TWO", "TWO"],
        name=["permanent"] * 3,
        type=["CURRENT", "CURRENT", "APPARENT_POWER"],
        value=[1000.0, 800.0, 700.0],
        acceptable_duration=[-1] * 3,
    )
    return grid


@pytest.mark.parametrize(("version", "pack"), [("16", lambda path: path), ("100", unpacked)])
def test_flows_and_limits_equal_pypowsybls(tmp_path, version, pack):
    grid = model()
    network = read_network(pack(export(grid, tmp_path, version)))
    pypowsybl.loadflow.run_dc(grid)
    named = {branch.name: branch for branch in network.branches}
    ours_mw = {name: abs(flows_mw(network)[branch.id]) for name, branch in named.items()}
    assert difference(ours_mw, grid.get_branches()["p1"].abs().to_dict()) < 1e-9
    assert named["NHV1_NHV2_2"].rating_mw == pytest.approx(math.sqrt(3) * 380 * 0.8)
    # pypowsybl exports limits in MVA for version 3 only, which leaves ratedS.
    assert named["NGEN_NHV1"].rating_mw == {"16": 100, "100": 700}[version]


def test_version_3_equipment_out_of_service(tmp_path):
    folder = unpacked(export(model(), tmp_path, "100"))
    state = "<cim:Equipment.inService>false</cim:Equipment.inService>"
    entry = f'<cim:Equipment rdf:about="#_NHV1_NHV2_1">{state}</cim:Equipment></rdf:RDF>'
    ssh = folder / "grid_SSH.xml"
    ssh.write_text(ssh.read_text().replace("</rdf:RDF>", entry))
    assert [b.name for b in read_network(folder).branches if not b.in_service] == ["NHV1_NHV2_1"]


def test_a_missing_profile_is_named(tmp_path):
    with pytest.raises(InputError, match=r"lacks the CGMES steady-state hypothesis \(SSH\)"):
        read_network(unpacked(export(model(), tmp_path)) / "grid_EQ.xml")


def test_a_missing_boundary_set_is_named(tmp_path):
    with pytest.raises(InputError, match="boundary set"):
        read_network(export(pypowsybl.network.create_micro_grid_nl_network(), tmp_path))


def difference_from_pypowsybl(path):
    return difference(named_flows_mw(read_network(path)), pypowsybl_flows_mw(path))


def element(kind, id, reference="rdf:ID", **values):
    """Values that start with # refer to other elements."""
    fields = "".join(
        f'<cim:{name} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{name}>{value}</cim:{name}>"
        for key, value in values.items()
        for name in [key.replace("_", ".")]
    )
    return f'<cim:{kind} {reference}="{id}">{fields}</cim:{kind}>'


def append(path, text):
    path.write_text(path.read_text().replace("</rdf:RDF>", f"{text}</rdf:RDF>"))


def test_lines_between_two_nominal_voltages(tmp_path):
    assert difference_from_pypowsybl(export(balanced(example("ieee14")), tmp_path)) < 1e-9


@pytest.mark.parametrize("open_winding", [False, True])
def test_three_windings_in_a_loop(tmp_path, open_winding):
    grid = example("micro_grid_be_network")
    if open_winding:
        grid.update_3_windings_transformers(
            id=grid.get_3_windings_transformers().index[0], connected3=False
        )
    path = export(balanced(grid), tmp_path)
    network, theirs_mw = read_network(path), pypowsybl_flows_mw(path)
    ours_mw = named_flows_mw(network)
    assert abs(theirs_mw["BE-TR3_1 mv"]) > 10
    assert difference(ours_mw, theirs_mw) < 1e-9


def test_a_winding_with_two_tabled_tap_changers(tmp_path):
    grid = example("four_substations_node_breaker_network")
    grid.update_ratio_tap_changers(id="TWT", tap=2)
    (ours,) = (b for b in read_network(export(grid, tmp_path)).branches if b.name == "TWT")
    grid.per_unit = True
    theirs = grid.get_2_windings_transformers(all_attributes=True).loc["TWT"]
    assert ours.shift_deg == pytest.approx(-math.degrees(theirs["alpha"]))
    assert ours.reactance_pu * ours.tap == pytest.approx(theirs["x_at_current_tap"] / theirs["rho"])


def test_a_tap_position_outside_its_table_is_refused(tmp_path):
    folder = unpacked(export(model(), tmp_path))
    state = folder / "grid_SSH.xml"
    state.write_text(re.sub(r"(<cim:TapChanger.step>)\d+", r"\g<1>40", state.read_text()))
    with pytest.raises(InputError, match="the table of its RatioTapChanger has no step 40"):
        read_network(folder)


def test_each_kind_of_tap_changer_at_either_end(tmp_path):
    folder = unpacked(export(balanced(example("ieee57")), tmp_path))
    equipment, state = folder / "grid_EQ.xml", folder / "grid_SSH.xml"
    text = equipment.read_text()
    ends = re.findall(r'<cim:PowerTransformerEnd rdf:ID="([^"]+)"', text)
    ohms, rated_kv = (
        [float(each) for each in re.findall(f"<cim:PowerTransformerEnd.{name}>(.*?)<", text)]
        for name in ("x", "ratedU")
    )
    non_linear = {"PhaseTapChangerNonLinear_voltageStepIncrement": 1.5}
    kinds = [
        ("RatioTapChanger", {"RatioTapChanger_stepVoltageIncrement": 1.25}),
        ("PhaseTapChangerLinear", {"PhaseTapChangerLinear_stepPhaseShiftIncrement": 0.7}),
        ("PhaseTapChangerSymmetrical", non_linear),
        (
            "PhaseTapChangerAsymmetrical",
            non_linear | {"PhaseTapChangerAsymmetrical_windingConnectionAngle": 60},
        ),
    ]
    steps = {"lowStep": 0, "highStep": 20, "neutralStep": 10, "neutralU": 1}
    for at, (kind, values) in enumerate(each for each in kinds for _ in range(2)):
        end, step = 2 * at + at % 2, 3 + 11 * (at % 2)
        family = "RatioTapChanger" if kind == "RatioTapChanger" else "PhaseTapChanger"
        fields = values | {f"TapChanger_{name}": step for name, step in steps.items()}
        fields[f"{family}_TransformerEnd"] = f"#{ends[end]}"
        # pypowsybl leaves a symmetrical shifter at its normal step, whatever the SSH says.
        fields["TapChanger_normalStep"] = step if kind == "PhaseTapChangerSymmetrical" else 10
        fields |= {"IdentifiedObject_name": f"tap{at}", "TapChanger_ltcFlag": "true"}
        if family == "PhaseTapChanger":
            owner = kind if kind.endswith("Linear") else "PhaseTapChangerNonLinear"
            neutral_ohm = ohms[2 * at] * (rated_kv[end] / rated_kv[2 * at]) ** 2
            fields |= {f"{owner}_xMin": neutral_ohm, f"{owner}_xMax": 2 * neutral_ohm}
        append(equipment, element(kind, f"_tap{at}", **fields))
        position = {"TapChanger_step": step, "TapChanger_controlEnabled": "false"}
        append(state, element(kind, f"#_tap{at}", "rdf:about", **position))
    path = shutil.make_archive(tmp_path / "tapped", "zip", folder)
    assert sum(bool(branch.shift_deg) for branch in read_network(path).branches) == 6
    assert difference_from_pypowsybl(path) < 1e-9


# Amperes by duration in seconds, -1 being permanent, at each end; then the two ratings.
LIMITS = {
    "the longest counts": ({-1: 1000, 1200: 1200, 60: 1500}, {}, 1000, 1200),
    "the lower end counts": ({-1: 1000, 900: 1300}, {-1: 1100, 900: 1150}, 1000, 1150),
    "an end with none keeps its permanent": ({-1: 1000, 900: 1300}, {-1: 1100}, 1000, 1100),
    "too brief": ({-1: 1000, 600: 1300}, {}, 1000, 0),
    "no limit is no rating": ({-1: 1000, 1200: 1.7e308}, {}, 1000, 0),
    "permanent only": ({-1: 1000}, {-1: 900}, 900, 0),
}


@pytest.mark.parametrize("version", ["16", "100"])
def test_emergency_ratings(tmp_path, version):
    grid = example("ieee57")
    lines = dict(zip(LIMITS, grid.get_lines().index, strict=False))
    for case, (*ends, _, _) in LIMITS.items():
        for side, limits in zip(("ONE", "TWO"), ends, strict=True):
            if limits:
                grid.create_loading_limits(
                    element_id=[lines[case]] * len(limits),
                    side=[side] * len(limits),
                    name=[str(seconds) for seconds in limits],
                    type=["CURRENT"] * len(limits),
                    value=[float(amperes) for amperes in limits.values()],
                    acceptable_duration=list(limits),
                )
    network = read_network(export(grid, tmp_path, version))
    named = {branch.name: branch for branch in network.branches}
    (nominal_kv,) = set(grid.get_voltage_levels()["nominal_v"])
    for case, (_, _, *amperes) in LIMITS.items():
        branch = named[lines[case]]
        expected_mw = [math.sqrt(3) * nominal_kv * each / 1000 for each in amperes]
        assert [branch.rating_mw, branch.emergency_rating_mw] == pytest.approx(expected_mw), case
    (note,) = (note for note in network.notes if "15 minutes" in note)
    assert named[lines["too brief"]].id in note


def test_a_temporary_current_does_not_lift_a_permanent_power_limit(tmp_path):
    grid = model()
    grid.create_loading_limits(
        element_id=["NHV1_NHV2_1"] * 3,
        side=["ONE"] * 3,
        name=["permanent", "20 minutes", "permanent"],
        type=["CURRENT", "CURRENT", "ACTIVE_POWER"],
        value=[500.0, 1000.0, 400.0],
        acceptable_duration=[-1, 1200, -1],
    )
    network = read_network(export(grid, tmp_path, "100"))
    (line,) = (branch for branch in network.branches if branch.name == "NHV1_NHV2_1")
    assert (line.rating_mw, line.emergency_rating_mw) == pytest.approx((math.sqrt(3) * 190, 400))
