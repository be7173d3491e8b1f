"""Checks pooled redispatches against every limit.

Cheap bounds clear most quantities for whole batches; whatever they cannot clear is computed in
double precision.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridpab.arrays import Floats, Ints, Singles
from gridpab.lazy import lazy
from gridpab.model.ac.limits import AcLimits
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission.extent import Extent
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.sieve import Sieve

_CHUNK_CELLS = 250_000
_CHUNK_POINTS = 500
_FIRST_CHUNK_ENDS = (30, 120)
_MOST_DENSE_POOLS = 256


class Verifier:
    """A point is a column of shares above its errors.

    With `feedback`, levers x errors, the errors move the levers too.
    """

    def __init__(
        self, constraints: Constraints, pools: Pools, feedback: Floats | None = None
    ) -> None:
        self._constraints, self._pools, self._limits = constraints, pools, constraints.limits
        self._feedback, self._points_seen = feedback, 0
        self._sieve: Sieve | None = None

    def worst(self, shares: Floats, errors_mw: Floats, expected: Extent | None = None) -> Ints:
        """For each column, the key of a limit that it breaks badly, or -1 for none.

        `expected` bounds the errors of later calls, so that one sieve can serve them all.
        """
        limits, count = self._limits, shares.shape[1]
        self._points_seen += count
        # A point costs one sparse solve, and so does each column of the dense effects.
        if self._points_seen < len(shares) + len(errors_mw) or len(shares) > _MOST_DENSE_POOLS:
            step = max(32, _CHUNK_CELLS // len(limits.rise_mw))
            parts = [slice(start, start + step) for start in range(0, count, step)]
            moves = (self._dispatch(shares[:, at], errors_mw[:, at]) for at in parts)
            return np.concatenate([limits.worst(self._constraints.changes_mw(*m)) for m in moves])

        worst = np.full(count, -1)
        points = np.empty((len(shares) + len(errors_mw), count), dtype=np.float32)
        points[: len(shares)], points[len(shares) :] = shares, errors_mw
        for columns, keys in self._doubts(points, expected):
            if isinstance(limits, AcLimits) and not limits.has_contingencies:
                changes_of = partial(self._changes_mw, shares[:, columns], errors_mw[:, columns])
                worst[columns] = limits.worst_among(keys, changes_of, len(columns))
                continue
            of_pools, of_errors, at_floor_mw, headroom_mw = self._written_out(keys)
            excess_mw = of_pools @ shares[:, columns] + of_errors @ errors_mw[:, columns]
            excess_mw += (at_floor_mw - headroom_mw)[:, None]
            broken = excess_mw.max(axis=0) > ROUNDING_MW
            worst[columns[broken]] = keys[excess_mw[:, broken].argmax(axis=0)]
        return worst

    def _dispatch(self, shares: Floats, errors_mw: Floats) -> tuple[Floats, Floats]:
        redispatch_mw = self._pools.redispatch_mw(shares)
        if self._feedback is not None:
            redispatch_mw += self._feedback @ errors_mw
        return redispatch_mw, errors_mw

    def _changes_mw(self, shares: Floats, errors_mw: Floats, rows: Ints) -> Floats:
        of_pools, at_floor_mw = self._lever_effects
        of_errors = self._error_effects[rows]
        return np.asarray(of_pools[rows] @ shares + of_errors @ errors_mw + at_floor_mw[rows, None])

    def _written_out(self, keys: Ints) -> list[Floats]:
        """For each limit: the effects of pools, plants and the pools' floor, and its headroom."""
        limits, (of_pools, at_floor_mw) = self._limits, self._lever_effects
        parts = of_pools, self._error_effects, at_floor_mw
        if limits.has_contingencies:
            table = limits.table(keys)
            return [*(table.weights @ each for each in parts), table.headroom_mw]
        quantities, sign, headroom_mw = limits.intact(keys)
        return [*((each[quantities].T * sign).T for each in parts), headroom_mw]

    def _doubts(self, points: Singles, expected: Extent | None) -> Iterator[tuple[Ints, Ints]]:
        """Groups of columns, each with the keys of the limits not shown to hold for it."""
        if self._limits.has_contingencies:
            yield from self._doubts_after_outages(points)
            return
        sieve, box = self._sieve, Extent.around(points)
        if sieve is None or box not in sieve.box or points.shape[1] > 3 * sieve.sample_count:
            # A few stray points get a sieve of their own, and leave the well-fitted one alone.
            keeps = sieve is None or 2 * points.shape[1] > sieve.sample_count
            if keeps and expected:
                shares = np.zeros(len(self._pools.size_mw), dtype=np.float32)
                box |= Extent(np.append(shares, expected.low), np.append(shares + 1, expected.high))
            at_floor_mw = self._lever_effects[1]
            limits_mw = self._limits.fall_mw - at_floor_mw, self._limits.rise_mw - at_floor_mw
            sieve = Sieve(box, points, self._singles[:, :-1], *limits_mw)
            if keeps:
                self._sieve = sieve
        columns, keys = sieve.doubts(points)
        if len(columns):
            yield columns, keys

    def _doubts_after_outages(self, points: Singles) -> Iterator[tuple[Ints, Ints]]:
        """Any flow can move to any branch, so here all are computed, for like points together."""
        effects = self._singles.T
        errors_mw = points[-self._constraints.error_count :]
        points = np.vstack([points, np.ones(points.shape[1], dtype=np.float32)])
        rounding_mw = np.abs(self._singles) @ Extent.around(points).rounding()
        spare_mw = float(rounding_mw.max()) * self._limits.amplification
        order = np.argsort(-np.einsum("ij,ij->j", errors_mw, errors_mw))
        # The wildest points bring most limits into play, so they go in the smallest groups.
        ends = [*_FIRST_CHUNK_ENDS, *range(_CHUNK_POINTS, len(order), _CHUNK_POINTS)]
        room_mw = np.empty((min(len(order), _CHUNK_POINTS), effects.shape[1]), dtype=np.float32)
        for part in filter(len, np.split(order, ends)):
            changes_mw = np.matmul(points.take(part, axis=1).T, effects, out=room_mw[: len(part)])
            for keys, excess_mw in self._limits.excesses(changes_mw.T, spare_mw):
                near = excess_mw > -spare_mw
                if near.any():
                    yield part[near.any(axis=0)], keys[near.any(axis=1)]

    @lazy
    def _error_effects(self) -> Floats:
        constraints = self._constraints
        if self._feedback is None:
            return constraints.error_effects
        return constraints.changes_mw(self._feedback, np.eye(constraints.error_count))

    @lazy
    def _lever_effects(self) -> tuple[Floats, Floats]:
        """Quantities x pools per unit of share, and the changes when every share is 0."""
        moves_mw = np.c_[self._pools.moves_mw.toarray(), self._pools.lower_mw]
        still = np.zeros((self._constraints.error_count, moves_mw.shape[1]))
        changes_mw = self._constraints.changes_mw(moves_mw, still)
        return changes_mw[:, :-1], changes_mw[:, -1].copy()

    @lazy
    def _singles(self) -> Singles:
        """Quantities x pools, errors and, as one more input, the floor."""
        of_pools, at_floor_mw = self._lever_effects
        parts = of_pools, self._error_effects, at_floor_mw[:, None]
        return np.hstack(parts, dtype=np.float32)
