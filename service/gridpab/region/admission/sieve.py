"""Clears most branch limits for most points with three cheap bounds, each of them rigorous.

1. Interval arithmetic on a box around the points drops the quantities that none can reach.
2. With x = mean + root @ u, a quantity lies within |effects @ root| |u| of its mean
   (Cauchy-Schwarz). That holds for any root; the points' own covariance makes it tight.
3. What is left is computed in single precision, against limits drawn in by its rounding error.
"""

import numpy as np
from scipy.linalg import blas, lapack

from gridpab.arrays import Bools, Floats, Ints, Singles
from gridpab.region.admission.extent import SINGLE_EPSILON, Extent

_CHUNK_CELLS = 60_000
_FEWEST_FOR_RADII = 64
_FEWEST_CELLS_FOR_RADII = 30_000
_COVARIANCE_SAMPLE = 600
_ROWS_FOR_ALL = 32
# Widens the covariance: shares follow the errors closely, but not alike in every batch.
_RIDGE = 0.1


class Sieve:
    """For columns x within `box`: does `fall_mw` <= effects @ x <= `rise_mw`?

    `sample` holds typical columns, and only makes the sieve quicker.
    """

    def __init__(
        self, box: Extent, sample: Singles, effects: Singles, fall_mw: Floats, rise_mw: Floats
    ) -> None:
        self.box, self.sample_count = box, sample.shape[1]
        middle, half = (box.high + box.low) / 2, (box.high - box.low) / 2 + box.rounding()
        parts = np.array_split(effects, 1 + effects.size // _CHUNK_CELLS)
        middle_mw, reach_mw = np.hstack([(part @ middle, np.abs(part) @ half) for part in parts])
        kept = np.flatnonzero((middle_mw + reach_mw > rise_mw) | (middle_mw - reach_mw < fall_mw))
        rows = effects[kept]
        slack_mw = np.abs(rows) @ box.rounding()
        fall_mw, rise_mw = fall_mw[kept] + slack_mw, rise_mw[kept] - slack_mw
        self._safe_radius: Floats | None = None
        if self.sample_count > 2 * len(sample) and len(kept) > _FEWEST_FOR_RADII:
            radius = self._fit(sample, rows, fall_mw, rise_mw)
            order = np.argsort(radius)
            self._safe_radius = radius[order]
            kept, rows, fall_mw, rise_mw = kept[order], rows[order], fall_mw[order], rise_mw[order]
        self._quantities, self._rows, self._fall_mw, self._rise_mw = kept, rows, fall_mw, rise_mw

    def doubts(self, points: Singles) -> tuple[Ints, Ints]:
        """The columns for which some limit is not shown to hold, and the keys of those limits."""
        count, total = points.shape[1], len(self._quantities)
        near, doubted = np.zeros(count, dtype=bool), np.zeros((total, 2), dtype=bool)
        columns, at_risk, done = np.arange(count), np.full(count, total), 0
        if self._safe_radius is not None and count * total > _FEWEST_CELLS_FOR_RADII:
            # Nearly every point needs the first few rows, and most need no more.
            done = _ROWS_FOR_ALL
            near = self._near(points, slice(0, done), doubted)
            whitened = blas.strmm(1, self._whiten, (points - self._mean).T, side=1, overwrite_b=1)
            radius = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
            columns = np.flatnonzero(radius >= self._safe_radius[done])
            columns = columns[np.argsort(-radius[columns])]
            at_risk = np.searchsorted(self._safe_radius, radius[columns], side="right")
        start = 0
        while start < len(columns) and (end := int(at_risk[start])):
            part = columns[start : start + max(_CHUNK_CELLS // end, 32)]
            near[part] |= self._near(points.take(part, axis=1), slice(done, end), doubted)
            start += len(part)
        rows, sides = np.nonzero(doubted)
        return np.flatnonzero(near), 2 * self._quantities[rows] + sides

    def _near(self, points: Singles, rows: slice, doubted: Bools) -> Bools:
        """Which columns may break one of these rows; marks the sides concerned in `doubted`."""
        fall_mw, rise_mw = self._fall_mw[rows], self._rise_mw[rows]
        # The longer side goes last in memory, where numpy reduces quickest.
        if points.shape[1] > len(rise_mw):
            changes_mw = self._rows[rows] @ points
        else:
            changes_mw = (points.T @ self._rows[rows].T).T
        over, under = changes_mw.max(axis=1) > rise_mw, changes_mw.min(axis=1) < fall_mw
        doubted[rows, 0] |= over
        doubted[rows, 1] |= under
        near = (changes_mw[over] > rise_mw[over, None]).any(axis=0)
        return np.asarray(near | (changes_mw[under] < fall_mw[under, None]).any(axis=0))

    def _fit(self, points: Singles, rows: Singles, fall_mw: Floats, rise_mw: Floats) -> Floats:
        """The radius up to which each quantity keeps its limits."""
        sample = points[:, :: max(1, points.shape[1] // _COVARIANCE_SAMPLE)]
        self._mean = sample.mean(axis=1, keepdims=True)
        centred = (sample - self._mean).astype(float)
        covariance = centred @ centred.T / sample.shape[1]
        root = np.linalg.cholesky(covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-6))
        self._whiten = np.asfortranarray(lapack.dtrtri(root, lower=1)[0].T, np.float32)
        swing = rows @ root.astype(np.float32)
        # The ridge keeps the scaled root's condition number below 10 sqrt(size), which bounds the
        # rounding of both norms.
        rounding = 40 * len(root) ** 1.5 * SINGLE_EPSILON
        spread_mw = (1 + rounding) * np.sqrt(np.einsum("ij,ij->i", swing, swing)) + 1e-12
        mean_mw = rows @ self._mean[:, 0]
        return np.asarray(np.minimum(rise_mw - mean_mw, mean_mw - fall_mw) / spread_mw)
