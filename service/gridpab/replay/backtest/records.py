"""What a backtest keeps of each interval."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from gridpab.arrays import Floats


class LimitKey(NamedTuple):
    """One thing that could be bought. All contingencies share a branch's emergency rating."""

    kind: str
    id: str
    direction: str
    after_contingency: bool


@dataclass(frozen=True)
class LimitEffect:
    """Shares are of the window: the points that cross a boundary with this limit behind it, and
    those that one more MW of it would bring inside all of the set's boundaries."""

    share_limited: float
    share_gained: float
    relief_mw_per_mw: float


@dataclass(frozen=True)
class Violation:
    """A live point outside. It was `foreseen` if it crossed a boundary of its interval's set."""

    time: datetime
    violation_mw: float
    cause: str
    advice: str
    curtail_mw: float
    curtailment_suffices: bool
    foreseen: bool
    limits: frozenset[LimitKey]


@dataclass(frozen=True)
class Prediction:
    """What was said of an interval at one notice: by the forecast, and by the plain window."""

    probability: float | None
    share_outside: float | None
    notice_s: float
    from_window: bool
    likely_cause: str


@dataclass(frozen=True, eq=False)
class FollowedPlan:
    """Arrays end in upward and downward. `needed_mw` has a row for each live point: the fewest MW
    of the offers that serve it, and infinity if none do."""

    cost: float
    probability: float
    reached: bool
    bought_mw: Floats
    held_mw: Floats
    offered_mw: Floats
    needed_mw: Floats


@dataclass(frozen=True)
class JudgedInterval:
    """With a `failure`, the interval was not evaluated and nothing else in it counts.

    `predictions` has one for each notice, the shortest first, or none if risk is left out.
    `agc_overloads` counts the live points inside that AGC would overload, if units have weights.
    `idle` are the reserves among its limits and violations of which the unit was given none.
    With a `plan`, all else is of the base point with its purchase.
    """

    start: datetime
    interval_s: int
    live_points: int
    failure: str | None = None
    window_points: int = 0
    share_outside: float | None = None
    share_outside_low: float | None = None
    share_outside_high: float | None = None
    boundaries: int = 0
    main_cause: str = ""
    forecast_violation_mw: float = 0.0
    warnings: list[str] = field(default_factory=list)
    limits: dict[LimitKey, LimitEffect] = field(default_factory=dict)
    violations: list[Violation] = field(default_factory=list)
    agc_overloads: int | None = None
    idle: frozenset[LimitKey] = frozenset()
    predictions: list[Prediction] = field(default_factory=list)
    plan: FollowedPlan | None = None

    @property
    def probability(self) -> float | None:
        return self.predictions[0].probability if self.predictions else None

    @property
    def share_seen(self) -> float:
        return len(self.violations) / self.live_points
