"""One switching state of a grid, factorised once: flows, shift factors and outage responses."""

from collections.abc import Iterable

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.grid.circuit import Circuit
from gridpab.grid.graph import DepthFirstTree, components
from gridpab.grid.model import Grid
from gridpab.lazy import lazy


class Topology:
    """Each island balances at its own reference bus. Base points share it, and so may threads."""

    def __init__(self, grid: Grid, outages: Iterable[int] = ()) -> None:
        self.grid = grid
        self.in_service: Bools = grid.branch_in_service.copy()
        self.in_service[list(outages)] = False

        self.tree = DepthFirstTree(grid, self.in_service)
        self.island_count, self.island = self.tree.part_count, self.tree.part
        # Branches whose loss alone splits an island.
        self.is_bridge = self.tree.is_bridge
        # An island's reference is the first of its buses that is marked so, or else its first.
        buses = len(self.island)
        first = np.full(self.island_count, 2 * buses)
        np.minimum.at(first, self.island, np.arange(buses) + buses * ~grid.bus_is_reference)
        self.reference_bus: Ints = first % buses

        is_ideal = self.in_service & (grid.reactance_pu == 0)
        ideal = np.flatnonzero(is_ideal)
        self.ideal_in_loop: Ints = ideal
        if len(ideal):
            self.ideal_in_loop = ideal[~DepthFirstTree(grid, is_ideal).is_bridge[ideal]]
        try:
            self.circuit = Circuit(grid, self.in_service, self.reference_bus, self.ideal_in_loop)
        except np.linalg.LinAlgError:
            reason = "reactances of opposite sign cancel, so the DC power flow has no solution"
            raise InputError.of("branches", reason) from None

    def flows_mw(self, injection_mw: Floats, shift_rad: Floats | float = 0.0) -> Floats:
        """Branch flows for net injections by bus, and shifts on top of the network's own."""
        shift = self._shift(shift_rad)
        flows_mw = self.circuit.flows_of(self._unknowns(injection_mw, shift))
        return np.asarray(flows_mw - self.circuit.susceptance * shift)

    def angles_rad(self, injection_mw: Floats, shift_rad: Floats) -> Floats:
        """The bus angles behind `flows_mw`."""
        unknowns = self._unknowns(injection_mw, self._shift(shift_rad))
        return np.asarray(unknowns[self.circuit.node_of_bus] / self.grid.network.base_mva)

    def loop_flows(self, branches: Ints) -> Floats:
        """All branches x `branches`: flow per unit of phase shift in each.

        Opening a branch equals shifting its phase until it carries nothing, so outage factors
        follow from these, for ideal connections too.
        """
        return self.circuit.loop_flows(branches)

    @lazy
    def island_sizes(self) -> Ints:
        return np.bincount(self.island)

    def splits(self, branches: list[int]) -> bool:
        if len(branches) == 1:
            return bool(self.is_bridge[branches[0]])
        remaining = self.in_service.copy()
        remaining[branches] = False
        return components(self.grid, remaining)[0] > self.island_count

    def _shift(self, added_rad: Floats | float) -> Floats:
        return self.grid.network.base_mva * (self.grid.shift_rad + added_rad)

    def _unknowns(self, injection_mw: Floats, shift: Floats) -> Floats:
        circuit, sources = self.circuit, np.zeros(self.circuit.nodes)
        sources[circuit.node_of_bus] = injection_mw
        if shift.any():
            sources += np.bincount(circuit.plus, circuit.weight * shift, circuit.nodes)
            sources -= np.bincount(circuit.minus, circuit.weight * shift, circuit.nodes)
        return circuit.solved(sources)
