"""How the flow of lost branches spreads over the others."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.topology import Topology

_BLOCK = 32
_SPILL_MARGIN = 1.5
_LARGEST_FACTOR = 1e8


class OutageFactors:
    """One row of `factors` for each lost branch of each contingency, one column per branch.

    After a contingency, a branch carries its former flow plus the former flow of each lost
    branch times that row's factor. No contingency may split an island.
    """

    def __init__(self, topology: Topology, contingencies: Sequence[Ints]) -> None:
        self.sizes: Ints = np.array([len(each) for each in contingencies], dtype=np.int64)
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes
        self.lost: Ints = np.concatenate([np.zeros(0, dtype=np.int64), *contingencies])
        self.contingency_of_row: Ints = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.factors: Floats = np.empty((len(topology.in_service), len(self.lost))).T
        for start in range(0, len(self.lost), _BLOCK):
            block = slice(start, start + _BLOCK)
            self.factors[block] = topology.loop_flows(self.lost[block]).T

        with np.errstate(divide="ignore", invalid="ignore"):
            own = self.factors[np.arange(len(self.lost)), self.lost]
            self.factors /= -np.where(self.sizes[self.contingency_of_row] == 1, own, 1.0)[:, None]
        for contingency in np.flatnonzero(self.sizes > 1):
            start = self.starts[contingency]
            rows = self.factors[start : start + self.sizes[contingency]]
            try:
                rows[:] = np.linalg.solve(-rows[:, contingencies[contingency]], rows)
            except np.linalg.LinAlgError:
                rows[:] = np.nan
        # Reactances of opposite sign can leave a connected grid without a solution.
        peak = np.maximum(self.factors.max(axis=1, initial=0), -self.factors.min(axis=1, initial=0))
        self.unsolvable: Ints = np.unique(self.contingency_of_row[~(peak < _LARGEST_FACTOR)])
        self.factors[np.isin(self.contingency_of_row, self.unsolvable)] = 0
        self._spill_bound_mw = np.zeros(len(self.lost))
        self._gain_bound_mw = np.zeros(len(topology.in_service))

    def transfers(self, contingencies: Ints, branches: Ints, width: int) -> sparse.csr_array:
        """For each pair, the weights on former flows that the contingency adds to the branch.

        A contingency of -1 stands for the intact grid and adds nothing.
        """
        sizes = np.append(self.sizes, 0)[contingencies]
        ends = np.cumsum(sizes)
        first_rows = np.append(self.starts, 0)[contingencies]
        rows = np.repeat(first_rows - ends + sizes, sizes) + np.arange(sizes.sum())
        weights = self.factors[rows, np.repeat(branches, sizes)]
        return sparse.csr_array(
            (weights, self.lost[rows], np.append(0, ends)), shape=(len(branches), width)
        )

    def pairs_beyond(self, flow_mw: Floats, room_mw: Floats) -> tuple[Ints, Ints]:
        """Every (contingency, branch) that could gain more than `room_mw`, and some that cannot.

        `flow_mw` bounds the magnitude of the former flows.
        """
        # Of n terms whose sum passes the room, one passes 1/n of it.
        spill_mw = flow_mw[self.lost] * self.sizes[self.contingency_of_row]
        self._bound_gains(spill_mw)
        width = len(room_mw)
        suspects = np.flatnonzero(self._gain_bound_mw > room_mw)
        found = [np.zeros(0, dtype=np.int64)]
        for start in range(0, len(suspects), _BLOCK):
            block = suspects[start : start + _BLOCK]
            gain_mw = np.abs(self.factors.T[block])
            gain_mw *= spill_mw
            found.append(np.flatnonzero(gain_mw > room_mw[block, None]) + start * len(self.lost))
        places, rows = np.divmod(np.concatenate(found), len(self.lost))
        contingencies, branches = self.contingency_of_row[rows], suspects[places]
        if self.sizes.max(initial=0) > 1:
            contingencies, branches = np.divmod(np.unique(contingencies * width + branches), width)
        solvable = ~np.isin(contingencies, self.unsolvable)
        return contingencies[solvable], branches[solvable]

    def _bound_gains(self, spill_mw: Floats) -> None:
        """Keeps, for each branch, a bound on its gain from any one loss, so most are never read."""
        grown = np.flatnonzero(spill_mw > self._spill_bound_mw)
        if not len(grown):
            return
        self._spill_bound_mw[grown] = _SPILL_MARGIN * spill_mw[grown]
        columns = grown if len(grown) < len(self.lost) / 8 else slice(None)
        for start in range(0, len(self._gain_bound_mw), _BLOCK):
            gain_mw = np.abs(self.factors.T[start : start + _BLOCK, columns])
            gain_mw *= self._spill_bound_mw[columns]
            bound_mw = self._gain_bound_mw[start : start + _BLOCK]
            np.maximum(bound_mw, gain_mw.max(axis=1), out=bound_mw)

    def forget_bounds(self) -> None:
        """The bounds only grow, so one wild point would otherwise slow all later screening."""
        self._spill_bound_mw[:] = 0
        self._gain_bound_mw[:] = 0
