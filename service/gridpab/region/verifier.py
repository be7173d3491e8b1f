"""Checks pooled redispatches against every limit.

Cheap bounds clear most quantities for whole batches; whatever they cannot clear is computed in
double precision.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gridpab.arrays import Floats, Ints, Singles
from gridpab.region.constraints import Constraints
from gridpab.region.facet import ROUNDING_MW
from gridpab.region.pools import Pools
from gridpab.region.sieve import SINGLE_EPSILON, Sieve, rounding_mw

_CHUNK_CELLS = 250_000
_CHUNK_POINTS = 500
_FIRST_CHUNK_ENDS = (30, 120)
_MOST_DENSE_POOLS = 256


class Verifier:
    """A point is a column of shares above its errors."""

    def __init__(self, constraints: Constraints, pools: Pools) -> None:
        self._constraints, self._pools, self._limits = constraints, pools, constraints.limits
        self._points_seen = 0
        self._sieve: Sieve | None = None

    def worst(self, shares: Floats, errors_mw: Floats) -> Ints:
        """For each column, the key of a limit that it breaks badly, or -1 for none."""
        limits, count = self._limits, shares.shape[1]
        self._points_seen += count
        # A point costs one sparse solve, and so does each column of the dense effects.
        if self._points_seen < len(shares) + len(errors_mw) or len(shares) > _MOST_DENSE_POOLS:
            step = max(32, _CHUNK_CELLS // len(limits.rise_mw))
            parts = [slice(start, start + step) for start in range(0, count, step)]
            moves = ((self._pools.redispatch_mw(shares[:, at]), errors_mw[:, at]) for at in parts)
            return np.concatenate([limits.worst(self._constraints.changes_mw(*m)) for m in moves])

        worst = np.full(count, -1)
        of_pools, at_floor_mw = self._lever_effects
        for columns, keys in self._doubts(np.concatenate([shares, errors_mw], dtype=np.float32)):
            table = limits.table(keys)
            excess_mw = (table.weights @ of_pools) @ shares[:, columns]
            excess_mw += (table.weights @ self._constraints.plant_effects) @ errors_mw[:, columns]
            excess_mw += (table.weights @ at_floor_mw - table.headroom_mw)[:, None]
            broken = excess_mw.max(axis=0) > ROUNDING_MW
            worst[columns[broken]] = keys[excess_mw[:, broken].argmax(axis=0)]
        return worst

    def _doubts(self, points: Singles) -> Iterator[tuple[Ints, Ints]]:
        """Groups of columns, each with the keys of the limits not shown to hold for it."""
        if self._limits.has_contingencies:
            return self._doubts_after_outages(points)
        sieve = self._sieve
        if sieve is None or not sieve.covers(points):
            at_floor_mw = self._lever_effects[1]
            limits_mw = self._limits.fall_mw - at_floor_mw, self._limits.rise_mw - at_floor_mw
            sieve = Sieve(points, *self._effects, *limits_mw)
            if self._sieve is None or sieve.point_count > self._sieve.point_count:
                self._sieve = sieve
        return sieve.doubts(points)

    def _doubts_after_outages(self, points: Singles) -> Iterator[tuple[Ints, Ints]]:
        """Any flow can move to any branch, so here all are computed, for like points together."""
        effects, sizes = self._effects
        at_floor_mw = self._lever_effects[1].astype(np.float32)
        slack_mw = rounding_mw(sizes, np.abs(points).max(axis=1)).max()
        slack_mw += np.abs(at_floor_mw).max() * 2 * SINGLE_EPSILON
        spare_mw = float(slack_mw * self._limits.amplification)
        errors_mw = points[-self._constraints.plant_count :]
        order = np.argsort(-np.einsum("ij,ij->j", errors_mw, errors_mw))
        # The wildest points bring most limits into play, so they go in the smallest groups.
        ends = [*_FIRST_CHUNK_ENDS, *range(_CHUNK_POINTS, len(order), _CHUNK_POINTS)]
        for part in filter(len, np.split(order, ends)):
            changes_mw = points.take(part, axis=1).T @ effects.T
            changes_mw += at_floor_mw
            for keys, excess_mw in self._limits.excesses(changes_mw.T, spare_mw):
                near = excess_mw > -spare_mw
                if near.any():
                    yield part[near.any(axis=0)], keys[near.any(axis=1)]

    @cached_property
    def _lever_effects(self) -> tuple[Floats, Floats]:
        """Quantities x pools per unit of share, and the changes when every share is 0."""
        moves_mw = np.c_[self._pools.moves_mw.toarray(), self._pools.lower_mw]
        still = np.zeros((self._constraints.plant_count, moves_mw.shape[1]))
        changes_mw = self._constraints.changes_mw(moves_mw, still)
        return changes_mw[:, :-1].copy(), changes_mw[:, -1].copy()

    @cached_property
    def _effects(self) -> tuple[Singles, Singles]:
        parts = self._lever_effects[0], self._constraints.plant_effects
        effects = np.concatenate(parts, axis=1, dtype=np.float32)
        return effects, np.abs(effects)
