"""Every one-sided limit on the grid, named by an integer key and written out only on demand.

A limit bounds one quantity, or the weighted sum that is a branch's flow after a contingency.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.outage_screen import ContingencyScreen
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.outage_limits import UNREACHABLE_MW, OutageLimits
from gridpab.model.outputs import Outputs
from gridpab.model.quantities import Quantities

_LEAST_TYPICAL_MW = 1e-3
_MOST_CELLS = 1_000_000
_FEW_COLUMNS = 32
# As kernels/ranking.h has it.
_ABSURD_MW = 1e30

Keys = TypeVar("Keys", int, Ints)


def without(keys: Ints, known: Ints) -> Ints:
    """For the few keys at hand, a set is many times quicker than numpy.isin."""
    taken = set(known.tolist())
    return np.array([key for key in keys.tolist() if key not in taken], dtype=np.int64)


def ranges_of(changes_mw: Floats) -> tuple[Floats, Floats]:
    """The least and the most of each row."""
    if changes_mw.shape[1] <= _FEW_COLUMNS:
        # numpy is slow to reduce many short rows.
        changes_mw = changes_mw.copy(order="F")
    return changes_mw.min(axis=1), changes_mw.max(axis=1)


def bounded(low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
    """An end that is NaN or overflows would clear every limit, so it is put very far out."""
    return (
        np.where(np.abs(low_mw) < _ABSURD_MW, low_mw, -_ABSURD_MW),
        np.where(np.abs(high_mw) < _ABSURD_MW, high_mw, _ABSURD_MW),
    )


class LimitTerms(NamedTuple):
    """The entries of a `LimitTable`, in any order: the limit's place, a quantity and its weight."""

    limit: Ints
    quantity: Ints
    weight: Floats
    headroom_mw: Floats


@dataclass(frozen=True)
class LimitTable:
    """The limits `weights` @ (change in the quantities) <= `headroom_mw`."""

    keys: Ints
    weights: sparse.csr_array
    headroom_mw: Floats

    def __getitem__(self, rows: Ints) -> "LimitTable":
        return LimitTable(self.keys[rows], self.weights[rows], self.headroom_mw[rows])


