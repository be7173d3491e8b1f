"""Exports pypowsybl's examples as CGMES, and compares our base flows with its own on each file.

    python -m benchmarks.networks_cgmes

Figures are in MW, the worse of versions 2.4.15 and 3.0. Exits with 1 if flows differ by more than
1e-6 of the largest once shunt conductance, which pypowsybl leaves out, is left out here too.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from gridpab.files.networks import read_network
from testkit.cgmes_models import balanced, example, export, named_flows_mw, pypowsybl_flows_mw

TOLERANCE = 1e-6
EXAMPLES = (
    *("ieee9", "ieee14", "ieee30", "ieee57", "ieee118", "ieee300"),
    *("micro_grid_be_network", "micro_grid_nl_network", "four_substations_node_breaker_network"),
    *("metrix_tutorial_six_buses_network", "eurostag_tutorial_example1_network"),
)


def compared(name: str, version: str) -> tuple[float, float, float, float]:
    """In MW: the largest flow, shunt load, and the largest difference with and without that."""
    with tempfile.TemporaryDirectory() as folder:
        path = export(balanced(example(name)), Path(folder), version)
        network, theirs_mw = read_network(path), pypowsybl_flows_mw(path)
    as_read_mw, without_mw = (
        np.max([abs(ours_mw[branch] - flow) for branch, flow in theirs_mw.items()])
        for ours_mw in (named_flows_mw(network, shunts=True), named_flows_mw(network))
    )
    shunt_mw = sum(bus.shunt_mw for bus in network.buses)
    return max(map(abs, theirs_mw.values())), shunt_mw, as_read_mw, without_mw


def main() -> int:
    print("| Example | Largest flow | Shunt load | Largest difference | Without shunt load |")
    print("|---|---:|---:|---:|---:|")
    failed = False
    for name in EXAMPLES:
        by_version = [compared(name, version) for version in ("16", "100")]
        largest_mw, shunt_mw, as_read_mw, without_mw = np.max(by_version, axis=0)
        as_read = f"{as_read_mw:.5g}" if shunt_mw else f"{as_read_mw:.1e}"
        cells = f"{largest_mw:,.0f} | {shunt_mw:.5g} | {as_read} | {without_mw:.1e}"
        print(f"| `{name}` | {cells} |", flush=True)
        failed |= not without_mw <= TOLERANCE * largest_mw
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
