import math
import zipfile

import pypowsybl
import pytest

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from tests.support.network_flows import difference, flows_mw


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


def export(grid, folder, version="16"):
    grid.save(folder / "grid.zip", "CGMES", {"iidm.export.cgmes.cim-version": version})
    return folder / "grid.zip"


def unpacked(archive):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(archive.parent / "profiles")
    return archive.parent / "profiles"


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
