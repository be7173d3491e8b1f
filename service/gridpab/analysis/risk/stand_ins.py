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
    own_mw = _while_running(steps)
    missing = np.isnan(own_mw)
    if not missing.any():
        return steps, missing[:, -1]
    values_mw, has = np.nan_to_num(own_mw), (~missing).astype(float)
    # Each sum runs over the rows that both plants have.
    powers = values_mw**2 @ has.T
    comparable = (has @ has.T >= _FEWEST_TO_COMPARE) & (powers.T > 0)
    likeness = values_mw @ values_mw.T / np.sqrt(powers * powers.T + 1e-12)
    likeness[~comparable] = -2
    ratios = np.where(comparable, np.sqrt(powers / (powers.T + 1e-12)), size_mw[:, None] / size_mw)
    roughness, filled_mw = values_mw.std(axis=1) / size_mw, own_mw.copy()
    rows = np.flatnonzero(has.any(axis=0))
    for plant, gaps in enumerate(rows[each[rows]] for each in missing):
        # Those that cannot be compared come last, and of them the roughest first.
        for donor in np.lexsort((-roughness, -likeness[plant])):
            if not len(gaps):
                break
            # Rounded, so that a new row seldom changes the earlier ones, and a fit can be kept.
            filled_mw[plant, gaps] = float(f"{ratios[plant, donor]:.1e}") * own_mw[donor, gaps]
            gaps = gaps[missing[donor, gaps]]
    borrowing = missing[:, -1] | (missing[:, rows].mean(axis=1) > 0.5)
    return replace(steps, errors_mw=filled_mw)[rows], borrowing


def _while_running(steps: Steps) -> Floats:
    """A plant that had no error for over a day, and then had one, was not running meanwhile."""
    errors_mw = steps.errors_mw
    moves, span = (errors_mw > 0) | (errors_mw < 0), steps.numbers[-1] - steps.numbers[0] + 1
    for plant, each in enumerate(moves):
        if (span - np.count_nonzero(each) + 1) * steps.step_us <= DAY_US:
            continue  # All its pauses together are too short.
        moving = np.flatnonzero(each)
        pauses_us = np.diff(steps.numbers[moving], prepend=steps.numbers[0]) * steps.step_us
        for at in np.flatnonzero(pauses_us > DAY_US):
            errors_mw = errors_mw.copy() if errors_mw is steps.errors_mw else errors_mw
            errors_mw[plant, moving[at - 1] + 1 if at else 0 : moving[at]] = np.nan
    return errors_mw
