"""What the mean and the size of a coming error are predicted from.

Errors are counted in each plant's usual size, so that one set of constants serves any plant.
Arrays are plants x rows, and predictors plants x predictors x rows.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dtbtrs

from gridpab.analysis.risk.steps import DAY_US, SECOND_US, Steps
from gridpab.arrays import Floats, Ints

# Rows that the newest predictors are computed from; earlier ones no longer weigh.
MEMORY = 320
# Added to a size before its logarithm is taken, for a plant that is idle.
FLOOR = 0.05
_LAGS = 6
_HALF_LIVES = (2, 8, 48)
# Errors against an earlier output overlap, and a slowly fading alternating sum takes them apart.
_ALTERNATING = -0.97
_DAYS_HALF_LIFE = 7
_TIME_OF_DAY_US = 300 * SECOND_US
_TIMES_BLENDED_US = 600 * SECOND_US
_WILD = 10
_LEVEL_MARGIN = 0.02


@dataclass(frozen=True, eq=False)
class Predictors:
    """`size[:, 0]` is the logarithm of the recent errors' size, which is the first guess."""

    mean: Floats
    size: Floats


class Habits:
    """What a window shows of each plant: its usual error, its neighbours and its day."""

    def __init__(self, steps: Steps, capacity_mw: Floats) -> None:
        self.steps, self._capacity_mw = steps, capacity_mw
        bound_mw = np.array([_bound_mw(each) for each in np.abs(steps.errors_mw)])[:, None]
        errors_mw = steps.errors_mw.clip(-bound_mw, bound_mw)
        self.usual_mw: Floats = np.maximum(np.abs(errors_mw).mean(axis=1, keepdims=True), 1e-6)
        self.errors: Floats = errors_mw / self.usual_mw
        self._neighbours = _neighbours(self.errors)
        self._day = _TimeOfDay(steps, self.errors)
        self._top_mw = capacity_mw[:, None]
        self._largest_change_mw = np.zeros_like(self._top_mw)
        if steps.forecasts_mw is not None:
            forecasts_mw = _held(steps.forecasts_mw)
            highest_mw = forecasts_mw.max(axis=1, keepdims=True)
            self._top_mw = np.where(np.isfinite(self._top_mw), self._top_mw, highest_mw)
            self._largest_change_mw = np.ptp(forecasts_mw, axis=1, keepdims=True)

    def are_of(self, steps: Steps, capacity_mw: Floats) -> bool:
        return np.array_equal(self._capacity_mw, capacity_mw) and self.steps.equals(steps)

    def signals(self, errors: Floats) -> Floats:
        """The errors and how far each lies from the one before; then the same of the neighbours."""
        own = np.stack([errors, np.abs(np.diff(errors, axis=1, prepend=errors[:, :1]))])
        return np.concatenate([own, self._neighbours @ own])

    def predictors(
        self, plants: slice, signals: Floats, numbers: Ints, rows: Ints, lead: int
    ) -> Predictors:
        """For the step that comes `lead` after each of `rows`, from that row and earlier ones."""
        own, changes, near, near_changes = signals[:, plants]
        before = (rows - np.arange(_LAGS)[:, None]).clip(0)
        # A lone jump carries on less than a steady ramp, so the errors also count damped.
        scale = 3 * (_average(changes, 4) + FLOOR)
        damped = scale * np.tanh(own / scale)
        seen = numbers[rows]
        usual_mean, usual_size = self._day.at(plants, np.stack([seen + lead, seen]), seen)
        mean = [
            own.take(before, axis=1),
            _faded_at(own, _ALTERNATING, rows),
            _average_at(own, 12, rows),
            near.take(before[:2], axis=1),
            _average_at(near, 6, rows),
            damped.take(before[:2], axis=1),
            usual_mean[:, :1],
        ]
        sizes, count = np.concatenate([np.abs(own), changes]), len(own)
        fast, medium, slow = (_average_at(sizes, each, rows) for each in _HALF_LIVES)
        both = np.concatenate([medium, fast, slow, sizes.take(before[:1], axis=1) + fast], axis=1)
        size = [both[:count], both[count:], _average_at(near_changes, 4, rows), usual_size]
        return Predictors(
            np.concatenate(mean, axis=1), np.log(np.concatenate(size, axis=1) + FLOOR)
        )

    def with_forecasts(
        self,
        plants: slice,
        found: Predictors,
        forecasts_mw: Floats,
        rows: Ints,
        coming_mw: Floats,
        *,
        is_final: bool,
    ) -> Predictors:
        """Adds the level of the forecast `coming_mw`, and if that `is_final`, how it has moved."""
        past_mw, coming_mw = _held(forecasts_mw[plants]), coming_mw[plants]
        top_mw = np.maximum(self._top_mw[plants], 1e-6)
        level, past = (np.clip(each / top_mw, 0, 1) for each in (coming_mw, past_mw))
        mean = [level - 0.5, (level - 0.5) * np.exp(found.size[:, 0])]
        if is_final:
            most_mw = self._largest_change_mw[plants]
            for earlier_mw in (past_mw, _lagged(past_mw, 1)):
                change_mw = (earlier_mw.take(rows, axis=1) - coming_mw).clip(-most_mw, most_mw)
                mean.append(change_mw / self.usual_mw[plants])
        size = []
        for room, room_before in ((level, past), (1 - level, 1 - past)):
            before = _average_at(np.log(room_before + _LEVEL_MARGIN), 8, rows)[:, 0]
            size += [np.log(room + _LEVEL_MARGIN), before]
        return Predictors(
            np.concatenate([found.mean, np.stack(mean, axis=1)], axis=1),
            np.concatenate([found.size, np.stack(size, axis=1)], axis=1),
        )


