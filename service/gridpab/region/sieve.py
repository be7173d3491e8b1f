"""Clears most branch limits for most points with three cheap bounds, each of them rigorous.

1. Interval arithmetic on the box around the points drops the quantities that none can reach.
2. With x = mean + root @ u, a quantity lies within |effects @ root| |u| of its mean
   (Cauchy-Schwarz). That holds for any root; the points' own covariance makes it tight.
3. What is left is computed in single precision, against limits drawn in by its rounding error.
"""

from collections.abc import Iterator

import numpy as np

from gridpab.arrays import Floats, Ints, Singles

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_CHUNK_CELLS = 250_000
_FEWEST_FOR_RADII = 200
_COVARIANCE_SAMPLE = 1500


def rounding_mw(sizes: Singles, largest: Singles) -> Singles:
    """Bounds the error of single-precision dot products, the rounding of their factors included."""
    return sizes @ largest * np.float32(2 * (len(largest) + 2) * SINGLE_EPSILON)


class Sieve:
    """For columns x within the box around `points`: does `fall_mw` <= effects @ x <= `rise_mw`?"""

    def __init__(
        self, points: Singles, effects: Singles, sizes: Singles, fall_mw: Floats, rise_mw: Floats
    ) -> None:
        self.point_count = points.shape[1]
        low, high = points.min(axis=1), points.max(axis=1)
        self._low, self._high = low[:, None], high[:, None]
        slack_mw = rounding_mw(sizes, np.maximum(high, -low))
        fall_mw, rise_mw = fall_mw + slack_mw, rise_mw - slack_mw
        middle_mw, reach_mw = effects @ ((high + low) / 2), sizes @ ((high - low) / 2)
        kept = np.flatnonzero((middle_mw + reach_mw > rise_mw) | (middle_mw - reach_mw < fall_mw))
        self._safe_radius: Floats | None = None
        if self.point_count > 2 * len(points) and len(kept) > _FEWEST_FOR_RADII:
            radius = self._fit(points, effects[kept], fall_mw[kept], rise_mw[kept])
            self._safe_radius, kept = np.sort(radius), kept[np.argsort(radius)]
        self._quantities, self._effects = kept, effects[kept]
        self._fall_mw, self._rise_mw = fall_mw[kept], rise_mw[kept]

    def covers(self, points: Singles) -> bool:
        return bool(((self._low <= points) & (points <= self._high)).all())

    def doubts(self, points: Singles) -> Iterator[tuple[Ints, Ints]]:
        """Groups of columns, each with the keys of the limits not shown to hold for it."""
        count = points.shape[1]
        order, at_risk = np.arange(count), np.full(count, len(self._quantities))
        if self._safe_radius is not None:
            whitened = self._whiten @ (points - self._mean[:, None])
            radius = np.sqrt(np.einsum("ij,ij->j", whitened, whitened))
            order = np.argsort(-radius)
            at_risk = np.searchsorted(self._safe_radius, radius[order], side="right")
            points = points.take(order, axis=1)
        start, quantities = 0, self._quantities
        while start < count and (rows := int(at_risk[start])):
            part = slice(start, start + max(_CHUNK_CELLS // rows, 64))
            changes_mw = points[:, part].T @ self._effects[:rows].T
            over = np.flatnonzero(changes_mw.max(axis=0) > self._rise_mw[:rows])
            under = np.flatnonzero(changes_mw.min(axis=0) < self._fall_mw[:rows])
            if len(over) or len(under):
                near = (changes_mw[:, over] > self._rise_mw[over]).any(axis=1)
                near |= (changes_mw[:, under] < self._fall_mw[under]).any(axis=1)
                yield order[part][near], np.append(2 * quantities[over], 2 * quantities[under] + 1)
            start = part.stop

    def _fit(self, points: Singles, effects: Singles, fall_mw: Floats, rise_mw: Floats) -> Floats:
        """The radius up to which each quantity keeps its limits."""
        sample = points[:, :: max(1, self.point_count // _COVARIANCE_SAMPLE)]
        self._mean = sample.mean(axis=1)
        covariance = np.atleast_2d(np.cov(sample))
        root = np.linalg.cholesky(covariance + np.diag(0.01 * covariance.diagonal() + 1e-6))
        self._whiten = np.linalg.inv(root).astype(np.float32)
        swing = effects @ root.astype(np.float32)
        # The ridge keeps the scaled root's condition number below 10 sqrt(size), which bounds the
        # rounding of both norms.
        rounding = 40 * len(root) ** 1.5 * SINGLE_EPSILON
        spread_mw = (1 + rounding) * np.sqrt(np.einsum("ij,ij->i", swing, swing)) + 1e-12
        mean_mw = effects @ self._mean
        return np.asarray(np.minimum(rise_mw - mean_mw, mean_mw - fall_mw) / spread_mw)
