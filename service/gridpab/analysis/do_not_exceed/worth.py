"""What it is worth to move a face of the box outwards: the gain in points that the box holds."""

import numpy as np

from gridpab.arrays import Floats

_QUANTILES = np.r_[0.5:0.83:0.04, 0.85, 0.88, 0.91, 0.935, 0.955, 0.97, 0.982, 0.991, 0.997, 1.0]
_STEPS_BEYOND = np.array([0.02, 0.06, 0.15, 0.4, 1.0])
# Width counts where no point lies too, but only as much as a small share of the points.
_WORTH_OF_WIDTH = 1e-3
# Of a longer window, about this many evenly spaced points stand for all.
_MOST_POINTS = 10_000
_REWEIGHTED_SHARE, _FEW_POINTS = 0.7, 10


class Worth:
    """Faces are the plants' upper limits, then their lower limits negated, so that farther out is
    always larger. Each has breakpoints up to its `most_mw`, and steps that end at them."""

    def __init__(self, errors_mw: Floats, most_mw: Floats) -> None:
        sample_mw = np.ascontiguousarray(errors_mw[:: -(-len(errors_mw) // _MOST_POINTS) or 1].T)
        self._outward_mw = np.concatenate([sample_mw, -sample_mw])
        rising_mw = np.sort(sample_mw) if len(errors_mw) else np.zeros((len(sample_mw), 1))
        ranks = np.ceil(_QUANTILES * (rising_mw.shape[1] - 1)).astype(int)
        within_mw = np.concatenate([rising_mw[:, ranks], -rising_mw[:, -1 - ranks]])
        within_mw = np.minimum(within_mw, most_mw[:, None])
        last_mw = within_mw[:, -1:]
        beyond_mw = last_mw + _STEPS_BEYOND * (most_mw[:, None] - last_mw)
        self.ends_mw: Floats = np.hstack([within_mw, beyond_mw])
        self.typical_reach_mw: Floats = within_mw[:, -3] if len(errors_mw) else most_mw
        # For each face and point, the first step that holds the point, counted over all faces.
        faces, steps = self.ends_mw.shape
        self._step = np.empty(self._outward_mw.shape, np.int64)
        for face in range(faces):
            beyond = self._outward_mw[face] > self.ends_mw[face, :, None]
            self._step[face] = beyond.view(np.uint8).sum(axis=0, dtype=np.uint8)
        self._step += (steps + 1) * np.arange(faces)[:, None]

    def reweighted(self, per_mw: Floats, faces_mw: Floats) -> Floats:
        """Part of the way to the slopes at these faces, as far as they hold points to go by."""
        held = np.count_nonzero((self._outward_mw <= faces_mw[:, None]).all(axis=0))
        share = _REWEIGHTED_SHARE * held / (held + _FEW_POINTS)
        return per_mw + share * (self.per_mw(faces_mw) - per_mw) if held else per_mw

    def per_mw(self, faces_mw: Floats | None = None) -> Floats:
        """Faces x steps: the slope of the logarithm of the points held, made concave.

        Without `faces_mw` the plants count as independent. With them, a face earns only the
        points that all the others hold, which brings in how the errors move together.
        """
        counted, (faces, steps) = self._step.ravel(), self.ends_mw.shape
        if faces_mw is not None:
            beyond = self._outward_mw > faces_mw[:, None]
            counted = self._step[beyond.sum(axis=0) == beyond]
        counts = np.bincount(counted, minlength=faces * (steps + 1)).reshape(faces, -1)
        held: Floats = counts[:, :-1].cumsum(axis=1, dtype=float)
        if faces_mw is None:
            # Between the faces of one plant, were the opposite one as far out as this.
            held -= 0.95 * held[:, :1]
        width = np.log(self.ends_mw - self.ends_mw[:, :1] + 1.0)
        slopes = _concave_slopes(self.ends_mw, np.log(held + 1) + _WORTH_OF_WIDTH * width)
        slopes[~slopes.any(axis=1)] = slopes.max() or 1.0
        return np.hstack([2 * slopes[:, :1], slopes])


def _concave_slopes(x: Floats, y: Floats) -> Floats:
    """For each row of points, the slopes of the least concave curve over them, which never falls.

    That of a step is the least, over points before it, of the steepest chord to a point after it.
    """
    run, rise = x[:, None] - x[:, :, None], y[:, None] - y[:, :, None]
    chords = np.where(run > 1e-9, rise, 0) / run.clip(1e-9)
    steepest = np.maximum.accumulate(chords[:, :, ::-1], axis=2)[:, :, ::-1]
    return np.minimum.accumulate(steepest, axis=1).diagonal(1, 1, 2).copy()