class Limits:
    """Each quantity may change by `fall_mw` to `rise_mw`, which are infinite where unlimited.

    `monitored` holds the branches that are limited after a contingency with no list of its own.
    `flow_rows` are the quantities that are the flows.
    """

    has_circles, keys_per_side = False, 1
    outages: OutageLimits | None = None

    def __init__(
        self,
        quantities: Quantities,
        flow_mw: Floats,
        outputs: Outputs,
        emergency_mw: Floats,
        monitored: Bools,
        contingencies: Contingencies,
    ) -> None:
        self.quantities, self._count = quantities, len(quantities.id)
        self.branch_count = width = len(emergency_mw)
        self.flow_rows = np.r_[:width, self._count - len(flow_mw) + width : self._count]
        self._base_mw: Floats = quantities.of_flows.times(flow_mw)
        self.outputs, self.output_rows = outputs, slice(width, width + len(outputs.id))
        self._base_mw[self.output_rows] = outputs.base_mw
        self.monitored, self.contingencies = monitored, contingencies
        outage_factors = contingencies.factors
        self.fall_mw = quantities.low_mw - self._base_mw
        self.rise_mw = quantities.high_mw - self._base_mw
        self.sides = 2 * self._count
        self.has_contingencies = bool(len(outage_factors.lost) and len(flow_mw))
        self._emergency_mw = emergency_mw
        self._outage_factors = outage_factors
        if self.has_contingencies:
            # No feasible flow passes its rating; the cap stands in for ratings that mean "none".
            cap_mw = 3 * np.abs(self._base_mw) + 10 * np.abs(flow_mw[:width]).mean() + 1
            typical_mw = np.minimum(quantities.high_mw, cap_mw).clip(_LEAST_TYPICAL_MW)
            self._prepare_screen(typical_mw)

    def _prepare_screen(self, typical_mw: Floats) -> None:
        size_mw = np.abs(self._base_mw)
        screen = ContingencyScreen(self._outage_factors, size_mw, typical_mw, self._emergency_mw)
        self.outages = OutageLimits(screen, self.contingencies, self.monitored)

    @property
    def bounds_mw(self) -> Floats:
        """Four rows by quantity: its fall, rise and base value, and its emergency rating."""
        bounds_mw = np.full((4, self._count), np.inf)
        bounds_mw[0], bounds_mw[1], bounds_mw[2] = self.fall_mw, self.rise_mw, self._base_mw
        bounds_mw[3, : self.branch_count] = self._emergency_mw
        return bounds_mw

    def kernel(self) -> tuple[str, dict[str, Any]]:
        """The one that finds those that a dispatch breaks, and the arguments that only it takes."""
        strength_mw, per_typical_mw = np.zeros(0, np.float32), np.zeros(0)
        if self.outages:
            strength_mw = self.outages.screen.strength_mw
            per_typical_mw = self.outages.per_typical_mw(self._count)
        own = {"strength_mw": strength_mw, "per_typical_mw": per_typical_mw}
        return "find_breaches", own | {"typical_count": len(per_typical_mw)}

    @property
    def any_key(self) -> int:
        """That of a limit, if there is one, to blame for a dispatch that is not finite."""
        return 2 * int(np.isfinite(self.rise_mw).argmax())

    def decode(self, keys: Keys) -> tuple[Keys, Keys, Keys]:
        """Contingency (-1 for none), quantity, and side (0 the upper limit, 1 the lower)."""
        state, quantity = keys // 2 // self._count, keys // 2 % self._count
        return state - 1, quantity, keys % 2

    def group(self, keys: Ints, *, by_rating: bool = False) -> Ints:
        """Equal for the limits on one quantity, whatever the side and the contingency.

        `by_rating` keeps the intact grid's apart. There are `sides` groups at most.
        """
        contingency, quantity, _ = self.decode(keys)
        return quantity + self._count * (by_rating & (contingency >= 0))

    def intact(self, keys: Ints) -> tuple[Ints, Floats, Floats]:
        """Each limit's quantity, its sign and its headroom, as they are without a contingency."""
        _, quantity, side = self.decode(keys)
        headroom_mw = np.where(side, -self.fall_mw[quantity], self.rise_mw[quantity])
        return quantity, np.where(side, -1.0, 1.0), headroom_mw

    def terms(self, keys: Ints) -> LimitTerms:
        each, (quantity, sign, headroom_mw) = np.arange(len(keys)), self.intact(keys)
        if not self.has_contingencies:
            return LimitTerms(each, quantity, sign, headroom_mw)
        contingency = keys // self.sides - 1
        pair, lost, factors = self._outage_factors.terms(contingency, quantity)
        limit, summed = np.concatenate([each, pair]), np.concatenate([quantity, lost])
        weight = np.concatenate([sign, sign[pair] * factors])
        used_mw, after = np.bincount(limit, weight * self._base_mw[summed]), contingency >= 0
        headroom_mw[after] = self._emergency_mw[quantity[after]] - used_mw[after]
        return LimitTerms(limit, summed, weight, headroom_mw)

    def table(self, keys: Ints) -> LimitTable:
        limit, quantity, weight, headroom_mw = self.terms(keys)
        order = np.argsort(limit, kind="stable")
        entries = (
            weight[order],
            quantity[order],
            limit[order].searchsorted(np.arange(len(keys) + 1)),
        )
        return LimitTable(keys, sparse.csr_array(entries, (len(keys), self._count)), headroom_mw)

    def one_per_quantity(self, keys: Ints) -> Ints:
        """The first key of each: mending a branch's worst contingency often mends the others."""
        return keys[np.sort(np.unique(self.decode(keys)[1], return_index=True)[1])]

    def eased(self, keys: Ints, extra_mw: Floats) -> Self:
        """A copy with these limits widened, on both sides."""
        contingency, quantity, _ = self.decode(keys)

        def added_mw(chosen: Bools) -> Floats:
            return np.bincount(quantity[chosen], extra_mw[chosen], self._count).astype(float)

        wider, intact = copy(self), contingency < 0
        wider.rise_mw = self.rise_mw + added_mw(intact)
        wider.fall_mw = self.fall_mw - added_mw(intact)
        wider._emergency_mw = self._emergency_mw + added_mw(~intact)[: len(self._emergency_mw)]
        return wider

    def moved(self, changes_mw: Floats) -> Self:
        """A copy whose quantities start from values that are higher by these changes."""
        other = copy(self)
        other._base_mw = self._base_mw + changes_mw
        other.rise_mw, other.fall_mw = self.rise_mw - changes_mw, self.fall_mw - changes_mw
        return other

    def within(self, low_mw: Floats, high_mw: Floats) -> LimitTable:
        """All limits that can be broken while each quantity's change stays within its range.

        A contingency that is never a branch's worst is left out.
        """
        low_mw, high_mw = bounded(low_mw, high_mw)
        after = self._after_contingencies(low_mw, high_mw)
        return self.table(np.concatenate([self._passed(low_mw, high_mw, UNREACHABLE_MW), after]))

    def excesses(self, changes_mw: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of keys with their excess in each column of changes.

        They hold every limit that some column breaks, unless another contingency is worse for that
        branch.
        """
        low_mw, high_mw = ranges_of(changes_mw)
        over = np.flatnonzero(high_mw > self.rise_mw + ROUNDING_MW)
        under = np.flatnonzero(low_mw < self.fall_mw - ROUNDING_MW)
        if len(over) or len(under):
            above_mw = changes_mw[over] - self.rise_mw[over, None]
            below_mw = self.fall_mw[under, None] - changes_mw[under]
            yield np.append(2 * over, 2 * under + 1), np.concatenate([above_mw, below_mw])
        keys = self._after_contingencies(low_mw, high_mw)
        step = max(1, _MOST_CELLS // changes_mw.shape[1])
        for start in range(0, len(keys), step):
            seconds_left()
            contingency, branch, side = self.decode(block := keys[start : start + step])
            pair, lost, weights = self._outage_factors.terms(contingency, branch)
            added_mw = weights[:, None] * (changes_mw[lost] + self._base_mw[lost, None])
            if len(pair) > len(block):
                added_mw = np.add.reduceat(added_mw, np.flatnonzero(np.diff(pair, prepend=-1)))
            added_mw += changes_mw[branch] + self._base_mw[branch, None]
            yield block, added_mw * (1 - 2 * side)[:, None] - self._emergency_mw[branch, None]

    def _passed(self, low_mw: Floats, high_mw: Floats, by_mw: float = 0.0) -> Ints:
        """The keys of the falls and rises that changes in these ranges pass by more than this."""
        is_passed = np.empty((self._count, 2), dtype=bool)
        is_passed[:, 0] = high_mw - self.rise_mw > by_mw
        is_passed[:, 1] = self.fall_mw - low_mw > by_mw
        return np.flatnonzero(is_passed)

    def _after_contingencies(self, low_mw: Floats, high_mw: Floats) -> Ints:
        if not self.outages:
            return np.zeros(0, dtype=np.int64)
        base_mw = self._base_mw
        return self.outages.within(base_mw + low_mw, base_mw + high_mw, self._emergency_mw)
