"""Proves many points inside at once: proposes a redispatch for each, then checks it.

A point is admitted only with a redispatch that keeps the reserves, the balances and every limit,
rounding allowed for. What goes wrong in the proposing costs time and never a verdict.

Each way of proposing takes rows of errors and gives a miss for each: 0 when it is proven inside;
-1 when its proposal broke a limit that was not watched, and may now be; and else a measure of how
far the proposal fell short.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Floats, Ints, Singles
from gridpab.model.constraints import Constraints
from gridpab.model.limits import without
from gridpab.region.admission.centred import CentredProposer
from gridpab.region.admission.extent import Extent
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.proposer import Proposer
from gridpab.region.admission.rule import Rule
from gridpab.region.admission.verifier import Verifier
from gridpab.region.centre import Centre

_MOST_POOLS = 48
_MOST_WATCHED = 500
_MOST_LEARNT_AT_ONCE = 60
_POINTS_LEARNT_FROM = 12
_MOST_CENTRINGS = 6
_WORTH_POOLING = 100
_WORTH_A_RULE = 40
_WORTH_CENTRING = 4
# A rule takes a sparse solve for each error whenever a limit is learnt; pools share theirs.
_MOST_ERRORS_FOR_A_RULE = 48
# With this many limits binding, pools have too little freedom to keep them.
_CONGESTED = 48
_LARGE_FLEET = 500
_POOLED_STEPS, _LEVER_STEPS, _CENTRED_STEPS = 10, 100, 80
# Batches that fit the processor's cache also spare the allocator fresh pages.
_BATCH_CELLS = 200_000
_SMALLEST_BATCH = 2000
# There, the verifier does best when it can sort many points by how wild they are.
_BATCH_WITH_CONTINGENCIES = 20_000


class Way(NamedTuple):
    """A way of proposing. Fewer points than `fewest_retried` are left to the next way.

    `prepare` is told how many points are to come, and takes in what was learnt if that pays.
    """

    misses: Callable[[Floats], Floats]
    batch: int
    fewest_retried: int
    prepare: Callable[[int], None]


class Admission:
    """Proposals heed only the watched limits: those that an earlier proposal broke."""

    def __init__(self, constraints: Constraints, centre: Centre) -> None:
        self._constraints, self._centre = constraints, centre
        self.watched: Ints = centre.binding
        self._expected: Extent | None = None
        self._single = _Stage(constraints, Pools.of_each_lever(constraints))
        self._pooled: _Stage | None = None
        self._watched_when_pooled = 0
        self._typical_mw = centre.error_mw[None]
        self._centred: tuple[Ints, CentredProposer] | None = None
        self._rule: Rule | None = None
        self._is_congested = len(centre.binding) > _CONGESTED or centre.lps > 0

    def ways(self, errors_mw: Floats, waiting: Callable[[], Ints]) -> Iterator[Way]:
        """The cheapest first. Each is chosen for the rows that are `waiting` by then."""
        constraints, levers = self._constraints, len(self._single.pools.size_mw)
        errors, count = constraints.error_count, len(waiting())
        suits_a_rule = errors <= _MOST_ERRORS_FOR_A_RULE or self._is_congested
        if has_rule := bool(levers and suits_a_rule and (self._rule or count >= _WORTH_A_RULE)):
            if count >= _WORTH_A_RULE:
                self._typical_mw = _sample(errors_mw, waiting())
            retried = max(_WORTH_A_RULE, count // 25)
            yield Way(self._by_rule, self._batch(errors), retried, self._renew_rule)
        # After a rule, pools pay only for more points than their effects take to compute.
        worth = _WORTH_POOLING + errors + _MOST_POOLS if has_rule else 0
        if len(waiting()) >= worth and not (has_rule and self._is_congested):
            batch = self._batch(min(levers, _MOST_POOLS) + errors)
            yield Way(self._by_pools, batch, 1, self._repool)
        # From the analytic centre, a large fleet takes too many steps to come within its bounds.
        if levers > _LARGE_FLEET and not self._is_congested and len(waiting()) >= _WORTH_CENTRING:
            yield Way(self._by_levers, self._batch(levers + errors), 1, lambda _: None)
        if levers and len(waiting()) >= _WORTH_CENTRING:
            if self._centred is None:
                self._typical_mw = _sample(errors_mw, waiting())
            batch = max(64, _BATCH_CELLS // levers)
            yield Way(self._from_the_centre, batch, 2 * _WORTH_CENTRING, self._recentre)

    def _batch(self, width: int) -> int:
        if self._constraints.limits.has_contingencies:
            return _BATCH_WITH_CONTINGENCIES
        return max(_SMALLEST_BATCH, _BATCH_CELLS // width)

    def expect(self, errors_mw: Floats) -> None:
        """Announces the rows to come, so that one screening of the limits serves all batches."""
        if len(errors_mw) >= _WORTH_POOLING:
            box = Extent.around_rows(errors_mw)
            self._expected = box | self._expected if self._expected else box

    def watch(self, keys: Ints) -> None:
        new = without(keys, self.watched)
        if len(new):
            self.watched = np.concatenate([self.watched, new])[-_MOST_WATCHED:]

    def _repool(self, count: int) -> None:
        """Pools the levers anew if `count` points are to come and enough has been learnt."""
        outgrown = len(self.watched) > 1.3 * self._watched_when_pooled
        # New pools cost about as much as checking this many points one by one.
        worth = _WORTH_POOLING + (self._constraints.error_count + _MOST_POOLS) * bool(self._pooled)
        if count < worth or not (self._pooled is None or outgrown):
            return
        if len(self._single.pools.size_mw) > _MOST_POOLS:
            effects = self._constraints.rows(self.watched).levers
            pools = Pools.of_similar_levers(self._constraints, effects, _MOST_POOLS)
            self._pooled = _Stage(self._constraints, pools)
            self._watched_when_pooled = len(self.watched)

    def _renew_rule(self, count: int) -> None:
        if count >= _WORTH_A_RULE and self._is_outdated:
            self._recentre(count)
            self._rule = None

    def _by_rule(self, errors_mw: Floats) -> Floats:
        if self._rule is None:
            self._rule = Rule(self._constraints, self._single.pools, *self._proposer.rule())
        rule = self._rule
        misses, broken = rule.check(errors_mw, self._expected)
        return self._learn(errors_mw, misses, broken, lambda at: rule.redispatch_mw(errors_mw[at]))

    def _by_pools(self, errors_mw: Floats) -> Floats:
        return self._pro_rata(self._pooled or self._single, errors_mw, _POOLED_STEPS)

    def _by_levers(self, errors_mw: Floats) -> Floats:
        return self._pro_rata(self._single, errors_mw, _LEVER_STEPS)

    def _pro_rata(self, stage: "_Stage", errors_mw: Floats, steps: int) -> Floats:
        start = stage.pools.shares_of(self._centre.redispatch_mw)
        shares, misses = stage.proposer(self.watched).propose(start, errors_mw.T, steps)
        return self._checked(stage, errors_mw, shares, misses)

    def _from_the_centre(self, errors_mw: Floats) -> Floats:
        shares, misses = self._proposer.propose(errors_mw.T, _CENTRED_STEPS)
        return self._checked(self._single, errors_mw, shares, misses)

    @property
    def _is_outdated(self) -> bool:
        return self._centred is None or self._centred[0] is not self.watched

    def _recentre(self, _count: int) -> None:
        constraints, pools = self._constraints, self._single.pools
        for _ in range(_MOST_CENTRINGS * self._is_outdated):
            rows = constraints.rows(self.watched)
            proposer = CentredProposer(constraints, pools, rows, self._typical_mw)
            self._centred = self.watched, proposer
            redispatch_mw = pools.redispatch_mw(proposer.shares[:, None])[:, 0]
            self.watch(constraints.violated(redispatch_mw, proposer.error_mw, 100, self.watched))
            if not self._is_outdated:
                break

    @property
    def _proposer(self) -> CentredProposer:
        assert self._centred
        return self._centred[1]

    def _checked(
        self, stage: "_Stage", errors_mw: Floats, shares: Floats | Singles, misses: Floats
    ) -> Floats:
        surplus_mw = self._constraints.error_balance @ errors_mw.T
        exact, balanced = stage.pools.balanced(shares, surplus_mw)
        hopeful = np.flatnonzero((misses == 0) & balanced & np.isfinite(exact.sum(axis=0)))
        misses, broken = np.fmax(misses, 1e-9), np.full(len(misses), -1)
        if len(hopeful):
            misses[hopeful], kept, kept_mw = 0, exact, errors_mw
            if len(hopeful) < len(misses):
                kept, kept_mw = exact.take(hopeful, axis=1), errors_mw.take(hopeful, axis=0)
            broken[hopeful] = stage.verifier.worst(kept, kept_mw.T, self._expected)
        redispatch_mw = stage.pools.redispatch_mw
        return self._learn(errors_mw, misses, broken, lambda at: redispatch_mw(exact[:, at]))

    def _learn(
        self,
        errors_mw: Floats,
        misses: Floats,
        broken: Ints,
        redispatch_of: Callable[[Ints], Floats],
    ) -> Floats:
        """Marks the points whose proposal is `broken`, and watches the limits that it broke."""
        if not len(failed := np.flatnonzero(broken >= 0)):
            return misses
        misses[failed] = 1e-9
        failed = failed[~np.isin(broken[failed], self.watched)]
        misses[failed] = -1
        keys, counts = np.unique(broken[failed], return_counts=True)
        self.watch(keys[np.argsort(-counts)[:_MOST_LEARNT_AT_ONCE]])
        if len(failed) > _WORTH_A_RULE:
            # A point's worst limit hides its others, and each would take a round to find.
            some, limits = failed[:: len(failed) // _POINTS_LEARNT_FROM], self._constraints.limits
            changes_mw = self._constraints.changes_mw(redispatch_of(some), errors_mw[some].T)
            for keys, excess_mw in limits.excesses(changes_mw):
                peak_mw = excess_mw.max(axis=1)
                worst_first = np.argsort(-peak_mw)[: np.count_nonzero(peak_mw > 0)]
                self.watch(limits.one_per_quantity(keys[worst_first])[:_MOST_LEARNT_AT_ONCE])
        return misses


def _sample(errors_mw: Floats, rows: Ints) -> Floats:
    return errors_mw.take(rows[:: 1 + len(rows) // 128], axis=0)


class _Stage:
    def __init__(self, constraints: Constraints, pools: Pools) -> None:
        self._constraints, self.pools = constraints, pools
        self.verifier = Verifier(constraints, pools)
        self._proposer: tuple[Ints, Proposer] | None = None

    def proposer(self, watched: Ints) -> Proposer:
        if self._proposer is None or self._proposer[0] is not watched:
            rows = self._constraints.rows(watched)
            self._proposer = watched, Proposer(self._constraints, self.pools, rows)
        return self._proposer[1]
