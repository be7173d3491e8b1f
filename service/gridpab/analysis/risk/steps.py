"""Puts uneven rows on an even clock, with one row at most for each step."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gridpab.analysis.risk.observations import Known
from gridpab.arrays import Bools, Floats, Ints
from gridpab.model.capped import uncapped

SECOND_US = 10**6
DAY_US = 86_400 * SECOND_US
# A row stamped a little early still belongs to the step that it is meant for.
_EARLY_SHARE = 0.1
_NEARLY = 1.4

_Cell = TypeVar("_Cell", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Steps:
    """The values are plants x rows. A row's number counts steps of `step_us` since 1970."""

    step_us: int
    numbers: Ints
    errors_mw: Floats
    forecasts_mw: Floats | None
    capped: Bools | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | Ints) -> "Steps":
        forecasts_mw = None if self.forecasts_mw is None else self.forecasts_mw[:, rows]
        capped = None if self.capped is None else self.capped[:, rows]
        return Steps(
            self.step_us, self.numbers[rows], self.errors_mw[:, rows], forecasts_mw, capped
        )

    def uncapped(self) -> "Steps":
        if self.capped is None:
            return self
        errors_mw = np.ascontiguousarray(uncapped(self.errors_mw.T, self.capped.T).T)
        return Steps(self.step_us, self.numbers, errors_mw, self.forecasts_mw)

    def equals(self, other: "Steps") -> bool:
        ours, theirs = self.forecasts_mw, other.forecasts_mw
        return (
            self.step_us == other.step_us
            and np.array_equal(self.numbers, other.numbers)
            and np.array_equal(self.errors_mw, other.errors_mw)
            and (
                ours is theirs
                if ours is None or theirs is None
                # Bit by bit, which is the quick way for one NaN to equal another.
                else np.array_equal(ours.view(np.int64), theirs.view(np.int64))
            )
        )


@dataclass(frozen=True)
class Lead:
    """How far the forecast looks from the newest row: `share` of `steps` steps.

    A share below 1 is the rest of a step that has begun, and 0 an interval whose point is known.
    """

    steps: int
    share: float = 1.0


def on_the_clock(known: Known, start_us: int, interval_us: int) -> tuple[Steps, Lead]:
    """The newest row of each step stands for it. `known` has at least one row."""
    times_us = known.times_us
    step_us = _usual_step_us(times_us[: len(times_us) - known.ends_in_scan], interval_us)
    since_us = times_us + (int(step_us * _EARLY_SHARE) - start_us)
    if known.ends_in_scan:
        since_us[-1] = times_us[-1] - start_us
    first = start_us // step_us
    last = first + max(round(interval_us / step_us), 1) - 1
    numbers, before = first + since_us // step_us, int(np.searchsorted(times_us, start_us))
    numbers[:before] = np.minimum(numbers[:before], first - 1)
    numbers[before:] = np.minimum(numbers[before:], last)
    # A scan is never taken to be early, and so can fall a step behind the row before it.
    numbers[-1] = numbers[-2:].max()
    is_newest = np.append(numbers[1:] != numbers[:-1], True)

    def by_plant(table: NDArray[_Cell]) -> NDArray[_Cell]:
        return (table if is_newest.all() else table.compress(is_newest, axis=0)).T.copy()

    errors_mw, forecasts_mw = by_plant(known.errors_mw), known.forecasts_mw
    # Forecasts are of use only if the newest row has them.
    usable = forecasts_mw is not None and not np.isnan(forecasts_mw[-1]).any()
    forecasts_mw = by_plant(np.asarray(forecasts_mw)) if usable else None
    capped = by_plant(known.capped) if known.capped.any() else None
    steps = Steps(step_us, numbers[is_newest], errors_mw, forecasts_mw, capped)

    newest = int(numbers[-1])
    if newest < last:
        # The middle one of the interval's steps that are still to come.
        return steps, Lead((max(first, newest + 1) + last + 1) // 2 - newest)
    left_us = (start_us + interval_us - int(times_us[-1])) * known.ends_in_scan
    return steps, Lead(1, min(left_us / step_us, 1.0))


def _usual_step_us(times_us: Ints, interval_us: int) -> int:
    gaps_us = np.diff(times_us)
    is_even = (gaps_us == gaps_us[:1]).all()
    gaps_us = gaps_us[:1] if is_even else gaps_us
    gaps_us = gaps_us[gaps_us > 0]
    usual_us = float(np.median(gaps_us)) if len(gaps_us) else interval_us
    # Steps that fit the intervals keep their numbers from one interval to the next.
    if usual_us * _NEARLY < interval_us:
        return max(interval_us // round(interval_us / usual_us + 0.1), 1)
    return interval_us * max(round(usual_us / interval_us), 1)
