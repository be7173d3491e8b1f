"""A plant at its cap shows only that the wind's error was at least what was measured."""

from itertools import count
from math import gcd

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.columns import column
from gridpab.messages.base_point import BasePoint

_NEAR_MW, _NEAR_SHARE = 0.5, 0.01
# Whole days and one row, for rows 5, 10, 15, 30 or 60 minutes apart. So the first rows tried have
# about the same time of day, and a run of capped rows borrows a run.
_STRIDE_ROWS = 289
_MOST_CELLS = 50_000


def caps_mw(base_point: BasePoint) -> Floats:
    """By column; infinite without a cap, or with one that the plant's capacity cannot pass."""
    plants = base_point.plants
    limit_mw = column([plant.limit_mw for plant in plants], np.inf)
    limit_mw[limit_mw >= column([plant.capacity_mw for plant in plants], np.inf)] = np.inf
    return np.append(limit_mw, np.full(len(base_point.uncertain_loads), np.inf))


def cap_tolerance_mw(limit_mw: Floats | float) -> Floats:
    """How closely a plant's controller holds it to this cap."""
    return np.asarray(np.maximum(_NEAR_MW, _NEAR_SHARE * np.minimum(limit_mw, 1e9)))


def at_cap(output_mw: Floats, forecast_mw: Floats | float, limit_mw: Floats) -> Bools:
    """At or above it. A plant with neither output nor forecast, as solar at night, is just idle."""
    is_idle = np.maximum(output_mw, forecast_mw) <= _NEAR_MW
    return np.asarray((output_mw >= limit_mw - cap_tolerance_mw(limit_mw)) & ~is_idle)


def uncapped(errors_mw: Floats, capped: Bools | None) -> Floats:
    """Each capped error is replaced by the same plant's in another row, where that was larger.

    If that one is capped too, it passes on what it borrows. This is a draw from the Kaplan-Meier
    estimate of the plant's errors. Where none was larger, the error is at least 0: as forecast.
    Rows are oldest first. As a window slides, nearly all of them keep what they borrowed.
    """
    if capped is None or not capped.any():
        return errors_mw
    free_mw = errors_mw.copy()
    for plant in np.flatnonzero(capped.any(axis=0)):
        own_mw = np.ascontiguousarray(errors_mw[:, plant])
        is_capped = capped[:, plant] & ~np.isnan(own_mw)
        donor = _donors(own_mw, np.flatnonzero(is_capped))
        while ((further := donor[donor]) != donor).any():
            donor = further
        free_mw[:, plant] = np.where(is_capped, own_mw.clip(0), own_mw)[donor]
    return free_mw


def _donors(errors_mw: Floats, rows: Ints) -> Ints:
    """For each of `rows`, the first with a larger error, striding back and round. Else itself."""
    size = len(errors_mw)
    stride = next(each for each in count(_STRIDE_ROWS) if gcd(each, size) == 1)
    donor, tried = np.arange(size), 0
    rows = rows[errors_mw[rows] < np.fmax.reduce(errors_mw)]
    while len(rows):
        strides = tried + 1 + np.arange(min(tried + 1, max(_MOST_CELLS // len(rows), 1)))
        others = (rows[:, None] - stride * strides) % size
        larger = errors_mw[others] > errors_mw[rows, None]
        found = larger.any(axis=1)
        donor[rows[found]] = others[found, larger[found].argmax(axis=1)]
        rows, tried = rows[~found], int(strides[-1])
    return donor
