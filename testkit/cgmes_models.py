"""CGMES models exported by pypowsybl, and its own flows on reading them back."""

import re
import zipfile

import pypowsybl

from testkit.network_flows import flows_mw


def export(grid, folder, version="16"):
    grid.save(folder / "grid.zip", "CGMES", {"iidm.export.cgmes.cim-version": version})
    return folder / "grid.zip"


def unpacked(archive):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(archive.parent / "profiles")
    return archive.parent / "profiles"


def example(name):
    """One of pypowsybl's, without the extensions that tie an export to a boundary set."""
    text = getattr(pypowsybl.network, f"create_{name}")().save_to_string("XIIDM")
    text = re.sub(r"(?s)<iidm:extension .*</iidm:extension>", "", text)
    return pypowsybl.network.load_from_string("grid.xiidm", text)


def balanced(grid):
    """Programs spread an imbalance differently, which says nothing about how they read a file."""
    pypowsybl.loadflow.run_dc(grid)
    outputs_mw = -grid.get_generators()["p"].fillna(0)
    grid.update_generators(id=outputs_mw.index, target_p=outputs_mw.to_numpy())
    return grid


def pypowsybl_flows_mw(path):
    return solved_flows_mw(pypowsybl.network.load(path))


def solved_flows_mw(grid):
    """By our branch names, from the first terminal; windings as we orient them."""
    pypowsybl.loadflow.run_dc(grid)
    flows = {}
    for table in (grid.get_lines(), grid.get_2_windings_transformers()):
        flows |= dict(zip(table["name"], table["p1"].fillna(0), strict=True))
    for row in grid.get_3_windings_transformers().fillna(0).itertuples():
        flows |= {f"{row.name} hv": row.p1, f"{row.name} mv": -row.p2, f"{row.name} lv": -row.p3}
    return flows


def named_flows_mw(network, shunts=False):
    """pypowsybl's DC flow leaves out shunt conductance, which for us is load."""
    if not shunts:
        buses = [bus.model_copy(update={"shunt_mw": 0.0}) for bus in network.buses]
        network = network.model_copy(update={"buses": buses})
    by_id = flows_mw(network)
    return {branch.name: by_id[branch.id] for branch in network.branches}
