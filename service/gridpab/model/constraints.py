"""The constraints (2)-(6) of the paper, as changes from the base point.

    lower_mw <= y <= upper_mw                                   levers: (2), (5), (6)
    lever_balance @ y + error_balance @ w == deficit_mw         one row per island: (3)
    rows.levers @ y + rows.errors @ w <= rows.headroom_mw       limits, by key: (4)

y is the redispatch and w the forecast error. There can be millions of limits, so they are found
by asking which ones a dispatch breaks.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import SolveError
from gridpab.grid.response import Response
from gridpab.grid.sparse_rows import SparseRows
from gridpab.lazy import lazy
from gridpab.model.breaches import NO_KEYS, Allowance, BreachFinder
from gridpab.model.controls import Levers
from gridpab.model.effects import BLOCK, LimitRows, Sensitivities
from gridpab.model.facet import NEGLIGIBLE, OUTSIDE_MW, Facet
from gridpab.model.injections import UncertainInjections
from gridpab.model.limits import Limits

# Near a voltage collapse, losses can take nearly all of a further MW.
_LEAST_DELIVERED = 0.05


class Constraints:
    """They never change. `islands` holds the topology's island for each row of the balances.

    `deficit_mw` is given for each of the topology's islands, and kept for each row. `respond`
    gives the flows' response to the patterns of the levers and errors.
    """

    def __init__(
        self,
        respond: Callable[[SparseRows], Response],
        levers: Levers,
        injections: UncertainInjections,
        limits: Limits,
        deficit_mw: Floats,
    ) -> None:
        self.levers, self.injections, self._all_islands = levers, injections, len(deficit_mw)
        self.lever_count, self.error_count = len(levers.cost), len(injections.id)
        self._patterns = SparseRows.stacked(levers.pattern, injections.pattern)
        self._flows = flows = respond(self._patterns)
        # (2), (5), (6)
        self.lower_mw, self.upper_mw = levers.lower_mw, levers.upper_mw
        # (3). An island with a deficit has its row even if nothing there can move.
        has_row = deficit_mw != 0
        has_row[flows.islands] = True
        self.islands: Ints = has_row.nonzero()[0]
        self.island_count = len(self.islands)
        self.deficit_mw: Floats = deficit_mw[self.islands]
        self.balance: Floats = np.zeros((self.island_count, flows.balance.shape[1]))
        self.balance[self.islands.searchsorted(flows.islands)] = flows.balance
        self.lever_balance: Floats = self.balance[:, : self.lever_count]
        self.error_balance: Floats = self.balance[:, self.lever_count :]
        # (4)
        self.limits, self.sides = limits, limits.sides
        self._sensitivities = Sensitivities(flows, levers.cost, limits)
        self.changes_mw = self._sensitivities.changes_mw

    def rows(self, keys: Ints) -> LimitRows:
        return self._sensitivities.rows(keys)

    def eased(self, keys: Ints, extra_mw: Floats) -> "Constraints":
        """A copy with limits wider by a trace, where a base point's rounding leaves no room."""
        _require_a_trace(extra_mw)
        return self.replaced(self.limits.eased(keys, extra_mw), self.deficit_mw)

    def balanced_at(self, redispatch_mw: Floats, error_mw: Floats) -> "Constraints":
        """A copy whose deficits this dispatch meets, where it misses them only by rounding."""
        _require_a_trace(surplus_mw := self.surplus_mw(redispatch_mw, error_mw))
        return self.replaced(self.limits, self.deficit_mw + surplus_mw)

    def from_the_forecasts(self) -> "Constraints":
        """These were built around the schedule. In the result, errors count from the forecasts."""
        if not (withheld_mw := -self.injections.scheduled_error_mw).any():
            return self
        changes_mw = self.changes_mw(np.zeros((self.lever_count, 1)), withheld_mw[:, None])[:, 0]
        deficit_mw = self.deficit_mw - self.error_balance @ withheld_mw
        return self.replaced(self.limits.moved(changes_mw), deficit_mw)

    def replaced(self, limits: Limits, deficit_mw: Floats) -> "Constraints":
        by_island_mw = np.bincount(self.islands, deficit_mw, self._all_islands).astype(float)
        return Constraints(
            lambda _: self._flows, self.levers, self.injections, limits, by_island_mw
        )

    def surplus_mw(self, redispatch_mw: Floats, error_mw: Floats) -> Floats:
        """By how much this dispatch passes each balance."""
        return self.balance @ np.append(redispatch_mw, error_mw) - self.deficit_mw

    def with_levers(self, levers: Levers) -> "Constraints":
        """A copy for the same levers within other bounds. It shares the limits written out."""
        other = copy(self)
        other.levers, other.lower_mw, other.upper_mw = levers, levers.lower_mw, levers.upper_mw
        vars(other).pop("_freedom", None)
        return other

    @lazy
    def supplied_island(self) -> Ints:
        """The island to which each lever adds MW for MW, less losses; else `island_count`."""
        lossless, balance = self._flows.lossless[:, : self.lever_count], self.lever_balance
        supplies = (np.count_nonzero(lossless, axis=0) == 1) & (lossless.sum(axis=0) == 1)
        supplies &= balance.sum(axis=0) > _LEAST_DELIVERED
        return np.where(supplies, balance.argmax(axis=0), self.island_count)

    @lazy
    def exchange(self) -> float:
        """The most MW of error that a MW of a lever can make up for. Losses take it above 1."""
        if self._flows.balance is self._flows.lossless:
            return 1.0
        least = np.abs(self.error_balance).sum(axis=0).min().clip(_LEAST_DELIVERED)
        return float(np.abs(self.lever_balance).max(initial=least) / least)

    @lazy
    def lever_family(self) -> Ints:
        """Equal for the levers that supply one island. Any other lever is a family of its own."""
        island = self.supplied_island
        return np.where(island < self.island_count, island, island + np.arange(self.lever_count))

    def inherit(self, earlier: "Constraints") -> bool:
        """For the same topology and quantities. True if the levers and errors are alike too."""
        same_split = self.lever_count == earlier.lever_count
        alike = same_split and np.array_equal(self.islands, earlier.islands)
        return alike and self._patterns.equals(earlier._patterns)

    def responds_as(self, other: "Constraints") -> bool:
        """Whether like inputs move the flows alike, which in AC they do at one dispatch only."""
        return self._flows.basis is other._flows.basis

    def can_move(self, rows: LimitRows) -> Bools:
        """False for a limit that no balanced change affects, such as a line to a fixed load."""
        movable, balances = self._freedom
        effects = rows.matrix * movable
        unexplained = effects - effects @ balances @ balances.T
        return np.asarray((np.abs(unexplained) > NEGLIGIBLE / 2).any(axis=1))

    @lazy
    def _freedom(self) -> tuple[Bools, Floats]:
        """Which levers and errors can move, and orthonormal columns that span their balances."""
        movable = np.append(self.upper_mw > self.lower_mw, np.ones(self.error_count, dtype=bool))
        axes = (self.balance * movable).T
        if self.island_count == 1 and (size := np.sqrt(axes[:, 0] @ axes[:, 0])) > NEGLIGIBLE:
            return movable, axes / size
        axes, sizes, _ = np.linalg.svd(axes, full_matrices=False)
        return movable, axes[:, sizes > NEGLIGIBLE]

    def reachable(self, low_mw: Floats, high_mw: Floats) -> Ints:
        """Keys of all limits that can bind for errors in this box; the rest can be ignored."""
        least_mw, most_mw = np.r_[self.lower_mw, low_mw], np.r_[self.upper_mw, high_mw]
        half_mw, split = (most_mw - least_mw) / 2, self.lever_count
        net = self.balance.sum(axis=0)
        back = half_mw * net / (half_mw @ net**2 or 1)

        def changes_mw(moves_mw: Floats, total_mw: float = 0.0) -> Floats:
            # The net injections have a known sum, so all may be taken back in any one pattern.
            # This one keeps the choice of reference bus from inflating the bounds.
            moves_mw = moves_mw - np.outer(back, net @ moves_mw - total_mw)
            return self.changes_mw(moves_mw[:split], moves_mw[split:])

        middle_mw = changes_mw((least_mw + half_mw)[:, None], self.deficit_mw.sum())[:, 0]
        reach_mw = np.zeros(len(middle_mw))
        for start in range(0, len(half_mw), BLOCK):
            each = np.eye(len(half_mw), BLOCK, -start) * half_mw[:, None]
            reach_mw += np.abs(changes_mw(each)).sum(axis=1)
        return self.limits.within(middle_mw - reach_mw, middle_mw + reach_mw).keys

    def breaches(self, points_mw: Floats, most: int = 1, spare_mw: float = 0.0) -> Ints:
        """For each row of levers and then errors, the keys of the `most` limits that it passes
        most, worst first and padded with -1. A quantity has one for each side at most.

        A limit counts from `spare_mw` short of it. A row that is not finite gets some key. A row
        has none only if it keeps every limit; once it has one, weak contingencies may be missed.
        """
        return self._finder.breaches(points_mw, most, spare_mw)

    def violated(
        self,
        redispatch_mw: Floats,
        error_mw: Floats,
        most: int = 10,
        known: Ints | None = None,
        spare_mw: float = 0.0,
        allowed_mw: Allowance | None = None,
    ) -> Ints:
        """Keys of some limits that this breaks, worst first; none only if it breaks no new one.
        The worst of all may be missing, so one that is merely near can hide one that is broken.

        `allowed_mw` says by how much each limit may be passed, which must be alike for a
        `Limits.group` by rating. Where a side's worst contingency is `known`, so are its others,
        and likewise for the tangents and ends of a branch with AC flows.
        """
        point_mw, known = (
            np.concatenate([redispatch_mw, error_mw]),
            NO_KEYS if known is None else known,
        )
        return self._finder.violated(point_mw, most, known, spare_mw, allowed_mw)

    @lazy
    def _finder(self) -> BreachFinder:
        return BreachFinder(self._flows, self.levers.cost, self.limits)

    def combine(self, keys: Ints, weights: Floats, balance: Floats) -> Facet:
        """The inequality that these multipliers prove: equation (8) for one u."""
        return self.combine_each(keys, weights[None], balance[None])[0]

    def combine_each(self, keys: Ints, weights: Floats, balance: Floats) -> list[Facet]:
        """As `combine`, for each row of `weights` with that of `balance`."""
        scale = np.maximum(weights.max(axis=1, initial=0), np.abs(balance).max(axis=1))[:, None]
        scale[scale == 0] = 1
        counts = weights > NEGLIGIBLE * scale
        used = np.flatnonzero(counts.any(axis=0))
        used = used[np.argsort(keys[used])]
        rows, counts = self.rows(keys[used]), counts[:, used]
        weights = weights[:, used] * counts
        coefficients = weights @ rows.errors + balance @ self.error_balance
        prices = weights @ rows.levers + balance @ self.lever_balance
        most_mw = weights @ rows.headroom_mw + balance @ self.deficit_mw
        most_mw -= np.minimum(prices * self.lower_mw, prices * self.upper_mw).sum(axis=1)
        prices[np.abs(prices) < NEGLIGIBLE * scale] = 0
        size = np.abs(coefficients).max(axis=1, keepdims=True)
        if len(flat := np.flatnonzero(size < NEGLIGIBLE * scale)):
            coefficients[flat], size[flat] = 0, scale[flat]
        quantity = rows.keys % self.sides // 2
        by_quantity = weights @ (quantity[:, None] == quantity)
        largest = np.abs(np.concatenate([by_quantity, balance, prices], axis=1)).max(axis=1)
        return [
            Facet(rows.keys[own], all_weights[own], *rest)
            for own, all_weights, *rest in zip(
                counts,
                weights / size,
                balance / size,
                prices / size,
                coefficients / size,
                (most_mw / size[:, 0]).tolist(),
                (largest / size[:, 0]).tolist(),
                strict=True,
            )
        ]

    def with_limit(self, facet: Facet) -> Facet:
        """The facet with the limit that its multipliers prove here, wherever they were found."""
        rows = self.rows(facet.keys)
        prices = facet.weights @ rows.levers + facet.balance @ self.lever_balance
        least_mw = np.minimum(prices * self.lower_mw, prices * self.upper_mw).sum()
        most_mw = facet.weights @ rows.headroom_mw + facet.balance @ self.deficit_mw
        return replace(facet, limit_mw=float(most_mw - least_mw))


def _require_a_trace(given_mw: Floats) -> None:
    """Points are checked against what was eased, so more than a trace would pass real overloads."""
    if not (most_mw := np.abs(given_mw).max(initial=0)) <= 2 * OUTSIDE_MW:
        raise SolveError(
            f"a limit would have to give {most_mw:.3g} MW, which is more than rounding"
        )