class _TimeOfDay:
    """The mean error and its size at each time of day, over the days before each day."""

    def __init__(self, steps: Steps, errors: Floats) -> None:
        self._step_us, self._width_us = steps.step_us, max(steps.step_us, _TIME_OF_DAY_US)
        day, time = self._places(steps.numbers)
        self._days, day = np.unique(day, return_inverse=True)
        shape = len(self._days) + 1, -(-DAY_US // self._width_us)
        cell = (day + 1) * shape[1] + time
        series = [np.ones(len(steps)), *errors, *np.abs(errors)]
        sums = np.array([np.bincount(cell, each, shape[0] * shape[1]) for each in series])
        sums = sums.reshape(-1, *shape)
        reach = _TIMES_BLENDED_US // self._width_us
        sums = np.sum([np.roll(sums, by, axis=2) for by in range(-reach, reach + 1)], axis=0)
        for at in range(1, shape[0]):
            sums[:, at] += 0.5 ** (1 / _DAYS_HALF_LIFE) * sums[:, at - 1]
        counts, means, sizes = np.split(sums.reshape(len(series), -1), [1, 1 + len(errors)])
        # A time of day that was never seen is taken as an ordinary one.
        unseen = counts == 0
        self._mean, self._size = means / (counts + unseen), (sizes + unseen) / (counts + unseen)
        self._times = shape[1]

    def at(self, plants: slice, numbers: Ints, seen_from: Ints) -> tuple[Floats, Floats]:
        """At the time of day of the steps `numbers`, by the days before the steps `seen_from`."""
        days_before = np.searchsorted(self._days, self._places(seen_from)[0])
        cell = days_before * self._times + self._places(numbers)[1]
        return self._mean[plants].take(cell, axis=1), self._size[plants].take(cell, axis=1)

    def _places(self, numbers: Ints) -> tuple[Ints, Ints]:
        day, time_us = np.divmod(numbers * self._step_us, DAY_US)
        return day, time_us // self._width_us


def _bound_mw(sizes_mw: Floats) -> float:
    """One wild reading must not decide a fit."""
    moving_mw = sizes_mw[sizes_mw > 0]
    rank = int(0.99 * (len(moving_mw) - 1))
    return _WILD * float(np.partition(moving_mw, rank)[rank]) if len(moving_mw) else 0.0


def _neighbours(errors: Floats) -> Floats:
    """For each plant, weights on the others by how much of its error they share."""
    products = errors @ errors.T
    norms = np.sqrt(products.diagonal()) + 1e-9
    weights = (products / np.outer(norms, norms)).clip(0) ** 2
    np.fill_diagonal(weights, 0)
    return np.asarray(weights / (weights.sum(axis=1, keepdims=True) + 1e-9))


def _held(values: Floats) -> Floats:
    """Each NaN takes the last value before it, or else the first there is."""
    known = ~np.isnan(values)
    if known.all():
        return values
    places = np.where(known, np.arange(values.shape[1]), known.argmax(axis=1, keepdims=True))
    return np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(places, axis=1), axis=1))


def _lagged(values: Floats, lag: int) -> Floats:
    return values.take((np.arange(values.shape[1]) - lag).clip(0), axis=1)


def _faded(values: Floats, factor: float) -> Floats:
    """Running sums in which each row counts `factor` times the next."""
    # This is scipy.signal.lfilter's job, but importing that takes longer than a whole forecast.
    bands = np.empty((2, values.shape[1]), order="F")
    bands[0], bands[1] = 1, -factor
    sums: Floats = dtbtrs(bands, values.T, uplo="L", diag="U")[0].T
    return sums


def _faded_at(values: Floats, factor: float, rows: Ints) -> Floats:
    """As one predictor. A forecast needs one row alone, and so no running sum."""
    if len(rows) > 1:
        return _faded(values, factor).take(rows[None], axis=1)
    count = int(rows[0]) + 1
    return (values[:, :count] @ _powers(count, factor))[:, None, None]


@lru_cache(maxsize=32)
def _powers(count: int, factor: float) -> Floats:
    return np.asarray(factor ** np.arange(count - 1, -1, -1))


def _average_at(values: Floats, half_life: float, rows: Ints) -> Floats:
    sums = _faded_at(values, 0.5 ** (1 / half_life), rows)
    return sums * _scales(values.shape[1], half_life)[rows]


def _average(values: Floats, half_life: float) -> Floats:
    return _faded(values, 0.5 ** (1 / half_life)) * _scales(values.shape[1], half_life)


@lru_cache(maxsize=32)
def _scales(count: int, half_life: float) -> Floats:
    """What turns each of `count` running sums into an average."""
    factor, weights = 0.5 ** (1 / half_life), np.ones(count)
    # Later weights are 1 to within rounding.
    early = min(int(60 * half_life), count)
    weights[:early] -= factor ** np.arange(1, early + 1)
    return np.asarray((1 - factor) / weights)
