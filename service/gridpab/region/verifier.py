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

_CHUNK_CELLS = 250_000
_CHUNK_POINTS = 400
_MOST_DENSE_POOLS = 256
_FEWEST_FOR_RANGES = 32
_FEWEST_FOR_RADII = 200
_COVARIANCE_SAMPLE = 1500
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


class Verifier:
    """A point is a column of shares above its errors."""

    def __init__(self, constraints: Constraints, pools: Pools) -> None:
        self._constraints, self._pools, self._limits = constraints, pools, constraints.limits
        self._points_seen = 0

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
        for columns, keys in self._doubts(shares, errors_mw):
            table = limits.table(keys)
            excess_mw = (table.weights @ of_pools) @ shares[:, columns]
            excess_mw += (table.weights @ self._constraints.plant_effects) @ errors_mw[:, columns]
            excess_mw += (table.weights @ at_floor_mw - table.headroom_mw)[:, None]
            broken = excess_mw.max(axis=0) > ROUNDING_MW
            worst[columns[broken]] = keys[excess_mw[:, broken].argmax(axis=0)]
        return worst

    def _doubts(self, shares: Floats, errors_mw: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Groups of columns, each with the keys of the limits not shown to hold for it."""
        count = shares.shape[1]
        points = np.concatenate([shares, errors_mw], dtype=np.float32)
        effects, sizes = self._effects
        low, high = points.min(axis=1), points.max(axis=1)
        # Bounds the rounding of a single-precision dot product, and of its two factors.
        slack_mw = sizes @ np.maximum(high, -low) * (2 * (len(points) + 2) * _SINGLE_EPSILON)
        if self._limits.has_contingencies:
            yield from self._doubts_after_outages(points, slack_mw)
            return
        rise_mw = self._limits.rise_mw - self._lever_effects[1] - slack_mw
        fall_mw = self._limits.fall_mw - self._lever_effects[1] + slack_mw
        quantities, order = np.arange(len(effects)), np.arange(count)
        if count >= _FEWEST_FOR_RANGES:
            middle_mw, reach_mw = effects @ ((high + low) / 2), sizes @ ((high - low) / 2)
            quantities = np.flatnonzero(
                (middle_mw + reach_mw > rise_mw) | (middle_mw - reach_mw < fall_mw)
            )
            effects, rise_mw, fall_mw = (
                effects[quantities],
                rise_mw[quantities],
                fall_mw[quantities],
            )
        at_risk = np.full(count, len(quantities))
        if count > 2 * len(points) and len(quantities) > _FEWEST_FOR_RADII:
            radius, safe_radius = _radii(points, effects, rise_mw, fall_mw)
            order, by_risk = np.argsort(-radius), np.argsort(safe_radius)
            at_risk = np.searchsorted(safe_radius[by_risk], radius[order], side="right")
            quantities, effects = quantities[by_risk], effects[by_risk]
            rise_mw, fall_mw = rise_mw[by_risk], fall_mw[by_risk]
            points = points.take(order, axis=1)

        start = 0
        while start < count and (rows := int(at_risk[start])):
            part = slice(start, start + max(_CHUNK_CELLS // rows, 64))
            changes_mw = points[:, part].T @ effects[:rows].T
            over = np.flatnonzero(changes_mw.max(axis=0) > rise_mw[:rows])
            under = np.flatnonzero(changes_mw.min(axis=0) < fall_mw[:rows])
            if len(over) or len(under):
                near = (changes_mw[:, over] > rise_mw[over]).any(axis=1)
                near |= (changes_mw[:, under] < fall_mw[under]).any(axis=1)
                yield order[part][near], np.append(2 * quantities[over], 2 * quantities[under] + 1)
            start = part.stop

    def _doubts_after_outages(
        self, points: Singles, slack_mw: Floats
    ) -> Iterator[tuple[Ints, Ints]]:
        """Any flow can move to any branch, so here all are computed, for like points together."""
        at_floor_mw = self._lever_effects[1].astype(np.float32)[:, None]
        rounding_mw = slack_mw.max() + np.abs(at_floor_mw).max() * 2 * _SINGLE_EPSILON
        spare_mw = float(rounding_mw * self._limits.amplification)
        errors_mw = points[-self._constraints.plant_count :]
        order = np.argsort(np.einsum("ij,ij->j", errors_mw, errors_mw))
        for part in np.array_split(order, 1 + len(order) // _CHUNK_POINTS):
            changes_mw = self._effects[0] @ points.take(part, axis=1)
            changes_mw += at_floor_mw
            for keys, excess_mw in self._limits.excesses(changes_mw, spare_mw):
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


def _radii(
    points: Singles, effects: Singles, rise_mw: Floats, fall_mw: Floats
) -> tuple[Floats, Floats]:
    """How unusual each point is, and up to which such radius each quantity keeps its limits.

    With x = mean + root @ u, a quantity lies within |effects @ root| |u| of its mean
    (Cauchy-Schwarz). That holds for any root; the points' own covariance makes it tight.
    """
    sample = points[:, :: max(1, points.shape[1] // _COVARIANCE_SAMPLE)]
    mean = sample.mean(axis=1)
    covariance = np.atleast_2d(np.cov(sample))
    root = np.linalg.cholesky(covariance + np.diag(0.01 * covariance.diagonal() + 1e-6))
    whitened = np.linalg.inv(root).astype(np.float32) @ (points - mean[:, None])
    swing = effects @ root.astype(np.float32)
    # The ridge keeps the scaled root's condition number below 10 sqrt(size), which bounds the
    # rounding of both norms.
    rounding = 40 * len(root) ** 1.5 * _SINGLE_EPSILON
    spread_mw = (1 + rounding) * np.sqrt(np.einsum("ij,ij->i", swing, swing)) + 1e-12
    mean_mw = effects @ mean
    radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened))
    return radius.astype(float), np.minimum(rise_mw - mean_mw, mean_mw - fall_mw) / spread_mw
