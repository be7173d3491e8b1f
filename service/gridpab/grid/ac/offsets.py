"""What the AC flows after each contingency add to those that the outage factors give.

A branch's flow after a contingency is its flow before, plus the outage factors' part, plus an
offset that makes the sum exact at the base point, plus a slope times the contingency's `stress`.
That is how much more the lost branches carry than at the base point, as a share. Where only
branches are lost and nothing splits, the factors also pass on the change in their Mvar.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.grid.ac.operating_point import OperatingPoint
from gridpab.grid.ac.outages import OutageFlows, Supplies
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.upsets import Feeders
from gridpab.kernels.library import call
from gridpab.lazy import lazy

# An offset below this share of its branch's rating is dropped. Most are, so little is kept.
_LEAST_OFFSET_SHARE = 1e-3
# A power flow may leave a mismatch of this share of a rating that 95% of the branches exceed.
_MISMATCH_SHARE = 2e-3
# A slope costs a second power flow, so only a loaded branch with a large offset gets one.
_SLOPED_OFFSET_SHARE, _SLOPED_LOADING = 0.01, 0.6
# The second one has this stress, or as much more as it takes to stand clear of the mismatch.
_STRESS_TRIED, _LEAST_TRIED_MISMATCHES = 0.1, 50
_LEAST_CARRIED_MW = 1.0
_LEAST_SAG_PU = 0.01
_CELLS_AT_ONCE, _FEWEST_AT_ONCE = 60_000, 32


class Pairs(NamedTuple):
    """A row for each contingency and branch that has an offset, with a column for each end.

    `size_mva` is the larger end's flow after the contingency, at the base point.
    """

    contingency: Ints
    branch: Ints
    offset_mva: NDArray[np.complex64]
    slope_mva: NDArray[np.complex64]
    size_mva: Floats


def _joined(parts: list[Pairs]) -> Pairs:
    return Pairs(*map(np.concatenate, zip(*parts, strict=True)))


class OutageOffsets:
    """`rating_mva` is infinite for a branch whose flow is not wanted.

    `carried_mw` is what the outage factors apply to, and `stress` is contingencies x those. A
    contingency that has `failed` to converge has no offsets. `lowest_pu` is the lowest of the
    voltages that each one lowers.
    """

    def __init__(
        self,
        point: OperatingPoint,
        contingencies: Contingencies,
        feeders: Feeders,
        supplies: Supplies,
        rating_mva: Floats,
    ) -> None:
        self.point, self._rating_mva, self._width = point, rating_mva, len(rating_mva)
        self._factors = factors = contingencies.factors
        output_mw = supplies.output_mw[contingencies.lost_feeders]
        self.carried_mw: Floats = np.append(point.solved_mva[0].real, output_mw)
        self._starts = np.append(factors.starts, len(factors.lost))
        self._is_plain = np.diff(contingencies.cut_off.indptr) == 0
        self._is_plain[factors.contingency_of_row[factors.lost >= self._width]] = False
        self.stress = self._stress()

        rated_mva = rating_mva[np.isfinite(rating_mva) & (rating_mva > 0)]
        small_mva = float(np.quantile(rated_mva, 0.05)) if len(rated_mva) else point.base_mva
        allowed_pu = _MISMATCH_SHARE * min(small_mva / point.base_mva, 10)
        self._least_tried_mw = _LEAST_TRIED_MISMATCHES * allowed_pu * point.base_mva
        self._solved = np.zeros(len(factors.sizes), dtype=bool)
        self.lowest_pu: Floats = np.ones(len(factors.sizes))
        flows = OutageFlows(point, contingencies, feeders, supplies, allowed_pu)
        self.pairs = _joined(list(self._groups(flows)))
        self.failed: list[int] = np.setdiff1d(
            np.flatnonzero(~self._solved), factors.unsolvable
        ).tolist()
        self._keys = self.pairs.contingency * self._width + self.pairs.branch

    def terms(
        self, contingencies: Ints, branches: Ints, ends: Ints
    ) -> tuple[Ints, Ints, Complexes, Complexes]:
        """As the outage factors' `terms`, with complex weights; and then each pair's constant.

        The Mvar at the branches' from ends are numbered after all that `carried_mw` holds.
        """
        wanted = contingencies * self._width + branches
        at = np.searchsorted(self._keys, wanted)
        known = np.flatnonzero(at < len(self._keys))
        known = known[self._keys[at[known]] == wanted[known]]
        offset_mva, slope_mva = np.zeros((2, len(wanted)), dtype=complex)
        offset_mva[known] = self.pairs.offset_mva[at[known], ends[known]]
        slope_mva[known] = self.pairs.slope_mva[at[known], ends[known]]
        pair, lost, weights = self._factors.terms(contingencies, branches)
        stress = self.carried_mw[lost] * self._per_square[contingencies[pair]]
        on = np.flatnonzero(self._is_plain[contingencies[pair]])
        before_mvar = weights[on] * self.point.solved_mva[0, lost[on]].imag
        offset_mva -= slope_mva + 1j * np.bincount(pair[on], before_mvar, len(wanted))
        order = np.argsort(owners := np.append(pair, pair[on]), kind="stable")
        carriers = np.append(lost, lost[on] + len(self.carried_mw))
        parts = np.append(weights + slope_mva[pair] * stress, 1j * weights[on])
        return owners[order], carriers[order], parts[order], offset_mva

    @lazy
    def arguments(self) -> dict[str, Any]:
        """The `Offsets` of kernels/ac_limits.h."""
        factors, pairs = self._factors, self.pairs
        starts = pairs.contingency.searchsorted(np.arange(len(factors.sizes) + 1))
        return {
            "factors": factors.factors.T,
            "stress": self.carried_mw[factors.lost] * self._per_square[factors.contingency_of_row],
            "is_plain": self._is_plain,
            "pairs": len(pairs.branch),
            "pair_layout": np.concatenate([starts, pairs.branch]),
            "pair_values": np.array([pairs.offset_mva, pairs.slope_mva], order="C").view(
                np.float32
            ),
        }

    def _groups(self, flows: OutageFlows) -> Iterator[Pairs]:
        """Few contingencies need slopes, so those of several blocks are found together."""
        count, before_pu = len(self._solved), np.abs(self.point.voltage_pu)
        step = max(_FEWEST_AT_ONCE, _CELLS_AT_ONCE // len(before_pu))
        waiting, kept_pu = [], []
        for block in np.split(np.arange(count), range(step, count, step)):
            voltage_pu, self._solved[block] = flows.solve(block)
            size_pu = np.abs(voltage_pu)
            sagging = size_pu < before_pu - _LEAST_SAG_PU
            self.lowest_pu[block] = np.where(sagging, size_pu, 1).min(axis=1, initial=1)
            waiting.append(pairs := self._offsets(block, voltage_pu, self._solved[block]))
            sloped = np.unique(pairs.contingency[self._wants_slope(pairs)])
            kept_pu += list(voltage_pu[sloped - block[0]])
            if len(kept_pu) >= step or block[-1] == count - 1:
                self._add_slopes(flows, pairs := _joined(waiting), np.array(kept_pu))
                yield pairs
                waiting, kept_pu = [], []

    def _stress(self) -> sparse.csr_array:
        factors = self._factors
        lost_mw, owner = self.carried_mw[factors.lost], factors.contingency_of_row
        squares = np.bincount(owner, lost_mw**2, len(factors.sizes))
        has_stress = self._is_plain & (squares > _LEAST_CARRIED_MW**2)
        self._per_square = has_stress / np.where(has_stress, squares, 1)
        weights = lost_mw * self._per_square[owner]
        shape = len(squares), len(self.carried_mw)
        stress = sparse.csr_array((weights, factors.lost, self._starts), shape, copy=True)
        stress.eliminate_zeros()
        return stress

    def _offsets(self, block: Ints, voltage_pu: Complexes, solved: Bools) -> Pairs:
        point, factors, most = self.point, self._factors, len(block) * self._width
        pairs, size_mva = np.empty((most, 2), np.int64), np.empty(most)
        offset_mva = np.empty((most, 2), np.complex64)
        count = call(
            "offsets_of_flows",
            **point.linearisation.circuit.arguments,
            solved_mva=point.solved_mva.view(float),
            least_mva=_LEAST_OFFSET_SHARE * self._rating_mva,
            base_mva=point.base_mva,
            rows=len(factors.lost),
            lost=factors.lost,
            carried_mw=self.carried_mw[factors.lost],
            factors=factors.factors.T,
            count=len(block),
            starts=self._starts[block[0] : block[-1] + 2],
            solved=solved,
            buses=voltage_pu.shape[1],
            voltage_pu=voltage_pu.view(float),
            pairs=pairs,
            size_mva=size_mva,
            offset_mva=offset_mva.view(np.float32),
        )
        (place, branch), kept_mva = pairs[:count].T.copy(), offset_mva[:count].copy()
        return Pairs(block[place], branch, kept_mva, 0 * kept_mva, size_mva[:count].copy())

    def _wants_slope(self, pairs: Pairs) -> Bools:
        rating_mva = self._rating_mva[pairs.branch]
        wanted = np.maximum(*np.abs(pairs.offset_mva).T) > _SLOPED_OFFSET_SHARE * rating_mva
        wanted &= pairs.size_mva > _SLOPED_LOADING * rating_mva
        return np.asarray(wanted & (self._per_square[pairs.contingency] > 0))

    def _add_slopes(self, flows: OutageFlows, pairs: Pairs, before_pu: Complexes) -> None:
        """From a second power flow, with more power sent from end to end of the lost branches.

        Without a solution it is tried with less. `before_pu` holds the first power flows.
        """
        wanted = np.flatnonzero(self._wants_slope(pairs))
        place = np.unique(pairs.contingency[wanted], return_inverse=True)[1]
        for way in (1, -1):
            if not len(wanted):
                return
            _, first, column = np.unique(place, return_index=True, return_inverse=True)
            chosen = pairs.contingency[wanted[first]]
            start_pu = before_pu[place[first]]
            least = self._least_tried_mw * np.sqrt(self._per_square[chosen])
            stress = way * np.maximum(least, _STRESS_TRIED)
            sent_mw, intact_mva = self._stressed(chosen, stress)
            after_pu, solved = flows.solve(chosen, sent_mw.T / self.point.base_mva, start_pu)
            done = solved[column]
            rows, column, wanted, place = wanted[done], column[done], wanted[~done], place[~done]
            branch, circuit = pairs.branch[rows], self.point.linearisation.circuit
            at_ends = column, circuit.ends[:, branch]
            rise_pu = circuit.entering_at_pu(branch, after_pu[at_ends])
            rise_pu -= circuit.entering_at_pu(branch, start_pu[at_ends])
            rise_mva = rise_pu * self.point.base_mva * [[1], [-1]] - intact_mva[:, branch, column]
            pair, lost, weights = self._factors.terms(pairs.contingency[rows], branch)
            np.subtract.at(rise_mva.T, pair, (weights * intact_mva[0, lost, column[pair]])[:, None])
            pairs.slope_mva[rows] = (rise_mva / stress[column]).T

    def _stressed(self, chosen: Ints, stress: Floats) -> tuple[Floats, Complexes]:
        """For each contingency: MW by bus that give this stress, and the intact flows' change."""
        linear, weights = self.point.linearisation, self.stress[chosen].tocoo()
        island, slack, buses = linear.schedule.island, linear.schedule.slack, len(linear.voltage_pu)
        start, end = linear.circuit.ends[:, weights.col]
        sent_mw = np.zeros((buses, len(chosen)))
        losses_mw = linear.worth[end] - linear.worth[start]
        at_slack = slack[island[start]]
        for bus, mw in ((start, 1), (end, -1), (at_slack, losses_mw / linear.worth[at_slack])):
            np.add.at(sent_mw, (bus, weights.row), mw * weights.data)
        changes_mw = linear.flows_of(sent_mw).reshape(2, 2, self._width, len(chosen))
        changes_mva: Complexes = changes_mw[:, 0] + 1j * changes_mw[:, 1]
        felt = np.bincount(weights.row, weights.data * changes_mw[0, 0, weights.col, weights.row])
        return sent_mw * stress / felt, changes_mva * (stress / felt)
