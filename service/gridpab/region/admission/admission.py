"""Proves many points inside at once: proposes a redispatch for each, then checks it.

A point is admitted only with a redispatch that keeps the reserves, the balances and every limit
in double precision. What goes wrong in the proposing costs time and never a verdict.
"""

from collections.abc import Iterator

import numpy as np

from gridpab.arrays import Floats, Ints, Singles
from gridpab.model.constraints import Constraints
from gridpab.model.limits import without
from gridpab.region.admission.extent import Extent
from gridpab.region.admission.notebook import Notebook
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.proposer import Proposer
from gridpab.region.admission.verifier import Verifier
from gridpab.region.centre import Centre

_MOST_POOLS = 48
_MOST_WATCHED = 300
_MOST_LEARNT_AT_ONCE = 30
_WORTH_POOLING = 100
# Batches that fit the processor's cache also spare the allocator fresh pages.
_BATCH_CELLS = 200_000
_SMALLEST_BATCH = 2000
# There, the verifier does best when it can sort many points by how wild they are.
_BATCH_WITH_CONTINGENCIES = 20_000


class Admission:
    """Proposals heed only the watched limits: those that an earlier proposal broke."""

    def __init__(self, constraints: Constraints, centre: Centre) -> None:
        self._constraints, self._centre = constraints, centre
        self.watched: Ints = centre.binding
        self.notebook = Notebook()
        self._expected: Extent | None = None
        self._single = _Stage(constraints, Pools.of_each_lever(constraints))
        self._pooled: _Stage | None = None
        self._watched_when_pooled = 0
        pools = min(constraints.lever_count, _MOST_POOLS)
        self._batch = max(_SMALLEST_BATCH, _BATCH_CELLS // (pools + constraints.error_count))
        if constraints.limits.has_contingencies:
            self._batch = _BATCH_WITH_CONTINGENCIES

    def batches(self, rows: Ints) -> list[Ints]:
        count = -(-len(rows) // self._batch)
        return np.array_split(rows, count) if count > 1 else [rows]

    def expect(self, errors_mw: Floats) -> None:
        """Announces the rows to come, so that one screening of the limits serves all batches."""
        if len(errors_mw) >= _WORTH_POOLING:
            box = Extent.around_rows(errors_mw)
            self._expected = box | self._expected if self._expected else box
            # With contingencies, a guess that fails costs more to check than the others save.
            if not self._constraints.limits.has_contingencies:
                self.notebook.make_room(len(errors_mw))

    def watch(self, keys: Ints) -> None:
        new = without(keys, self.watched)
        if len(new):
            self.watched = np.concatenate([self.watched, new])[-_MOST_WATCHED:]

    def repool(self, count: int) -> None:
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

    def readmitted(self, earlier: Notebook, errors_mw: Floats, rows: Ints) -> Iterator[Ints]:
        """Batches of the rows that their redispatch at an earlier base point still serves."""
        self.repool(len(rows))
        stage = self._pooled or self._single
        for batch, shares in earlier.guesses(errors_mw, rows, stage.pools, self._batch):
            points_mw = errors_mw.take(batch, axis=0)
            yield batch[self._checked(stage, points_mw, shares, np.zeros(len(batch))) == 0]

    def misses(self, errors_mw: Floats, steps: int, *, pooled: bool) -> Floats:
        """For each row: 0 when it is proven inside; -1 when its proposal broke a limit that was
        not watched, and may now be; else a measure of how far the proposal fell short."""
        stage = self._pooled if pooled and self._pooled else self._single
        start = stage.pools.shares_of(self._centre.redispatch_mw)
        shares, misses = stage.proposer(self.watched).propose(start, errors_mw.T, steps)
        return self._checked(stage, errors_mw, shares, misses)

    def _checked(
        self, stage: "_Stage", errors_mw: Floats, shares: Floats | Singles, misses: Floats
    ) -> Floats:
        surplus_mw = self._constraints.error_balance @ errors_mw.T
        shares, balanced = stage.pools.balanced(shares, surplus_mw)
        hopeful = np.flatnonzero((misses == 0) & balanced & np.isfinite(shares.sum(axis=0)))
        misses = np.fmax(misses, 1e-9)
        if not len(hopeful):
            return misses
        if len(hopeful) < len(misses):
            shares, errors_mw = shares.take(hopeful, axis=1), errors_mw.take(hopeful, axis=0)
        broken = stage.verifier.worst(shares, errors_mw.T, self._expected)
        self.notebook.note(stage.pools, errors_mw, shares, broken < 0)
        misses[hopeful[broken < 0]] = 0
        if len(unwatched := np.flatnonzero(broken >= 0)):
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
