"""Exports pypowsybl's examples as PSS/E RAW and MATPOWER, and compares them branch by branch.

    python -m benchmarks.networks_exports

Our base flows and ratings are set against those that pypowsybl gets from the same file, and against
those of the model that it exported, which shows what an export loses. Flows are in MW, with shunt
conductance left out as pypowsybl leaves it out. Ratings are counts of branches that differ. Exits
with 1 if a rating differs on the same file, or if flows are not within 1e-6 of the largest from
either reference: pypowsybl misreads the VSC lines that it writes.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pypowsybl

from gridpab.files.networks import read_network
from gridpab.messages.network import Network
from testkit.network_flows import flows_mw
from testkit.pypowsybl_exports import Branch, as_version_33, branches, saved, solved

TOLERANCE = 1e-6
RATING_TOLERANCE_MW = 1e-3
EXAMPLES = [
    name.removeprefix("create_")
    for name in dir(pypowsybl.network)
    if name.startswith("create_") and any(word in name for word in ("ieee", "tutorial", "_network"))
]

Pairs = list[tuple[str, Branch]]


class Differences(NamedTuple):
    flow_mw: float
    lower: int
    higher: int
    emergency_higher: int


def models() -> Iterator[tuple[str, Any]]:
    for name in EXAMPLES:
        yield name, getattr(pypowsybl.network, f"create_{name}")()
    # The only example with DC lines inside an island leaves them idle.
    grid = pypowsybl.network.create_metrix_tutorial_six_buses_network()
    modes = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
    grid.update_hvdc_lines(id=["HVDC1", "HVDC2"], target_p=[60.0, 25.0], converters_mode=modes)
    yield "metrix, DC lines loaded", grid


def our_flows_mw(network: Network, outputs_mw: dict[str, float] | None = None) -> dict[str, float]:
    buses = [bus.model_copy(update={"shunt_mw": 0.0}) for bus in network.buses]
    flows: dict[str, float] = flows_mw(network.model_copy(update={"buses": buses}), outputs_mw)
    return flows


def differences(network: Network, ours_mw: dict[str, float], pairs: Pairs) -> Differences:
    assert sorted(id for id, _ in pairs) == sorted(ours_mw), "every branch is compared once"
    by_id = {each.id: each for each in network.branches}
    found = [(by_id[id], theirs) for id, theirs in pairs]
    return Differences(
        np.max([abs(ours_mw[id] - theirs.flow_mw) for id, theirs in pairs]),
        sum(exceeds(theirs.rating_mw, ours.rating_mw) for ours, theirs in found),
        sum(exceeds(ours.rating_mw, theirs.rating_mw) for ours, theirs in found),
        sum(
            exceeds(ours.emergency_rating_mw or ours.rating_mw, theirs.quarter_hour_mw)
            for ours, theirs in found
        ),
    )


def exceeds(rating_mw: float, other_mw: float) -> bool:
    return bool((rating_mw or np.inf) > (other_mw or np.inf) + RATING_TOLERANCE_MW)


def against_the_file(network: Network, path: Path) -> Differences:
    """At pypowsybl's outputs, since the programs spread an imbalance differently."""
    grid = solved(pypowsybl.network.load(path))
    generators, theirs = grid.get_generators()["target_p"], branches(grid)
    if path.suffix == ".raw":
        outputs_mw = {id.strip(): p_mw for id, p_mw in generators.items()}
        # It reads no emergency rating from a RAW file.
        pairs = [(each.id.strip(), each._replace(quarter_hour_mw=0)) for each in theirs]
        return differences(network, our_flows_mw(network, outputs_mw), pairs)
    # Its ids hold the bus numbers, and elements at the same buses keep the file's order.
    outputs_mw, pairs = {}, []
    for unit in network.generators:
        id = next(id for id in generators.index if id.split("#")[0] == f"GEN-{unit.bus}")
        outputs_mw[unit.id] = generators.pop(id)
    for ours in network.branches:
        ends = f"-{ours.from_bus}-{ours.to_bus}"
        twin = next(each for each in theirs if each.id.split("#")[0].endswith(ends))
        theirs.remove(twin)
        # It gives RATE_C as a limit for one minute, and RATE_B as one for twenty.
        emergency_mw = twin.briefest_mw if ours.emergency_rating_mw else twin.rating_mw
        pairs.append((ours.id, twin._replace(quarter_hour_mw=emergency_mw)))
    return differences(network, our_flows_mw(network, outputs_mw), pairs)


def main() -> int:
    print("| Example | File | Branches | Largest flow | Same file: flow | ratings ", end="")
    print("| Exported model: flow | ratings lower | higher | emergency over 15 minutes' limit |")
    print("|---|---|---:|---:|---:|---:|---:|---:|---:|---:|")
    failed = False
    for name, grid in models():
        # Neither export holds a detailed DC grid, so such a model's flows say nothing here.
        has_dc_grid = len(grid.get_dc_nodes()) > 0
        source = branches(grid if has_dc_grid else solved(grid))
        with tempfile.TemporaryDirectory() as folder:
            raw, mat = (saved(grid, Path(folder, file)) for file in ("v35.raw", "case.mat"))
            id_by_name = {each.name: each.id for each in read_network(raw).branches}
            in_raw = [(id_by_name[each.name[:40].strip()], each) for each in source]
            in_main = [each for each in source if each.in_main_island]
            in_mat = [(f"branch-{row}", each) for row, each in enumerate(in_main, 1)]
            older = as_version_33(raw, Path(folder, "v33.raw"))
            for path, pairs in ((raw, in_raw), (older, in_raw), (mat, in_mat)):
                network = read_network(path)
                ours_mw = our_flows_mw(network)
                largest_mw = max(map(abs, ours_mw.values()))
                file_mw, *file_ratings = against_the_file(network, path)
                model_mw, *model_ratings = differences(network, ours_mw, pairs)
                cells = [f"`{name}`", path.name, len(pairs), f"{largest_mw:,.0f}"]
                cells += [f"{file_mw:.1e}", sum(file_ratings)]
                cells += ["DC grid lost" if has_dc_grid else f"{model_mw:.4g}", *model_ratings]
                print(f"| {' | '.join(map(str, cells))} |", flush=True)
                nearest_mw = file_mw if has_dc_grid else min(file_mw, model_mw)
                failed |= any(file_ratings) or not nearest_mw <= TOLERANCE * max(largest_mw, 1)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
