"""Filtered historical simulation: a mean and a size for each error, and what they leave over."""

import time
from dataclasses import dataclass

import numpy as np

from gridpab.analysis.risk.predictors import FLOOR, MEMORY, Habits, Predictors
from gridpab.analysis.risk.steps import SECOND_US, Steps
from gridpab.arrays import Floats, Ints, Singles

MOST_POINTS = 2000
FEWEST_PAIRS = 150
# Further ahead, a base point is a look-ahead, whose forecast will be revised before it counts.
_FINAL_WITHIN_US = 600 * SECOND_US
# More would no longer fit in the processor's cache.
_PLANTS_AT_ONCE = 2
_MEAN_PRIOR_ROWS, _SIZE_PRIOR_ROWS = 2, 20
_SIZE_ROUNDS = 3
_LARGEST_STEP = 20


@dataclass(frozen=True, eq=False)
class _Line:
    """A linear model for each plant."""

    slopes: Floats
    intercepts: Floats

    def __call__(self, predictors: Floats) -> Floats:
        return np.asarray((self.slopes[:, None] @ predictors)[:, 0] + self.intercepts)

    @classmethod
    def joined(cls, lines: list["_Line"]) -> "_Line":
        slopes, intercepts = [each.slopes for each in lines], [each.intercepts for each in lines]
        return cls(np.concatenate(slopes), np.concatenate(intercepts))


@dataclass(frozen=True, eq=False)
class Fit:
    """For one lead. `surprises` are past errors, less their means, over their sizes."""

    habits: Habits
    lead: int
    uses_forecasts: bool
    mean: _Line
    log_size: _Line
    log_sizes: Singles
    surprises: Singles

    def likely(self, steps: Steps, forecast_mw: Floats) -> tuple[Floats, Floats]:
        """The mean error `lead` steps after the last of `steps`, and rows of departures from it."""
        steps, usual_mw = steps[-MEMORY:], self.habits.usual_mw
        signals, newest = (
            self.habits.signals(steps.errors_mw / usual_mw),
            np.array([len(steps) - 1]),
        )
        coming_mw = forecast_mw[:, None] if self.uses_forecasts else None
        now = _predictors(self.habits, slice(None), steps, signals, newest, self.lead, coming_mw)
        mean = self.mean(now.mean)
        log_size = now.size[:, 0] + self.log_size(_size_predictors(now, mean))
        # Beyond what the window has seen, the size follows the recent errors and no further.
        most = np.maximum(self.log_sizes.max(axis=1, keepdims=True), now.size[:, 1]) + 0.3
        log_size = log_size.clip(self.log_sizes.min(axis=1, keepdims=True), most)
        size_mw, surprises = np.exp(log_size) * usual_mw, self.surprises
        if surprises.shape[1] > MOST_POINTS:
            # Calm hours have other tails than gusty ones, and a night says nothing about noon.
            unlike = (size_mw[:, 0] / size_mw.max()) ** 2 @ (self.log_sizes - log_size) ** 2
            alike = np.sort(np.argpartition(unlike, MOST_POINTS)[:MOST_POINTS])
            surprises = surprises.take(alike, axis=1)
        return (mean * usual_mw)[:, 0], (surprises * size_mw).T


def pairs(steps: Steps, lead: int) -> tuple[Ints, Ints]:
    """The rows that have another `lead` steps later, and those later rows."""
    later = np.searchsorted(steps.numbers, steps.numbers + lead).clip(max=len(steps) - 1)
    rows = np.flatnonzero(steps.numbers[later] == steps.numbers + lead)
    return rows, later[rows]


def has_enough_pairs(steps: Steps, lead: int) -> bool:
    """The newest rows usually settle it."""
    parts = steps[-2 * FEWEST_PAIRS - lead :], steps
    return any(len(pairs(each, lead)[0]) >= FEWEST_PAIRS for each in parts)


