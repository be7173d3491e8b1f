"""Fills the gaps in one plant's errors from the plants that it is most like."""

from dataclasses import replace

import numpy as np

from gridpab.analysis.risk.steps import DAY_US, Steps
from gridpab.arrays import Bools, Floats

_FEWEST_TO_COMPARE = 24


def with_stand_ins(steps: Steps, size_mw: Floats) -> tuple[Steps, Bools]:
    """The steps without NaN, and the plants whose newest error, or most errors, are borrowed.

    `size_mw` scales what a plant borrows while it has too few errors of its own to go by.
    """
    own_mw = _from_first_use(steps)
    missing = np.isnan(own_mw)
    if not missing.any():
        return steps, missing[:, -1]
    values_mw, has = np.nan_to_num(own_mw), (~missing).astype(float)
    filled_mw = own_mw.copy()
    for plant in np.flatnonzero(missing.any(axis=1)):
        ours = values_mw[plant]
        # Each sum runs over the rows that both plants have.
        our_power, their_power = has @ ours**2, values_mw**2 @ has[plant]
        comparable = (has @ has[plant] >= _FEWEST_TO_COMPARE) & (their_power > 0)
        likeness = np.where(
            comparable, values_mw @ ours / np.sqrt(our_power * their_power + 1e-12), -2.0
        )
        # Of those that cannot be compared, the ones that vary most go first.
        for donor in np.lexsort((-values_mw.std(axis=1) / size_mw, -likeness)):
            gaps = np.isnan(filled_mw[plant])
            if not gaps.any():
                break
            ratio = size_mw[plant] / size_mw[donor]
            if comparable[donor]:
                ratio = np.sqrt(our_power[donor] / their_power[donor])
            # Rounded, so that a new row seldom changes the earlier ones, and a fit can be kept.
            filled_mw[plant, gaps] = float(f"{ratio:.1e}") * own_mw[donor, gaps]
    borrowing = missing[:, -1] | (missing.mean(axis=1) > 0.5)
    return replace(steps, errors_mw=np.nan_to_num(filled_mw)), borrowing


def _from_first_use(steps: Steps) -> Floats:
    """A plant that never erred for over a day, and then began to, was not yet running."""
    errors_mw = steps.errors_mw
    first = (np.abs(errors_mw) > 0).argmax(axis=1)
    late = (steps.numbers[first] - steps.numbers[0]) * steps.step_us > DAY_US
    if not late.any():
        return errors_mw
    return np.where(np.arange(len(steps)) < (first * late)[:, None], np.nan, errors_mw)
