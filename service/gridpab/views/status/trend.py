"""Lays out the last day's room, risk and alerts over one time axis, in SVG pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from gridpab.runtime.status import TREND_STEP_S, PastAlert, TrendStep
from gridpab.views.status.chart import round_step

WIDTH, HEIGHT, LEFT, RIGHT = 580, 380, 58, 556
ALERTS_Y, ROOM_TOP, ROOM_BOTTOM, RISK_TOP, RISK_BOTTOM = 14, 56, 226, 264, 352
_STEP = timedelta(seconds=TREND_STEP_S)
_HOURS = (1, 3, 6, 12, 24)
_TICKS = 6

Span = tuple[float, float]


@dataclass(frozen=True)
class Trend:
    """Spans are a left edge and a width. `gaps` had no verdict."""

    hours: int
    times: list[tuple[float, str]]
    room_ticks: list[tuple[float, str]]
    zero_y: float
    room_path: str
    risk_top: float
    risks: list[tuple[Span, float]]
    outside: list[Span]
    gaps: list[Span]
    alerts: list[tuple[Span, PastAlert]]
    least: TrendStep | None


def lay_out(
    steps: Sequence[TrendStep], alerts: Sequence[PastAlert], present: datetime | None
) -> Trend | None:
    """The axis is the shortest of a few that holds all the steps."""
    if not steps:
        return None
    last = max(steps[-1].start, present or steps[-1].start)
    end = last + _STEP - timedelta(seconds=last.timestamp() % TREND_STEP_S)
    hours = next((h for h in _HOURS if end - steps[0].start <= timedelta(hours=h)), _HOURS[-1])
    start = end - timedelta(hours=hours)

    def x(time: datetime) -> float:
        return round(LEFT + (RIGHT - LEFT) * min(max((time - start) / (end - start), 0), 1), 1)

    def span(first: datetime, last: datetime) -> Span:
        return x(first), round(max(x(last) - x(first), 0), 1)

    rooms_mw = [0.0, *(each.room_mw for each in steps if each.room_mw is not None)]
    tick_mw = round_step(max(max(rooms_mw) - min(rooms_mw), 1) / 4)
    low, high = math.floor(min(rooms_mw) / tick_mw), max(math.ceil(max(rooms_mw) / tick_mw), 1)

    def y(mw: float) -> float:
        return round(
            ROOM_BOTTOM - (ROOM_BOTTOM - ROOM_TOP) * (mw / tick_mw - low) / (high - low), 1
        )

    tick = (end - start) / _TICKS
    first_tick = start + timedelta(seconds=-start.timestamp() % tick.total_seconds())
    ticks = [time for at in range(_TICKS + 1) if (time := first_tick + at * tick) <= end]
    highest = max((each.probability or 0 for each in steps), default=0)
    edges = [start - _STEP, *(each.start for each in steps), end]
    measured = [each for each in steps if each.room_mw is not None]
    return Trend(
        hours=hours,
        times=[(x(time), f"{time:%H:%M}") for time in ticks],
        room_ticks=[(y(at * tick_mw), f"{at * tick_mw:g}") for at in range(low, high + 1)],
        zero_y=y(0),
        room_path=_staircase(measured, x, y),
        risk_top=next(top for top in (0.25, 0.5, 1.0) if highest <= top),
        risks=[(span(e.start, e.start + _STEP), e.probability) for e in steps if e.probability],
        outside=[span(each.start, each.start + _STEP) for each in steps if each.outside],
        gaps=[span(a + _STEP, b) for a, b in pairwise(edges) if b - a > _STEP],
        alerts=[
            (span(each.raised_at, each.cleared_at or end), each)
            for each in sorted(alerts, key=lambda alert: alert.severity == "critical")
            if (each.cleared_at or end) >= start
        ],
        least=min(measured, key=lambda step: step.room_mw or 0, default=None),
    )


def _staircase(
    steps: Sequence[TrendStep], x: Callable[[datetime], float], y: Callable[[float], float]
) -> str:
    path, reached = [], None
    for step in steps:
        level = y(step.room_mw or 0)
        path.append(f"V{level}" if step.start == reached else f"M{x(step.start)} {level}")
        reached = step.start + _STEP
        path.append(f"H{x(reached)}")
    return "".join(path)
