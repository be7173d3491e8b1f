"""Reads CGMES models, and checks each against pypowsybl and against its own solved state.

    python -m benchmarks.networks_conformity FOLDER...

Each folder holds the files or archives of one model, with its boundary set. Differences are the
largest on any branch, in MW and MVA.

- DC: both programs at the SSH's set points, without shunt conductance, which pypowsybl leaves
  out. Ours takes pypowsybl's outputs, since each spreads an imbalance in its own way.
- AC: PYPOWER on our network against the SV's flows, both as read and once the SSH has been
  given the SV's tap steps, shunt sections and machine outputs.
"""

import sys
import tempfile
import zipfile
from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pypowsybl

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from gridpab.files.networks.cgmes import read_folder
from gridpab.files.networks.draft import islands
from gridpab.grid.model import Grid
from gridpab.messages.network import WARNING
from testkit.cgmes_models import named_flows_mw, solved_flows_mw
from testkit.network_ac_flows import ac_flows_mva

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def packed(contents, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path


def dc_difference_mw(network, path):
    grid = pypowsybl.network.load(path)
    theirs_mw = solved_flows_mw(grid)
    if not any(theirs_mw.values()):
        raise ValueError("no flows")
    # Names repeat, so among namesakes the order of their set points decides.
    outputs_mw = defaultdict(list)
    for row in grid.get_generators().fillna(0).sort_values("target_p").itertuples():
        outputs_mw[row.name].append(-row.p)
    moved = [
        each.model_copy(update={"p_mw": (outputs_mw[each.name] or [each.p_mw]).pop(0)})
        for each in sorted(network.generators, key=lambda each: each.p_mw)
    ]
    ours_mw = named_flows_mw(network.model_copy(update={"generators": moved}))
    uses = Counter(each.name for each in network.branches)
    return max(abs(ours_mw[name] - mw) for name, mw in theirs_mw.items() if uses[name] == 1)


def at_solved_set_points(contents):
    """The same files, with the SV's values written over those of the SSH."""
    roots = {name: ElementTree.fromstring(content) for name, content in contents.items()}
    found = {}
    for element in (each for root in roots.values() for each in root):
        values = {p.tag.split("}")[1]: p.get(f"{RDF}resource", p.text or "") for p in element}
        found.setdefault(key(element), {}).update(values)
    solved = {}
    for values in found.values():
        if changer := values.get("SvTapStep.TapChanger"):
            solved[changer[1:], "TapChanger.step"] = values["SvTapStep.position"]
        elif shunt := values.get("SvShuntCompensatorSections.ShuntCompensator"):
            sections = values["SvShuntCompensatorSections.sections"]
            solved[shunt[1:], "ShuntCompensator.sections"] = sections
        elif terminal := found.get(values.get("SvPowerFlow.Terminal", "")[1:]):
            owner = terminal.get("Terminal.ConductingEquipment", "")[1:]
            for name in ("RotatingMachine.", "ExternalNetworkInjection."):
                solved |= {(owner, name + part): values[f"SvPowerFlow.{part}"] for part in "pq"}
            solved[owner, "EnergySource.activePower"] = values["SvPowerFlow.p"]
            solved[owner, "EnergySource.reactivePower"] = values["SvPowerFlow.q"]
    for element in (each for root in roots.values() for each in root):
        for part in element:
            part.text = solved.get((key(element), part.tag.split("}")[1]), part.text)
    return {name: ElementTree.tostring(root) for name, root in roots.items()}


def key(element):
    return element.get(f"{RDF}ID") or element.get(f"{RDF}about", "").removeprefix("#")


def with_references(network):
    """An island that has none gets it at its largest generator, and without any is left out."""
    grid = Grid(network)
    island, buses = islands(grid), list(network.buses)
    done = set(island[grid.bus_is_reference])
    ranks = [(each.in_service, bool(each.v_pu), each.p_mw) for each in network.generators]
    for at in sorted(range(len(ranks)), key=ranks.__getitem__, reverse=True):
        if ranks[at][0] and island[row := grid.generator_bus[at]] not in done:
            done.add(island[row])
            buses[row] = buses[row].model_copy(update={"reference": True})
    for row in np.flatnonzero(~np.isin(island, list(done))):
        buses[row] = buses[row].model_copy(update={"in_service": False})
    return network.model_copy(update={"buses": buses})


def ac_cell(network):
    network = with_references(network)
    try:
        ours_mva, is_live = ac_flows_mva(network), Grid(network).branch_in_service
    except AssertionError as error:
        return str(error)
    apart_mva = np.array(
        [
            ours_mva[each.id][0] - complex(each.flow_mw, each.flow_mvar)
            for each, live in zip(network.branches, is_live, strict=True)
            if live and each.flow_mw is not None
        ]
    )
    return f"{np.abs(apart_mva.real).max():.2g} MW, {np.abs(apart_mva).max():.2g} MVA"


def dc_cell(network, path):
    if any("several versions" in note or "difference models" in note for note in network.notes):
        return "Beyond pypowsybl"
    try:
        return f"{dc_difference_mw(network, path):.2g}"
    except (pypowsybl.PyPowsyblError, ValueError):
        return "pypowsybl gives none"


def cells(path, folder):
    try:
        network = read_network(path)
    except InputError as error:
        return [f"Refused: {error.faults[0].reason}"]
    contents = {m.name: m.content for m in read_folder(path, 2000) if m.name.endswith(".xml")}
    warnings = sum(note.startswith(WARNING) for note in network.notes)
    found = [f"{len(network.buses):,}", f"{network.account.drawn_mw:,.0f}", str(warnings)]
    found.append(dc_cell(network, packed(contents, folder / "set.zip")))
    if all(each.flow_mw is None for each in network.branches):
        return [*found, "No SV that fits"]
    solved = read_network(packed(at_solved_set_points(contents), folder / "solved.zip"))
    return [*found, ac_cell(network), ac_cell(solved)]


def main() -> None:
    print("| Model | Buses | Drawn MW | Warnings | DC | AC, as read | AC, as solved |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for path in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {path.name} | {' | '.join(cells(path, Path(folder)))} |", flush=True)


if __name__ == "__main__":
    main()