def fit(habits: Habits, lead: int, deadline: float | None) -> Fit | None:
    """None if the deadline passes. Forecasts count only if most pairs of rows have them."""
    steps, coming_mw = habits.steps, None
    rows, later = pairs(steps, lead)
    if steps.forecasts_mw is not None:
        known = np.asarray(~np.isnan(steps.forecasts_mw).any(axis=0))
        both = known[rows] & known[later]
        if both.sum() >= max(len(rows) / 2, FEWEST_PAIRS):
            rows, later = rows[both], later[both]
            coming_mw = steps.forecasts_mw.take(later, axis=1)
    parts, signals = [], habits.signals(habits.errors)
    for first in range(0, len(habits.errors), _PLANTS_AT_ONCE):
        if deadline is not None and time.monotonic() >= deadline:
            return None
        plants = slice(first, first + _PLANTS_AT_ONCE)
        found = _predictors(habits, plants, steps, signals, rows, lead, coming_mw)
        parts.append(_fit_plants(found, habits.errors[plants].take(later, axis=1)))
    means, sizes, log_sizes, surprises = map(list, zip(*parts, strict=True))
    return Fit(
        habits,
        lead,
        coming_mw is not None,
        _Line.joined(means),
        _Line.joined(sizes),
        np.concatenate(log_sizes, dtype=np.float32),
        np.concatenate(surprises, dtype=np.float32),
    )


def _predictors(
    habits: Habits,
    plants: slice,
    steps: Steps,
    signals: Floats,
    rows: Ints,
    lead: int,
    coming_mw: Floats | None,
) -> Predictors:
    found = habits.predictors(plants, signals, steps.numbers, rows, lead)
    if coming_mw is None or steps.forecasts_mw is None:
        return found
    is_final = lead == 1 or lead * steps.step_us <= _FINAL_WITHIN_US
    return habits.with_forecasts(
        plants, found, steps.forecasts_mw, rows, coming_mw, is_final=is_final
    )


def _fit_plants(found: Predictors, errors: Floats) -> tuple[_Line, _Line, Floats, Floats]:
    guess = found.size[:, 0]
    mean_line = _regress(found.mean, errors, np.exp(-guess / 2), _MEAN_PRIOR_ROWS)
    mean = mean_line(found.mean)
    sizes, predictors = np.abs(errors - mean) + FLOOR / 2, _size_predictors(found, mean)
    log_size = guess + np.log(sizes.sum(axis=1) / np.exp(guess).sum(axis=1))[:, None]
    # Newton's steps for a Poisson regression, which cares most for the hours of large errors.
    for _ in range(_SIZE_ROUNDS):
        size = np.exp(log_size)
        aim = log_size - guess + np.minimum(sizes / size - 1, _LARGEST_STEP)
        size_line = _regress(predictors, aim, size, _SIZE_PRIOR_ROWS)
        log_size = guess + size_line(predictors)
    # A model misses new rows by more than it misses those that it was fitted to.
    rows, terms = errors.shape[1], found.mean.shape[1] + predictors.shape[1]
    surprises = (errors - mean) / np.exp(log_size) * np.sqrt((rows + terms) / (rows - terms))
    return mean_line, size_line, log_size, surprises


def _size_predictors(found: Predictors, mean: Floats) -> Floats:
    expected = np.log(np.abs(mean) + np.exp(found.size[:, 0]))
    return np.concatenate([found.size, expected[:, None]], axis=1)


def _regress(predictors: Floats, aims: Floats, weights: Floats, prior_rows: float) -> _Line:
    """Weighted least squares, as if `prior_rows` more rows had shown that no predictor matters."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    middle, mean_aim = predictors @ weights[..., None], (aims * weights).sum(axis=1, keepdims=True)
    weighted = predictors * weights[:, None]
    moments = weighted @ predictors.mT - middle @ middle.mT
    ridge = prior_rows / aims.shape[1] * np.eye(predictors.shape[1])
    slopes = np.linalg.solve(moments + ridge, weighted @ (aims - mean_aim)[..., None])
    return _Line(slopes[..., 0], mean_aim - (slopes * middle).sum(axis=1))
