"""Proves many points inside at once: proposes a redispatch for each, then checks it.

A point is admitted only with a redispatch that keeps the reserves, the balances and every limit
in double precision. What goes wrong in the proposing costs time and never a verdict.
"""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.region.centre import Centre
from gridpab.region.constraints import Constraints
from gridpab.region.limits import without
from gridpab.region.pools import Pools
from gridpab.region.proposer import Proposer
from gridpab.region.verifier import Verifier

_MOST_POOLS = 48
_MOST_WATCHED = 300
_MOST_LEARNT_AT_ONCE = 30
_WORTH_POOLING = 100


class Admission:
    """Proposals heed only the watched limits: those that an earlier proposal broke."""

    def __init__(self, constraints: Constraints, centre: Centre) -> None:
        self._constraints, self._centre = constraints, centre
        self.watched: Ints = centre.binding
        self._single = _Stage(constraints, Pools.of_each_lever(constraints))
        self._pooled: _Stage | None = None
        self._watched_when_pooled = 0

    def watch(self, keys: Ints) -> None:
        new = without(keys, self.watched)
        if len(new):
            self.watched = np.concatenate([self.watched, new])[-_MOST_WATCHED:]

    def repool(self, count: int) -> None:
        """Pools the levers anew if `count` points are to come and enough has been learnt."""
        outgrown = len(self.watched) > 1.3 * self._watched_when_pooled
        if count < _WORTH_POOLING or not (self._pooled is None or outgrown):
            return
        if len(self._single.pools.size_mw) > _MOST_POOLS:
            effects = self._constraints.rows(self.watched).levers
            pools = Pools.of_similar_levers(self._constraints, effects, _MOST_POOLS)
            self._pooled = _Stage(self._constraints, pools)
            self._watched_when_pooled = len(self.watched)

    def misses(self, errors_mw: Floats, steps: int, *, pooled: bool) -> Floats:
        """For each row: 0 when it is proven inside; -1 when its proposal broke a limit that was
        not watched, and may now be; else a measure of how far the proposal fell short."""
        stage = self._pooled if pooled and self._pooled else self._single
        columns_mw = np.ascontiguousarray(errors_mw.T)
        start = stage.pools.shares_of(self._centre.redispatch_mw)
        shares, misses = stage.proposer(self.watched).propose(start, columns_mw, steps)
        surplus_mw = self._constraints.plant_balance @ columns_mw
        shares, balanced = stage.pools.balanced(shares, surplus_mw)
        hopeful = np.flatnonzero((misses == 0) & balanced & np.isfinite(shares.sum(axis=0)))
        misses = np.fmax(misses, 1e-9)
        if len(hopeful):
            broken = stage.verifier.worst(shares.take(hopeful, 1), columns_mw.take(hopeful, 1))
            misses[hopeful[broken < 0]] = 0
            unwatched = np.flatnonzero(broken >= 0)
            unwatched = unwatched[~np.isin(broken[unwatched], self.watched)]
            misses[hopeful[unwatched]] = -1
            keys, counts = np.unique(broken[unwatched], return_counts=True)
            self.watch(keys[np.argsort(-counts)[:_MOST_LEARNT_AT_ONCE]])
        return misses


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
