"""What the service knows at one moment, for the status page and the metrics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from gridpab.analysis.risk.learning import Calibration, Score
from gridpab.analysis.room import Position
from gridpab.area.standing import Standing, Working
from gridpab.arrays import Bools, Floats
from gridpab.explain.surroundings import Surroundings
from gridpab.messages.alert import Alert, Severity
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Boundary, BoundarySet
from gridpab.messages.fields import FlowModel, Output
from gridpab.messages.plan import Plan
from gridpab.model.injections import injection_ids
from gridpab.solver.room import Room
from gridpab.solver.types import Margin, Verdict

DAY = timedelta(days=1)
TREND_STEP_S = 300
_LONG_HELD_S = 10

Outline = Callable[[Floats, Floats, float], Floats | None]


@dataclass(frozen=True, eq=False)
class LivePoint:
    """The newest live point. `verdict` is None when it has none; `flaws` are by plant.

    `held_s` says how long before the point each plant last reported, where that is not 0.
    """

    time: datetime
    received_at: datetime
    interval_start: datetime
    plants: list[str]
    error_mw: Floats
    verdict: Verdict | None
    margin: Margin | None
    flaws: dict[str, str] = field(default_factory=dict)
    at_cap: list[str] = field(default_factory=list)
    held_s: dict[str, float] = field(default_factory=dict)
    position: Position | None = None
    room: Room | None = None

    @property
    def long_held(self) -> list[str]:
        """The plants with a usable value that is too old to pass for part of this scan."""
        held = (plant for plant in self.plants if self.held_s.get(plant, 0) >= _LONG_HELD_S)
        return [plant for plant in held if plant not in self.flaws]


@dataclass(frozen=True, eq=False)
class WindowSample:
    """Evenly spaced points of the shown set, as judged; columns follow the set's plants."""

    errors_mw: Floats
    outside: Bools
    undecided: Bools


class IntervalSummary(Output):
    """`boundaries` and the counts of the window are None until the interval has a set.

    `probability_before` is the last one given before the interval began. That, the likely limit
    and the plan are known only while it is not past.
    """

    start: datetime
    interval_s: int
    live_points: int
    live_outside: int
    worst_violation_mw: float
    boundaries: int | None = None
    window_total: int | None = None
    window_outside: int | None = None
    complete: bool | None = None
    leading_cause: str | None = None
    probability: float | None = None
    probability_before: float | None = None
    forecast_outside: bool = False
    likely_limit: str | None = None
    likely_cause: str | None = None
    plan: Plan | None = None

    @property
    def foreseen(self) -> float | None:
        """The chance as forecast: once the interval's point is known, `probability` is 0 or 1."""
        return self.probability if self.probability_before is None else self.probability_before


class TrendStep(Output):
    """The least room and the highest risk seen in five minutes. Part of the store's format."""

    start: datetime
    room_mw: float | None
    probability: float | None
    outside: bool


class PastAlert(Output):
    """An episode as it was raised, and when it ended. Part of the store's format."""

    episode: str
    kind: str
    severity: Severity
    raised_at: datetime
    cleared_at: datetime | None = None
    summary: str
    limit: str | None = None
    interval_start: datetime | None = None


@dataclass(frozen=True, eq=False)
class Status:
    """Times named `..._at` are on the wall clock; the others are those of the messages.

    `base_point` is that of the present interval, and `boundary_set` answers exactly it.
    `zone_loads_mw` are the forecasts of its uncertain loads, once there is a network.
    `outline(origin_mw, axes_mw, half_width_mw)` is `Solver.outline` for it, or None on failure.
    `around` gives the grid around one of its boundaries, likewise.
    """

    area: str
    instance: str
    standing: Standing
    working: Working
    network_name: str | None
    base_point: BasePoint | None
    base_point_received_at: datetime | None
    boundary_set: BoundarySet | None
    set_published_at: datetime | None
    window_points: int
    sample: WindowSample | None
    live: LivePoint | None
    open_alerts: list[Alert]
    intervals: list[IntervalSummary]
    outline: Outline
    last_set_at: datetime | None = None
    window_span_s: float = 0.0
    scores: dict[int, Score] = field(default_factory=dict)
    calibration: Calibration = field(default_factory=Calibration)
    clock: str = "messages"
    zone_loads_mw: list[float] = field(default_factory=list)
    flow_model: FlowModel = "dc"
    caution_room_mw: float = 0.0
    risk_threshold: float = 1.0
    plans: bool = False
    trend: list[TrendStep] = field(default_factory=list)
    past_alerts: list[PastAlert] = field(default_factory=list)
    around: Callable[[Boundary], Surroundings | None] = lambda _: None

    @property
    def present_time(self) -> datetime | None:
        """In the time of the messages."""
        times = [self.live.time] if self.live else []
        times += [self.base_point.interval_start] if self.base_point else []
        return max(times, default=None)

    @property
    def present_point(self) -> LivePoint | None:
        """The live point, if it has a verdict to trust and belongs to the base point shown."""
        live, base_point = self.live, self.base_point
        if live is None or base_point is None or self.standing.state == "unknown":
            return None
        same_interval = live.interval_start == base_point.interval_start
        return live if same_interval and live.plants == injection_ids(base_point) else None


def known_boundaries(found: BoundarySet | None) -> list[Boundary]:
    """Those that the window crosses, and then those that only the risk foresees."""
    if found is None:
        return []
    return [*found.boundaries, *(found.risk.boundaries if found.risk else [])]


@dataclass(frozen=True)
class Page:
    """An HTTP response body, and the headers beyond its type."""

    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


Renderer = Callable[[Status], Page]
