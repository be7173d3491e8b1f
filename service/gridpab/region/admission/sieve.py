"""Checks many points against many linear bounds, and multiplies out only a few of the pairs.

With x = middle + root @ u, a row of length 1 gives a level of at most |u| (Cauchy-Schwarz). That
holds for any root, and one fitted to the points makes it tight. It is tighter still where the part
along one axis, the sum of the errors, is taken exactly. What neither bound clears is computed in
single precision, against bounds drawn in by its rounding error.
"""

import numpy as np
from scipy.linalg import lapack

from gridpab.arrays import Floats, Ints, Singles
from gridpab.deadline import seconds_left
from gridpab.kernels.library import aligned, prepared

# As kernels/singles.h has it.
_SINGLES = 16
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Widens the covariance, which a sample gives only roughly.
_RIDGE = 0.1
# A point of the sample counts as if it were at most this many times as far out as the median.
_WILD = 2.0
_TYPICAL_HEIGHT = 2.0
# About 30 ms, even if every row is multiplied out.
_CELLS_A_CALL = 500_000_000


class Frame:
    """Coordinates u in which the rows of `sample` form a ball. They are valid for any point."""

    def __init__(self, sample: Floats) -> None:
        size = np.sqrt(np.einsum("ij,ij->i", sample, sample))
        most = _WILD * np.partition(size, len(size) // 2)[len(size) // 2] + 1e-9
        tamed = sample * (most / np.maximum(size, most))[:, None]
        self.middle: Floats = tamed.mean(axis=0)
        tamed -= self.middle
        covariance = tamed.T @ tamed / len(sample)
        covariance += np.diag(_RIDGE * covariance.diagonal() + 1e-6)
        self.root: Floats = np.asarray(np.linalg.cholesky(covariance), float)
        self.whitening: Floats = lapack.dtrtri(self.root, lower=1)[0]

    def radii(self, points: Floats) -> Floats:
        return lengths((points - self.middle) @ self.whitening.T)

    @property
    def margin(self) -> float:
        """Times a computed radius, this bounds all that rounding does to a level or the radius."""
        of_a_product = (len(self.root) + 8) * _SINGLE_EPSILON
        # An entry of u is out by that share of |whitening| @ |x|, and |x| <= |root| @ |u|.
        of_u = of_a_product * float(np.linalg.norm(np.abs(self.whitening) @ np.abs(self.root)))
        return 2 * of_u + 4 * of_a_product if of_u < 0.25 else np.inf


class Sieve:
    """Does `low` <= rows @ u <= `high`, in the frame's coordinates?"""

    def __init__(self, frame: Frame, rows: Floats, low: Floats, high: Floats) -> None:
        size, length = len(frame.root), lengths(rows) + 1e-30
        axis = frame.root.sum(axis=0)
        axis /= np.linalg.norm(axis)
        bounds = np.empty((len(rows), 4))
        along, across = bounds[:, 0], bounds[:, 1]
        along[:], bounds[:, 2], bounds[:, 3] = rows @ axis / length, low / length, high / length
        across[:] = np.sqrt(np.abs(1 - along * along))
        nearest = np.minimum(bounds[:, 3], -bounds[:, 2])
        margin = frame.margin
        self._is_sound = np.isfinite(margin + length.sum()) and not np.isnan(nearest).any()
        # Like rows share a tile, and those that points break come first.
        order = np.argsort(nearest - _TYPICAL_HEIGHT * np.abs(along) - np.sqrt(size) * across)
        # The last tile is filled with copies of its last row.
        order = order[np.arange(-(-len(order) // _SINGLES) * _SINGLES).clip(max=len(order) - 1)]
        safe_radius = np.minimum.accumulate(nearest[order[::-1]])[::-_SINGLES]
        strips = -(-size // _SINGLES)
        whitening = np.zeros((strips * _SINGLES, size))
        whitening[:size] = frame.whitening
        self._step = 1 + _CELLS_A_CALL // ((len(order) + size) * size)
        self._kernel = prepared(
            "sift",
            size=size,
            middle=frame.middle,
            strips=strips,
            whitening=_tiled(whitening),
            axis=np.append(axis, np.zeros(len(whitening) - size)).astype(np.float32),
            tiles=len(safe_radius),
            rows=_tiled(rows.take(order, axis=0), 1 / length[order]),
            bounds=_tiled(bounds[order].clip(-1e30, 1e30)),
            safe_radius=safe_radius.clip(-1e30, 1e30).astype(np.float32),
            margin=margin,
        )

    def misses(self, points: Floats, chosen: Ints) -> tuple[Floats, Floats]:
        """For these rows of points: 0 where all bounds hold, and else about how far one is passed;
        and the most that the radius can be."""
        misses, radii = np.full((2, len(chosen)), np.inf)
        for start in range(0, len(chosen) if self._is_sound else 0, self._step):
            seconds_left()
            part = slice(start, start + self._step)
            self._kernel(
                all_points=len(points),
                points=points,
                count=len(chosen[part]),
                chosen=chosen[part],
                misses=misses[part],
                radii=radii[part],
            )
        return misses, radii


def lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def _tiled(rows: Floats, scale: Floats | None = None) -> Singles:
    """Sixteen rows at a time, by column, and aligned to cache lines."""
    shape = len(rows) // _SINGLES, rows.shape[1], _SINGLES
    tiles: Singles = aligned(shape, np.float32)
    if scale is not None:
        rows *= scale[:, None]
    tiles[:] = rows.reshape(shape[0], _SINGLES, shape[1]).transpose(0, 2, 1)
    return tiles
