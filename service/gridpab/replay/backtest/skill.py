"""How good a backtest's probabilities were, beside the plain window's share outside."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from gridpab.analysis.risk.learning import Score
from gridpab.arrays import Bools, Floats, Ints
from gridpab.replay.backtest.records import JudgedInterval

THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_BIN_EDGES = (0.003, 0.01, 0.03, 0.1, 0.3, 0.6)
_RISKIEST_SHARE = 0.1


@dataclass(frozen=True)
class Alarms:
    """Intervals whose probability passed `threshold`, with a violation or not, and the rest."""

    threshold: float
    hits: int
    false_alarms: int
    misses: int


@dataclass(frozen=True)
class ReliabilityBin:
    """Live points with similar probabilities: their mean, and the share that was outside."""

    points: int
    predicted: float
    seen: float


class Skill:
    """Of one probability for each interval, given how many of its `points` were `outside`."""

    def __init__(self, probabilities: Floats, outside: Ints, points: Ints) -> None:
        self.score = Score()
        for probability, count, among in zip(probabilities, outside, points, strict=True):
            self.score = self.score.updated(probability, count / among, among)
        self.alarms = [_alarms(probabilities, outside > 0, each) for each in THRESHOLDS]
        self.in_riskiest_tenth = _in_riskiest(probabilities, outside)
        bins = np.digitize(probabilities, _BIN_EDGES)
        sums = (np.bincount(bins, each) for each in (points, probabilities * points, outside))
        self.reliability = [
            ReliabilityBin(int(among), predicted / among, seen / among)
            for among, predicted, seen in zip(*sums, strict=True)
            if among
        ]


@dataclass(frozen=True)
class Comparison:
    """At one notice, over the intervals that have a live point and both figures."""

    notice: timedelta
    intervals: int
    from_window: int
    forecast: Skill
    window: Skill

    @property
    def minutes(self) -> float:
        return self.notice / timedelta(minutes=1)

    @property
    def label(self) -> str:
        return f"{self.minutes:g} min" if self.notice else "Up to the start"

    @property
    def skills(self) -> dict[str, Skill]:
        return {"forecast": self.forecast, "window": self.window}


def compare(records: list[JudgedInterval], notices: Sequence[timedelta]) -> list[Comparison]:
    """Leaves out a notice at which no interval can be scored."""
    comparisons = []
    for at, notice in enumerate(notices):
        scored = [
            (said.probability, said.share_outside, len(each.violations), each.live_points, said)
            for each in records
            for said in each.predictions[at : at + 1]
            if each.live_points and said.probability is not None
        ]
        if scored:
            probabilities, shares, outside, points, said = map(np.array, zip(*scored, strict=True))
            forecast, window = Skill(probabilities, outside, points), Skill(shares, outside, points)
            from_window = sum(each.from_window for each in said)
            comparisons.append(Comparison(notice, len(scored), from_window, forecast, window))
    return comparisons


def _alarms(probabilities: Floats, violated: Bools, threshold: float) -> Alarms:
    warned = probabilities > threshold
    counts = (
        int(each.sum()) for each in (warned & violated, warned & ~violated, ~warned & violated)
    )
    return Alarms(threshold, *counts)


def _in_riskiest(probabilities: Floats, outside: Ints) -> float | None:
    """The share of the violations there. Intervals that tie share the places that are left."""
    if not outside.any():
        return None
    _, rank, sizes = np.unique(-probabilities, return_inverse=True, return_counts=True)
    taken = np.interp(
        _RISKIEST_SHARE * len(outside),
        np.r_[0, sizes.cumsum()],
        np.r_[0, np.bincount(rank, outside).cumsum()],
    )
    return float(taken / outside.sum())
