"""What the status page says, which is also the body of `/status.json`."""

from datetime import datetime
from typing import Literal

from gridpab.messages.alert import Alert
from gridpab.messages.analysis import Advice
from gridpab.messages.boundaries import Boundary, BoundarySet
from gridpab.messages.fields import Output, OutputMessage
from gridpab.runtime.status import Status

LONGEST_STALL_S = 30.0
# Pages are rendered in the process that checks live points, so they must stay cheap.
MOST_VALUES = 50_000

State = Literal["inside", "outside", "incomplete", "unknown"]


class Plant(Output):
    id: str
    forecast_mw: float
    capacity_mw: float | None
    error_mw: float | None


class Window(Output):
    """`error_mw` is an evenly spaced sample of the points that the set judged."""

    points: int
    error_mw: list[list[float]]
    verdicts: list[Literal["inside", "outside", "undecided"]]


class Interval(Output):
    start: datetime
    interval_s: int
    live_points: int
    live_outside: int
    worst_violation_mw: float
    boundaries: int | None
    window_total: int | None
    window_outside: int | None
    complete: bool | None
    leading_cause: str | None


class Report(OutputMessage):
    """While `state` is unknown, nothing is said about the live point but its time and age."""

    area: str
    instance: str
    generated_at: datetime
    state: State
    reasons: list[str]
    margin_up_mw: float | None
    margin_down_mw: float | None
    violation_mw: float | None
    boundary: Boundary | None
    advice: Advice | None
    live_time: datetime | None
    live_age_s: float | None
    interval_start: datetime | None
    base_point_age_s: float | None
    set_age_s: float | None
    consuming: bool
    publishing: bool
    storing: bool
    network: str | None
    plants: list[Plant]
    boundary_set: BoundarySet | None
    window: Window
    open_alerts: list[Alert]
    intervals: list[Interval]


def report(status: Status, now: datetime) -> Report:
    def age_s(since: datetime | None) -> float | None:
        return None if since is None else round(max((now - since).total_seconds(), 0.0), 1)

    state, reasons = _judge(status, now)
    live = None if state == "unknown" else status.live
    verdict = live.verdict if live else None
    margin = live.margin if live and state != "outside" else None
    error_mw = {}
    if live and _is_present(status):
        error_mw = dict(zip(live.plants, live.error_mw.tolist(), strict=True))
    return Report(
        area=status.area,
        instance=status.instance,
        generated_at=now,
        state=state,
        reasons=reasons,
        margin_up_mw=margin.up_mw if margin else None,
        margin_down_mw=margin.down_mw if margin else None,
        violation_mw=verdict.violation_mw if verdict else None,
        boundary=margin.boundary if margin else verdict.boundary if verdict else None,
        advice=verdict.advice if verdict else None,
        live_time=status.live.time if status.live else None,
        live_age_s=age_s(status.live.received_at if status.live else None),
        interval_start=status.base_point.interval_start if status.base_point else None,
        base_point_age_s=age_s(status.base_point_received_at),
        set_age_s=age_s(status.set_published_at if status.boundary_set else None),
        consuming=status.consuming,
        publishing=status.publishing,
        storing=status.storing,
        network=status.network_name,
        plants=[
            Plant(
                id=plant.id,
                forecast_mw=plant.forecast_mw,
                capacity_mw=plant.capacity_mw,
                error_mw=error_mw.get(plant.id),
            )
            for plant in (status.base_point.plants if status.base_point else [])
        ],
        boundary_set=status.boundary_set,
        window=_window(status),
        open_alerts=sorted(status.open_alerts, key=lambda alert: alert.severity != "critical"),
        intervals=[
            Interval(
                start=each.start,
                interval_s=each.length_s,
                live_points=each.live_points,
                live_outside=each.live_outside,
                worst_violation_mw=each.worst_violation_mw,
                boundaries=each.boundaries,
                window_total=each.total,
                window_outside=each.outside,
                complete=each.complete,
                leading_cause=each.leading_cause,
            )
            for each in reversed(status.intervals)
        ],
    )


def _judge(status: Status, now: datetime) -> tuple[State, list[str]]:
    """The service's own answer, weakened by every gap in what it rests on."""
    stalled_s = (now - status.taken_at).total_seconds()
    if stalled_s > LONGEST_STALL_S:
        return "unknown", [f"The service has not updated its state for {stalled_s:.0f} s."]
    faults = [
        sentence
        for working, sentence in (
            (status.consuming, "No input can arrive: the service is not consuming."),
            (status.storing, "Inputs are held back: the store cannot be written."),
            (status.publishing, "Alerts are not reaching the broker."),
        )
        if not working
    ]
    verdict = status.live.verdict if status.live else None
    if status.state == "unknown" or verdict is None:
        reason = status.reason or "no live point has been checked"
        return "unknown", [f"{reason[0].upper()}{reason[1:].rstrip('.')}.", *faults]
    if verdict.outside:
        return "outside", [status.reason, *faults] if status.reason else faults
    if not (status.consuming and status.storing):
        return "unknown", faults
    if not _is_present(status):
        return "unknown", ["The present interval has no live point yet.", *faults]
    gaps = faults + _gaps(status.boundary_set)
    waiting = [f"The outside_region alert is waiting to clear until {status.clears_when}."]
    return "incomplete" if gaps else "inside", gaps + (waiting if status.clears_when else [])


def _is_present(status: Status) -> bool:
    """Whether the live point belongs to the base point that is shown."""
    live, base_point = status.live, status.base_point
    if live is None or base_point is None or live.interval_start != base_point.interval_start:
        return False
    return live.plants == [plant.id for plant in base_point.plants]


def _gaps(found: BoundarySet | None) -> list[str]:
    if found is None:
        return ["This interval has no boundary set yet."]
    gaps = []
    if skipped := len(found.contingencies_not_evaluated):
        subject = "1 contingency was" if skipped == 1 else f"{skipped:,} contingencies were"
        gaps.append(f"{subject} not evaluated.")
    if not found.complete:
        gaps.append("The search for boundaries was cut short, so some may be missing.")
    return gaps


def _window(status: Status) -> Window:
    sample = status.sample
    if sample is None:
        return Window(points=status.window_points, error_mw=[], verdicts=[])
    rows = slice(None, None, 1 + sample.errors_mw.size // MOST_VALUES)
    return Window(
        points=status.window_points,
        error_mw=sample.errors_mw[rows].round(4).tolist(),
        verdicts=[
            "outside" if outside else "undecided" if undecided else "inside"
            for outside, undecided in zip(sample.outside[rows], sample.undecided[rows], strict=True)
        ],
    )
