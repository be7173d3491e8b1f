"""What it is worth to move a face of the box outwards: the gain in points that the box holds."""

import numpy as np
from scipy.optimize import isotonic_regression

from gridpab.arrays import Floats

_QUANTILES = np.array([0.5, 0.55, 0.62, 0.7, 0.78, 0.85, 0.9, 0.94, 0.97, 0.99, 0.997, 1.0])
_STEPS_BEYOND = np.array([0.02, 0.06, 0.15, 0.4, 1.0])
# Width counts where no point lies too, but only as much as a small share of the points.
_WORTH_OF_WIDTH = 1e-3


class Worth:
    """`outward_mw` is points x faces: how far out each point lies; `most_mw` is by face."""

    def __init__(self, outward_mw: Floats, most_mw: Floats) -> None:
        self._outward_mw = outward_mw
        sample_mw = outward_mw if len(outward_mw) else np.zeros((1, len(most_mw)))
        within_mw = np.minimum(np.quantile(sample_mw, _QUANTILES, axis=0).T, most_mw[:, None])
        last_mw = within_mw[:, -1:]
        beyond_mw = last_mw + _STEPS_BEYOND * (most_mw[:, None] - last_mw)
        self.steps_mw: Floats = np.hstack([within_mw, beyond_mw])
        self.typical_reach_mw: Floats = within_mw[:, -3] if len(outward_mw) else most_mw

    def per_mw(self, faces_mw: Floats | None = None) -> Floats:
        """Faces x steps: the slope of the logarithm of the points held, made concave.

        Without `faces_mw` the plants count as independent. With them, a face earns only the
        points that all the others hold, which brings in how the errors move together.
        """
        lengths_mw = np.diff(self.steps_mw, axis=1)
        if faces_mw is None:
            counted = np.ones(self._outward_mw.shape, dtype=bool)
        else:
            beyond = self._outward_mw > faces_mw + 1e-6
            counted = beyond.sum(axis=1, keepdims=True) == beyond
        slopes = np.zeros(lengths_mw.shape)
        for face, steps_mw in enumerate(self.steps_mw):
            held = np.searchsorted(
                np.sort(self._outward_mw[counted[:, face], face]), steps_mw, side="right"
            ).astype(float)
            if faces_mw is None:
                # Between the faces of one plant, were the opposite one as far out as this.
                held -= 0.95 * held[0]
            width = np.log(steps_mw - steps_mw[0] + 1.0)
            gains = np.diff(np.log(held + 1) + _WORTH_OF_WIDTH * width)
            long = lengths_mw[face] > 1e-9
            if long.any():
                weights = lengths_mw[face, long]
                fit = isotonic_regression(gains[long] / weights, weights=weights, increasing=False)
                slopes[face, long] = fit.x
        # Steps without length take the slope of the next, so that each row starts with its largest.
        slopes = np.maximum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
        slopes[~slopes.any(axis=1)] = slopes.max() or 1.0
        return np.asarray(slopes / np.median(slopes[:, 0]))
