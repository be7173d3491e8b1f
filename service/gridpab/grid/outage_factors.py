"""How what a contingency loses spreads over the branches, and which of them it can overload."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.topology import Topology

_BLOCK = 32
_LARGEST_FACTOR = 1e8
# A pair is weak when a typical flow on the lost branch adds less than this share of the rating.
_WEAK_SHARE = 0.15


class Upset(NamedTuple):
    """A contingency that changes injections too, since it loses a feeder or splits an island.

    `injections` gives buses x `lost`: the balanced change for each MW that one carried before.
    `opened` holds as many of its branches as split nothing; the rest then carry no change.
    """

    lost: Ints
    opened: Ints
    injections: Callable[[], Floats]


class OutageFactors:
    """One row of `factors` for each thing lost in each contingency, one column per branch.

    After a contingency, a branch carries its former flow plus what each lost thing carried times
    that row's factor. The `plain` contingencies come first; they lose branches and split nothing.
    """

    def __init__(
        self, topology: Topology, plain: Sequence[Ints], upsets: Sequence[Upset] = ()
    ) -> None:
        contingencies = [*plain, *(each.lost for each in upsets)]
        self.sizes: Ints = np.array([len(each) for each in contingencies], dtype=np.int64)
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes
        self.lost: Ints = np.concatenate([np.zeros(0, dtype=np.int64), *contingencies])
        self.contingency_of_row: Ints = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.factors: Floats = np.empty((len(topology.in_service), len(self.lost))).T
        peak = np.zeros(len(self.lost))
        alone = self.sizes[self.contingency_of_row] == 1
        plain_rows = int(self.sizes[: len(plain)].sum())
        for start in range(0, plain_rows, _BLOCK):
            block = slice(start, min(start + _BLOCK, plain_rows))
            flows = topology.loop_flows(self.lost[block])
            own = flows[self.lost[block], np.arange(flows.shape[1])]
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = -1 / np.where(alone[block], own, 1.0)
                np.multiply(flows, scale, out=self.factors.T[:, block])
                peak[block] = np.abs(flows, out=flows).max(axis=0) * np.abs(scale)
        several = np.flatnonzero(self.sizes[: len(plain)] > 1).tolist()
        for at, rows in chain(
            ((at, _together(self.factors[self._rows_of(at)], plain[at])) for at in several),
            enumerate(_upset_factors(topology, upsets), len(plain)),
        ):
            self.factors[self._rows_of(at)] = rows
            peak[self._rows_of(at)] = np.abs(rows).sum(axis=0).max(initial=0)
        # Reactances of opposite sign can leave a connected grid without a solution.
        self.unsolvable: Ints = np.unique(self.contingency_of_row[~(peak < _LARGEST_FACTOR)])
        self._solvable = ~np.isin(np.arange(len(self.sizes)), self.unsolvable)
        self.factors[~self._solvable[self.contingency_of_row]] = 0
        self.largest_sum = float(peak[self._solvable[self.contingency_of_row]].max(initial=0))

    def _rows_of(self, contingency: int) -> slice:
        return slice(self.starts[contingency], self.starts[contingency] + self.sizes[contingency])

    def terms(self, contingencies: Ints, branches: Ints) -> tuple[Ints, Ints, Floats]:
        """What each pair's contingency (-1 for none) adds to its branch, term by term: the pair,
        a thing lost, and the weight on what that carried."""
        sizes = np.append(self.sizes, 0)[contingencies]
        pair = np.repeat(np.arange(len(branches)), sizes)
        first_rows = np.append(self.starts, 0)[contingencies]
        rows = (first_rows - np.cumsum(sizes) + sizes)[pair] + np.arange(len(pair))
        return pair, self.lost[rows], self.factors[rows, branches[pair]]

    def rows_beyond(
        self, flow_mw: Floats, room_mw: Floats, branches: Ints | None = None
    ) -> tuple[Ints, Ints]:
        """Every (row, branch) by which a contingency could add more than `room_mw`, and others.

        `flow_mw` bounds the magnitude of what was carried. `branches` narrows the search.
        """
        # Of n terms whose sum passes the room, one passes 1/n of it.
        spill_mw = flow_mw[self.lost] * self.sizes[self.contingency_of_row]
        branches = np.flatnonzero(np.isfinite(room_mw)) if branches is None else branches
        found = [np.zeros(0, dtype=np.int64)]
        for start in range(0, len(branches), _BLOCK):
            block = branches[start : start + _BLOCK]
            gain_mw = self.factors.T.take(block, axis=0)
            np.abs(gain_mw, out=gain_mw)
            gain_mw *= spill_mw
            found.append(np.flatnonzero(gain_mw > room_mw[block, None]) + start * len(self.lost))
        places, rows = np.divmod(np.concatenate(found), len(self.lost) or 1)
        return rows, branches[places]

    def pairs_of(self, rows: Ints, branches: Ints) -> tuple[Ints, Ints]:
        contingencies, width = self.contingency_of_row[rows], self.factors.shape[1]
        if len(self.lost) > len(self.sizes):
            contingencies, branches = np.divmod(np.unique(contingencies * width + branches), width)
        solvable = self._solvable[contingencies]
        return contingencies[solvable], branches[solvable]


def _together(loop_flows: Floats, branches: Ints) -> Floats:
    """The factors of branches lost at once, from a row of loop flows for each."""
    try:
        return np.asarray(np.linalg.solve(-loop_flows[:, branches], loop_flows))
    except np.linalg.LinAlgError:
        return np.full(loop_flows.shape, np.nan)


def _upset_factors(topology: Topology, upsets: Sequence[Upset]) -> Iterator[Floats]:
    if not upsets:
        return
    of_buses = topology.sources[:, : len(topology.island)]
    for start in range(0, len(upsets), _BLOCK):
        block = upsets[start : start + _BLOCK]
        flows = topology.flows_from(of_buses @ np.hstack([each.injections() for each in block]))
        ends = np.cumsum([len(each.lost) for each in block])
        for upset, rows in zip(block, np.split(flows.T, ends[:-1]), strict=True):
            if len(opened := upset.opened):
                rows += rows[:, opened] @ _together(topology.loop_flows(opened).T, opened)
            # A lost branch gives up what it carried.
            own = np.flatnonzero(upset.lost < rows.shape[1])
            rows[own, upset.lost[own]] -= 1
            yield rows


class ContingencyScreen:
    """Lists the strong pairs once. The weak ones matter only to a branch that is nearly full."""

    def __init__(self, factors: OutageFactors, typical_mw: Floats, emergency_mw: Floats) -> None:
        self._factors, self._emergency_mw = factors, emergency_mw
        self._typical_mw = typical_mw[factors.lost]
        self._weak_mw = _WEAK_SHARE * emergency_mw
        self._rows, self._branches = factors.rows_beyond(typical_mw, self._weak_mw)
        sizes = factors.sizes[factors.contingency_of_row[self._rows]]
        self._gain = np.abs(factors.factors[self._rows, self._branches]) * sizes
        self._lost = factors.lost[self._rows]
        self._rated = np.flatnonzero(np.isfinite(emergency_mw))

    def pairs(self, size_mw: Floats) -> tuple[Ints, Ints]:
        """Every pair that could overload while no flow's or output's magnitude passes `size_mw`."""
        room_mw = self._emergency_mw - size_mw[: len(self._emergency_mw)]
        stretch = (size_mw[self._factors.lost] / self._typical_mw).max()
        rated = self._rated
        full = rated[room_mw[rated] < stretch * self._weak_mw[rated]]
        rows, branches = self._factors.rows_beyond(size_mw, room_mw, full)
        room_mw[full] = np.inf
        strong = np.flatnonzero(self._gain * size_mw[self._lost] > room_mw[self._branches])
        return self._factors.pairs_of(
            np.append(rows, self._rows[strong]), np.append(branches, self._branches[strong])
        )
