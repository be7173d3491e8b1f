"""What the service knows at one moment, for the status page and the metrics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from gridpab.analysis.risk.learning import Calibration, Score
from gridpab.area.standing import Standing, Working
from gridpab.arrays import Bools, Floats
from gridpab.messages.alert import Alert
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.fields import FlowModel, Output
from gridpab.solver.types import Margin, Verdict

Outline = Callable[[Floats, Floats, float], Floats | None]


@dataclass(frozen=True, eq=False)
class LivePoint:
    """The newest live point. `verdict` is None when it has none; `flaws` are by plant."""

    time: datetime
    received_at: datetime
    interval_start: datetime
    plants: list[str]
    error_mw: Floats
    verdict: Verdict | None
    margin: Margin | None
    flaws: dict[str, str] = field(default_factory=dict)
    at_cap: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class WindowSample:
    """Evenly spaced points of the shown set, as judged; columns follow the set's plants."""

    errors_mw: Floats
    outside: Bools
    undecided: Bools


class IntervalSummary(Output):
    """`boundaries` and the counts of the window are None until the interval has a set."""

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


@dataclass(frozen=True, eq=False)
class Status:
    """Times named `..._at` are on the wall clock; the others are those of the messages.

    `base_point` is that of the present interval, and `boundary_set` answers exactly it.
    `zone_loads_mw` are the forecasts of its uncertain loads, once there is a network.
    `outline(origin_mw, axes_mw, half_width_mw)` is `Solver.outline` for it, or None on failure.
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


@dataclass(frozen=True)
class Page:
    """An HTTP response body, and the headers beyond its type."""

    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


Renderer = Callable[[Status], Page]
