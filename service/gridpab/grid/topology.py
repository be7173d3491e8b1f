"""One switching state of a grid, factorised once: flows, shift factors and outage responses."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.grid.bulk_solve import BulkSolver
from gridpab.grid.graph import DepthFirstTree, components
from gridpab.grid.model import Grid
from gridpab.lazy import lazy

# Only decides how flow divides within a loop of unrated ideal connections.
_IDEAL_LOOP_REACTANCE_PU = 1e-9
_SINGULAR_PIVOT_RATIO = 1e-13
_WORTH_BULK = 1000
MOST_FACTORS_KEPT = 20_000_000


class Topology:
    """Each island balances at its own reference bus.

    The unknowns are the angles of the other buses and the flows on branches without reactance,
    which therefore keep their ratings and can be switched like any other. `sources` turns the
    injections by bus and the phase shifts by branch into their right-hand side, and `bypass` into
    the flow that a shift causes by itself. Base points share it, and so may threads.
    """

    def __init__(self, grid: Grid, outages: Iterable[int] = ()) -> None:
        self.grid = grid
        self.in_service: Bools = grid.branch_in_service.copy()
        self.in_service[list(outages)] = False
        bus_count, branch_count = len(grid.load_mw), len(self.in_service)

        self.island_count, self.island = components(grid, self.in_service)
        by_preference = np.argsort(~grid.bus_is_reference, kind="stable")
        _, first = np.unique(self.island[by_preference], return_index=True)
        self.reference_bus: Ints = by_preference[first]
        angle_buses = np.delete(np.arange(bus_count), self.reference_bus)

        is_ideal = self.in_service & (grid.reactance_pu == 0)
        ideal, every = np.flatnonzero(is_ideal), np.arange(branch_count)
        self.ideal_in_loop: Ints = ideal
        if len(ideal):
            self.ideal_in_loop = ideal[~DepthFirstTree(grid, is_ideal).is_bridge[ideal]]
        angles, size = len(angle_buses), len(angle_buses) + len(ideal)
        of_buses = sparse.csc_array(
            (np.ones(angles), (np.arange(angles), angle_buses)), shape=(size, bus_count)
        )
        on = self.in_service.astype(float)
        ends = np.c_[on, -on].ravel(), np.c_[grid.from_bus, grid.to_bus].ravel()
        incidence = sparse.csr_array((*ends, np.append(0, 2 * every + 2)), (len(on), bus_count))
        incidence = incidence @ of_buses.T
        self._susceptance = np.divide(
            on, grid.reactance_pu, out=np.zeros(branch_count), where=grid.reactance_pu != 0
        )
        flows = incidence.copy()
        flows.data *= self._susceptance.repeat(np.diff(flows.indptr))
        system = incidence.T @ flows
        if len(ideal):
            own = sparse.csr_array((on[ideal], (ideal, np.arange(angles, size))), flows.shape)
            loop_reactance = _IDEAL_LOOP_REACTANCE_PU * np.isin(every, self.ideal_in_loop)
            system += incidence.T @ own + own.T @ (incidence - own * loop_reactance[:, None])
            flows += own
        self._flows_of_unknowns = flows
        base_mva = grid.network.base_mva
        self.sources = sparse.hstack([of_buses, base_mva * flows.T], "csc")
        starts = np.append(np.zeros(bus_count + 1, dtype=np.int64), every + 1)
        own_flows = -base_mva * self._susceptance, every, starts
        self.bypass = sparse.csc_array(own_flows, shape=(branch_count, bus_count + branch_count))
        try:
            self._lu = sparse_lu(system.tocsc()) if size else None
            self._solve = _solver(self._lu)
        except np.linalg.LinAlgError:
            reason = "reactances of opposite sign cancel, so the DC power flow has no solution"
            raise InputError.of("branches", reason) from None
        self._rows: dict[int, Floats] = {}

    def flows_mw(self, injection_mw: Floats, shift_rad: Floats | float = 0.0) -> Floats:
        """Branch flows for net injections by bus, and shifts on top of the network's own."""
        inputs = np.append(injection_mw, self.grid.shift_rad + shift_rad)
        return np.asarray(self.flows_from(self.sources @ inputs) + self.bypass @ inputs)

    def angles_rad(self, injection_mw: Floats, shift_rad: Floats) -> Floats:
        """The bus angles behind `flows_mw`."""
        inputs = np.append(injection_mw, self.grid.shift_rad + shift_rad)
        unknowns = self._solve(self.sources @ inputs) / self.grid.network.base_mva
        return np.asarray((self.sources.T @ unknowns)[: len(injection_mw)])

    def flows_from(self, sources: Floats) -> Floats:
        return np.asarray(self._flows_of_unknowns @ self._solve(sources))

    def flow_rows(self, branches: Ints) -> list[Floats]:
        """For each branch, its flow per unit of each source."""
        # Replaced and never emptied, since another thread may be reading it.
        if len(self._rows) * len(self.island) > MOST_FACTORS_KEPT:
            self._rows = {}
        rows = self._rows
        if new := [branch for branch in branches.tolist() if branch not in rows]:
            # The system is symmetric, so no transposed solve is needed.
            solved = self._solve(self._sources_of_flows(np.array(new)))
            rows.update(zip(new, np.ascontiguousarray(solved.T), strict=True))
        return [rows[branch] for branch in branches.tolist()]

    def loop_flows(self, branches: Ints) -> Floats:
        """All branches x `branches`: flow per unit of phase shift in each.

        Opening a branch equals shifting its phase until it carries nothing, so outage factors
        follow from these, for ideal connections too.
        """
        flows = self.flows_from(self._sources_of_flows(branches))
        flows[branches, np.arange(len(branches))] -= self._susceptance[branches]
        return flows

    def many_loop_flows(self, branches: Ints, blocks: list[slice]) -> Iterator[Floats]:
        """As `loop_flows`, for each block of the branches, none of which is a bridge."""
        if self._lu is None or min(len(branches), self._lu.shape[0]) < _WORTH_BULK:
            yield from (self.loop_flows(branches[block]) for block in blocks)
            return
        # No loop flow passes a bridge.
        in_loops = sparse.csr_array(self._flows_of_unknowns * ~self.is_bridge[:, None])
        in_loops.eliminate_zeros()
        solver = BulkSolver(self._lu, in_loops)
        foot, head = solver.prepared(self._flows_of_unknowns[branches].T.tocsr())
        for block in blocks:
            flows, own = solver.finished(foot[:, block], head[:, block]), branches[block]
            flows[own, np.arange(len(own))] -= self._susceptance[own]
            yield flows

    @lazy
    def tree(self) -> DepthFirstTree:
        return DepthFirstTree(self.grid, self.in_service)

    @property
    def is_bridge(self) -> Bools:
        """Branches whose loss alone splits an island."""
        return self.tree.is_bridge

    @lazy
    def island_sizes(self) -> Ints:
        return np.bincount(self.island)

    def splits(self, branches: Ints) -> bool:
        if len(branches) == 1:
            return bool(self.is_bridge[branches[0]])
        remaining = self.in_service.copy()
        remaining[branches] = False
        return components(self.grid, remaining)[0] > self.island_count

    def _sources_of_flows(self, branches: Ints) -> Floats:
        """Unknowns x `branches`: how each one's flow follows from the unknowns."""
        flows = self._flows_of_unknowns
        sources = np.zeros((flows.shape[1], len(branches)), order="F")
        for at, span in enumerate(map(slice, flows.indptr[branches], flows.indptr[branches + 1])):
            sources[flows.indices[span], at] = flows.data[span]
        return sources


def factorised(system: sparse.sparray) -> Callable[..., Floats]:
    """The function that solves this system or, given "T" as well, its transpose."""
    return _solver(sparse_lu(system) if system.shape[0] else None)


def _solver(lu: SuperLU | None) -> Callable[..., Floats]:
    return cast(Callable[..., Floats], lu.solve) if lu else lambda values, *_: np.asarray(values)


def sparse_lu(system: sparse.sparray) -> SuperLU:
    """For a system whose pattern is symmetric. Raises a LinAlgError if it is singular."""
    with suppress(RuntimeError):
        symmetric = {"SymmetricMode": True}
        lu = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=symmetric)
        pivots = np.abs(lu.U.diagonal())
        if pivots.min() >= _SINGULAR_PIVOT_RATIO * np.median(pivots):
            return lu
    raise np.linalg.LinAlgError("the system is singular")
