"""One switching state of a grid, factorised once: flows, shift factors and outage responses."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import splu

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.grid.model import Grid

# Only decides how flow divides within a loop of unrated ideal connections.
_IDEAL_LOOP_REACTANCE_PU = 1e-9
_SINGULAR_PIVOT_RATIO = 1e-13
_BLOCK = 32
_MOST_FACTORS_KEPT = 20_000_000


class Topology:
    """Each island balances at its own reference bus.

    The unknowns are the angles of the other buses and the flows on branches without reactance,
    which therefore keep their ratings and can be switched like any other.
    """

    def __init__(self, grid: Grid, outages: Iterable[int] = ()) -> None:
        self.grid = grid
        self.in_service: Bools = grid.branch_in_service.copy()
        self.in_service[list(outages)] = False
        bus_count, branch_count = len(grid.load_mw), len(self.in_service)

        self.island_count, self.island = self._islands(self.in_service)
        by_preference = np.argsort(~grid.bus_is_reference, kind="stable")
        _, first = np.unique(self.island[by_preference], return_index=True)
        self.reference_bus: Ints = by_preference[first]
        angle_buses = np.delete(np.arange(bus_count), self.reference_bus)

        every = np.arange(branch_count)
        on = self.in_service.astype(float)
        incidence = sparse.csr_array(
            (np.r_[on, -on], (np.r_[every, every], np.r_[grid.from_bus, grid.to_bus])),
            shape=(branch_count, bus_count),
        )[:, angle_buses]
        is_ideal = self.in_service & (grid.reactance_pu == 0)
        ideal = np.flatnonzero(is_ideal)
        self.ideal_in_loop: Ints = ideal[~self._bridges(is_ideal)[ideal]]
        self._susceptance = np.divide(
            on, grid.reactance_pu, out=np.zeros(branch_count), where=grid.reactance_pu != 0
        )
        angle_flows = sparse.diags_array(self._susceptance) @ incidence
        ideal_flows = sparse.eye_array(branch_count, format="csc")[:, ideal]
        loop_reactance = _IDEAL_LOOP_REACTANCE_PU * np.isin(ideal, self.ideal_in_loop)
        system = sparse.block_array(
            [
                [incidence.T @ angle_flows, incidence[ideal].T],
                [incidence[ideal], sparse.diags_array(-loop_reactance)],
            ],
            format="csc",
        )
        self._flows_of_unknowns = sparse.hstack([angle_flows, ideal_flows], format="csr")
        self._sources_of_buses = sparse.csc_array(
            (np.ones(len(angle_buses)), (np.arange(len(angle_buses)), angle_buses)),
            shape=(system.shape[0], bus_count),
        )
        self._factors, self._angle_buses = _Decomposition(system), angle_buses
        self._rows: dict[int, Floats] = {}
        self._columns: tuple[Ints, Floats] | None = None

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Branch flows for net injections by bus, phase shifts included."""
        shift = self.grid.shift_rad * self.grid.network.base_mva
        sources = self._sources_of_buses @ injection_mw + self._flows_of_unknowns.T @ shift
        flows: Floats = self._flows_of_unknowns @ self._factors.solve(sources)
        flows -= self._susceptance * shift
        return flows

    def shift_factors(self, buses: Ints) -> Floats:
        """Branches x `buses`: flow per MW sent from each bus to its island's reference."""
        if self._columns is None or not np.array_equal(self._columns[0], buses):
            self._columns = buses, self._flows_from(self._sources_of_buses[:, buses])
            self._columns[1].flags.writeable = False
        return self._columns[1]

    def shift_factor_rows(self, branches: Ints, buses: Ints) -> Floats:
        """`branches` x `buses`, at one solve for each branch not asked for before."""
        if len(self._rows) * len(self.island) > _MOST_FACTORS_KEPT:
            self._rows.clear()
        if new := [branch for branch in branches.tolist() if branch not in self._rows]:
            # The system is symmetric, so no transposed solve is needed.
            solved = self._factors.solve(self._sources_of_flows(np.array(new)))
            by_bus = np.zeros((len(new), len(self.island)))
            by_bus[:, self._angle_buses] = solved[: len(self._angle_buses)].T
            self._rows.update(zip(new, by_bus, strict=True))
        rows = [self._rows[branch][buses] for branch in branches.tolist()]
        return np.array(rows).reshape(len(branches), len(buses))

    def flow_changes(self, buses: Ints) -> Callable[[Floats], Floats]:
        """A function from columns of MW injected at `buses` to columns of change in flow."""
        sources = self._sources_of_buses[:, buses]

        def changes_mw(injection_mw: Floats) -> Floats:
            solved = self._factors.solve(sources @ injection_mw)
            return np.asarray(self._flows_of_unknowns @ solved)

        return changes_mw

    def loop_flows(self, branches: Ints) -> Floats:
        """All branches x `branches`: flow per unit of phase shift in each.

        Opening a branch equals shifting its phase until it carries nothing, so outage factors
        follow from these, for ideal connections too.
        """
        sources = self._sources_of_flows(branches)
        flows: Floats = self._flows_of_unknowns @ self._factors.solve(sources)
        flows[branches, np.arange(len(branches))] -= self._susceptance[branches]
        return flows

    @cached_property
    def is_bridge(self) -> Bools:
        """Branches whose loss alone splits an island."""
        return self._bridges(self.in_service)

    def splits(self, branches: Ints) -> bool:
        if len(branches) == 1:
            return bool(self.is_bridge[branches[0]])
        remaining = self.in_service.copy()
        remaining[branches] = False
        return self._islands(remaining)[0] > self.island_count

    def _sources_of_flows(self, branches: Ints) -> Floats:
        """Unknowns x `branches`: how each one's flow follows from the unknowns."""
        flows = self._flows_of_unknowns
        sizes = flows.indptr[branches + 1] - flows.indptr[branches]
        columns = np.repeat(np.arange(len(branches)), sizes)
        entries = (flows.indptr[branches + 1] - np.cumsum(sizes))[columns] + np.arange(len(columns))
        sources = np.zeros((flows.shape[1], len(branches)), order="F")
        sources[flows.indices[entries], columns] = flows.data[entries]
        return sources

    def _flows_from(self, sources: sparse.sparray) -> Floats:
        flows = np.empty((len(self.in_service), sources.shape[1]))
        for start in range(0, sources.shape[1], _BLOCK):
            solved = self._factors.solve(sources[:, start : start + _BLOCK].toarray())
            flows[:, start : start + _BLOCK] = self._flows_of_unknowns @ solved
        return flows

    def _islands(self, closed: Bools) -> tuple[int, Ints]:
        size = len(self.grid.load_mw)
        ends = (self.grid.from_bus[closed], self.grid.to_bus[closed])
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        count, island = connected_components(graph, directed=False)
        return int(count), island.astype(np.int64)

    def _bridges(self, closed: Bools) -> Bools:
        """In a depth-first tree, an edge is a bridge unless another leaves the subtree below it."""
        is_bridge = np.zeros(len(closed), dtype=bool)
        if not closed.any():
            return is_bridge
        rows, root = np.flatnonzero(closed), len(self.grid.load_mw)
        start, end = self.grid.from_bus[rows], self.grid.to_bus[rows]
        # One more node, joined once to each island, lets a single search reach them all.
        _, entries = np.unique(self._islands(closed)[1], return_index=True)
        ends = np.append(start, np.full(len(entries), root)), np.append(end, entries)
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
        order, parent = depth_first_order(graph, root, directed=False)
        rank = np.argsort(order)
        upper, lower = np.where(rank[start] < rank[end], [start, end], [end, start])
        leaving = (
            np.bincount(lower, minlength=root + 1) - np.bincount(upper, minlength=root + 1)
        ).tolist()
        for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            leaving[above] += leaving[bus]
        is_bridge[rows] = (parent[lower] == upper) & (np.array(leaving)[lower] == 1)
        return is_bridge


class _Decomposition:
    def __init__(self, system: sparse.sparray) -> None:
        self._lu = None
        if system.shape[0] == 0:
            return
        singular = InputError.of(
            "branches", "reactances of opposite sign cancel, so the DC power flow has no solution"
        )
        try:
            self._lu = splu(
                system,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise singular from None
        pivots = np.abs(self._lu.U.diagonal())
        if pivots.min() < _SINGULAR_PIVOT_RATIO * np.median(pivots):
            raise singular

    def solve(self, sources: Floats) -> Floats:
        return sources if self._lu is None else np.asarray(self._lu.solve(sources))
