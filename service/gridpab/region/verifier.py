"""Checks pooled redispatches against every limit, in double precision."""

from functools import cached_property

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.region.constraints import Constraints
from gridpab.region.pools import Pools

_CHUNK_CELLS = 400_000
_MOST_DENSE_POOLS = 256
_SCREEN_SAMPLE = 1000
_SCREEN_FROM_QUANTITIES = 500


class Verifier:
    def __init__(self, constraints: Constraints, pools: Pools) -> None:
        self._constraints, self._pools = constraints, pools
        self._screen: _Screen | None = None
        self._solved = 0

    def worst(self, shares: Floats, errors_mw: Floats) -> Ints:
        """For each column, the key of the limit that it breaks most, or -1 for none."""
        constraints, count = self._constraints, shares.shape[1]
        limits, size = constraints.limits, len(shares) + len(errors_mw)
        chunk = max(64, _CHUNK_CELLS // len(limits.rise_mw))
        parts = [slice(start, start + chunk) for start in range(0, count, chunk)]
        # A column costs one sparse solve, and so does each column of the dense effects.
        self._solved += count
        if self._solved < size or len(shares) > _MOST_DENSE_POOLS:
            moves = ((self._pools.redispatch_mw(shares[:, at]), errors_mw[:, at]) for at in parts)
            found = [limits.worst(constraints.changes_mw(*each)) for each in moves]
            return np.concatenate(found)
        points = np.concatenate([shares, errors_mw, np.ones((1, count))])
        screens = not limits.has_contingencies and len(limits.rise_mw) > _SCREEN_FROM_QUANTITIES
        if self._screen is None and screens and count > 3 * size:
            self._screen = _Screen(constraints, self._effects, points)
        if self._screen:
            return self._screen.worst(points)
        return np.concatenate([limits.worst(self._effects @ points[:, at]) for at in parts])

    @cached_property
    def _effects(self) -> Floats:
        """Quantities x (shares, errors, 1)."""
        moves_mw = np.c_[self._pools.moves_mw.toarray(), self._pools.lower_mw]
        still = np.zeros((self._constraints.plant_count, moves_mw.shape[1]))
        of_levers = self._constraints.changes_mw(moves_mw, still)
        return np.hstack([of_levers[:, :-1], self._constraints.plant_effects, of_levers[:, -1:]])


class _Screen:
    """Skips the limits that a point is too ordinary to reach.

    With x = mean + root @ u, a quantity lies within |effects @ root| |u| of its mean
    (Cauchy-Schwarz). That holds for any root; the sample's covariance makes it tight.
    """

    def __init__(self, constraints: Constraints, effects: Floats, points: Floats) -> None:
        self._limits = limits = constraints.limits
        sample = points[:, :: max(1, points.shape[1] // _SCREEN_SAMPLE)]
        self._mean = sample.mean(axis=1)
        covariance = np.cov(sample[:-1])
        variance = covariance.diagonal()
        root = np.linalg.cholesky(covariance + np.diag(1e-3 * variance + 1e-6))
        self._whiten = np.linalg.inv(root)
        swing = effects[:, :-1] @ root
        spread_mw = np.sqrt(np.einsum("ij,ij->i", swing, swing)) * (1 + 1e-6) + 1e-12
        mean_mw = effects @ self._mean
        radius = np.minimum(limits.rise_mw - mean_mw, mean_mw - limits.fall_mw) / spread_mw
        self._quantities = np.argsort(radius)
        self._safe_radius, self._effects = radius[self._quantities], effects[self._quantities]

    def worst(self, points: Floats) -> Ints:
        whitened = self._whiten @ (points[:-1] - self._mean[:-1, None])
        radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened))
        order = np.argsort(-radius)
        at_risk = np.searchsorted(self._safe_radius, radius[order], side="right").tolist()
        points = points.take(order, axis=1)
        worst, start = np.full(len(order), -1), 0
        while start < len(order) and (count := at_risk[start]):
            part = slice(start, start + min(max(_CHUNK_CELLS // count, 32), 2000))
            changes_mw = self._effects[:count] @ points[:, part]
            worst[order[part]] = self._limits.worst(changes_mw, self._quantities[:count])
            start = part.stop
        return worst
