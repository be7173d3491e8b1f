"""What the status page says, which is also the body of `/status.json`."""

from datetime import datetime
from math import isnan
from typing import Any, Literal

from gridpab.area.standing import Word
from gridpab.messages.alert import Alert
from gridpab.messages.analysis import Advice
from gridpab.messages.boundaries import Boundary, BoundarySet
from gridpab.messages.fields import FlowModel, Output, OutputMessage
from gridpab.runtime.cautions import Caution, cautions, past_their_limits
from gridpab.runtime.status import IntervalSummary, PastAlert, Status, TrendStep
from gridpab.solver.room import Room

# Pages are rendered in the process that checks live points, so they must stay cheap.
MOST_VALUES = 50_000


class ShownPlant(Output):
    """A column of the points. A load is left out until there is a network to give its forecast."""

    id: str
    forecast_mw: float
    capacity_mw: float | None
    error_mw: float | None
    flaw: str | None
    kind: Literal["plant", "load"] = "plant"
    limit_mw: float | None = None
    at_cap: bool = False
    held_s: float | None = None
    past_limit: Literal["above", "below"] | None = None


class ShownWindow(Output):
    """`error_mw` is an evenly spaced sample of the points that the set judged."""

    points: int
    span_s: float
    error_mw: list[list[float]]
    verdicts: list[Literal["inside", "outside", "undecided"]]


class Report(OutputMessage):
    """While `state` is unknown, nothing is said about the live point but its time and age."""

    area: str
    instance: str
    generated_at: datetime
    state: Word
    reasons: list[str]
    cautions: list[Caution]
    room: Room | None
    margin_up_mw: float | None
    margin_down_mw: float | None
    violation_mw: float | None
    boundary: Boundary | None
    advice: Advice | None
    live_time: datetime | None
    live_age_s: float | None
    live_lag_s: float | None
    clock: str
    flow_model: FlowModel
    interval_start: datetime | None
    base_point_age_s: float | None
    set_age_s: float | None
    consuming: bool
    publishing: bool
    storing: bool
    network: str | None
    plants: list[ShownPlant]
    boundary_set: BoundarySet | None
    window: ShownWindow
    open_alerts: list[Alert]
    intervals: list[IntervalSummary]
    trend: list[TrendStep]
    past_alerts: list[PastAlert]


def report(status: Status, now: datetime) -> Report:
    def age_s(since: datetime | None) -> float | None:
        return None if since is None else round(max((now - since).total_seconds(), 0.0), 1)

    state, reasons = status.standing
    live = None if state == "unknown" else status.live
    verdict = live.verdict if live else None
    margin = live.margin if live and state != "outside" else None
    return Report(
        area=status.area,
        instance=status.instance,
        generated_at=now,
        state=state,
        reasons=reasons,
        cautions=cautions(status),
        room=live.room if live else None,
        margin_up_mw=margin.up_mw if margin else None,
        margin_down_mw=margin.down_mw if margin else None,
        violation_mw=verdict.violation_mw if verdict else None,
        boundary=margin.boundary if margin else verdict.boundary if verdict else None,
        advice=verdict.advice if verdict else None,
        live_time=status.live.time if status.live else None,
        live_age_s=age_s(status.live.received_at if status.live else None),
        live_lag_s=round((now - status.live.time).total_seconds(), 1) if status.live else None,
        clock=status.clock,
        flow_model=status.flow_model,
        interval_start=status.base_point.interval_start if status.base_point else None,
        base_point_age_s=age_s(status.base_point_received_at),
        set_age_s=age_s(status.set_published_at if status.boundary_set else None),
        consuming=status.working.consuming,
        publishing=status.working.publishing,
        storing=status.working.storing,
        network=status.network_name,
        plants=_columns(status),
        boundary_set=status.boundary_set,
        window=_window(status),
        open_alerts=sorted(status.open_alerts, key=lambda alert: alert.severity != "critical"),
        intervals=status.intervals[::-1],
        trend=status.trend,
        past_alerts=status.past_alerts,
    )


def _columns(status: Status) -> list[ShownPlant]:
    base_point, live = status.base_point, status.present_point
    if base_point is None:
        return []
    given = zip(live.plants, live.error_mw.tolist(), strict=True) if live else ()
    error_mw = {name: mw for name, mw in given if not isnan(mw)}
    flaws, capped = status.live.flaws if status.live else {}, set(live.at_cap if live else ())
    held_s = {name: live.held_s[name] for name in live.long_held} if live else {}
    beyond = past_their_limits(status)

    def column(name: str, forecast_mw: float, **more: Any) -> ShownPlant:
        return ShownPlant(
            id=name,
            forecast_mw=forecast_mw,
            error_mw=error_mw.get(name),
            flaw=flaws.get(name),
            held_s=held_s.get(name),
            past_limit=beyond.get(name),
            **more,
        )

    zones = zip(base_point.uncertain_loads, status.zone_loads_mw, strict=False)
    return [
        column(
            plant.id,
            plant.forecast_mw,
            capacity_mw=plant.capacity_mw,
            limit_mw=plant.limit_mw,
            at_cap=plant.id in capped,
        )
        for plant in base_point.plants
    ] + [column(zone.id, load_mw, capacity_mw=None, kind="load") for zone, load_mw in zones]


def _window(status: Status) -> ShownWindow:
    sample = status.sample
    if sample is None:
        return ShownWindow(
            points=status.window_points, span_s=status.window_span_s, error_mw=[], verdicts=[]
        )
    rows = slice(None, None, 1 + sample.errors_mw.size // MOST_VALUES)
    return ShownWindow(
        points=status.window_points,
        span_s=status.window_span_s,
        error_mw=sample.errors_mw[rows].round(4).tolist(),
        verdicts=[
            "outside" if outside else "undecided" if undecided else "inside"
            for outside, undecided in zip(sample.outside[rows], sample.undecided[rows], strict=True)
        ],
    )
