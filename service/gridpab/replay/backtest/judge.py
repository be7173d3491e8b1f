"""The work of one backtest worker: solves a run of intervals and checks their live points."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError, SolveError
from gridpab.files.tables.header import near_miss
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Boundary, Limit
from gridpab.messages.network import Network
from gridpab.model.facet import ROUNDING_MW
from gridpab.replay.backtest.records import JudgedInterval, LimitEffect, LimitKey, Violation
from gridpab.solver.solver import Solver
from gridpab.solver.types import Result, Verdict

_OMITTED = "A boundary has more reserves behind it than it lists; the least effective are unranked"


@dataclass(frozen=True, eq=False)
class Points:
    """Forecast errors, one row a time (UTC), oldest first."""

    plant_ids: list[str]
    times: NDArray[np.datetime64]
    errors_mw: Floats

    def __getitem__(self, rows: slice) -> "Points":
        return Points(self.plant_ids, self.times[rows], self.errors_mw[rows])


@dataclass(frozen=True)
class Task:
    """The window is the rows from `first` up to `live`, and the live points those up to `end`."""

    base_point: BasePoint
    first: int
    live: int
    end: int

    def failed(self, reason: str) -> JudgedInterval:
        point = self.base_point
        return JudgedInterval(point.interval_start, point.interval_s, self.end - self.live, reason)


def judge(
    network: Network, mismatch_limit: float, tasks: list[Task], points: Points
) -> list[JudgedInterval]:
    """`points` starts at the first task's `first` row."""
    solver, offset = Solver(network, mismatch_limit=mismatch_limit), tasks[0].first
    records = []
    for task in tasks:
        window = points[task.first - offset : task.live - offset]
        live = points[task.live - offset : task.end - offset]
        try:
            records.append(_record(solver, task.base_point, window, live))
        except (InputError, SolveError) as error:
            records.append(task.failed("; ".join(str(error).splitlines())))
    return records


def _record(solver: Solver, base_point: BasePoint, window: Points, live: Points) -> JudgedInterval:
    columns = _columns(base_point, window.plant_ids)
    result = solver.solve(base_point, window.errors_mw[:, columns])
    found, live_mw = result.boundary_set, live.errors_mw[:, columns]
    confidence = found.confidence
    omitted = [_OMITTED] if any(each.reserves_omitted for each in found.boundaries) else []
    return JudgedInterval(
        start=base_point.interval_start,
        interval_s=base_point.interval_s,
        live_points=len(live_mw),
        window_points=found.odps.total,
        share_outside=confidence.share_outside if confidence else None,
        share_outside_low=confidence.share_outside_low if confidence else None,
        share_outside_high=confidence.share_outside_high if confidence else None,
        boundaries=len(found.boundaries),
        main_cause=found.boundaries[0].cause if found.boundaries else "",
        forecast_violation_mw=found.forecast_violation_mw,
        warnings=found.warnings + omitted,
        limits=_effects(result),
        violations=[
            _violation(time, error_mw, verdict, found.boundaries)
            for time, error_mw, verdict in zip(
                live.times, live_mw, solver.check(base_point, live_mw), strict=True
            )
            if verdict.outside
        ],
    )


def _columns(base_point: BasePoint, plant_ids: list[str]) -> list[int]:
    column = {name: at for at, name in enumerate(plant_ids)}
    spare = column.keys() - {plant.id for plant in base_point.plants}
    faults = [
        Fault(f"plants[{at}].id", f"no column for plant {p.id!r}{near_miss(p.id, spare)}")
        for at, p in enumerate(base_point.plants)
        if p.id not in column
    ]
    if faults:
        raise InputError(faults)
    return [column[plant.id] for plant in base_point.plants]


def _effects(result: Result) -> dict[LimitKey, LimitEffect]:
    boundaries, total = result.boundary_set.boundaries, len(result.errors_mw)
    if not (boundaries and total):
        return {}
    outside_mw = result.errors_mw[result.outside_rows]
    excess_mw = np.array([outside_mw @ b.coefficients - b.limit_mw for b in boundaries])
    crossed = excess_mw > ROUNDING_MW
    reliefs: defaultdict[LimitKey, Floats] = defaultdict(lambda: np.zeros(len(boundaries)))
    for at, boundary in enumerate(boundaries):
        for limit in boundary.limits:
            reliefs[_key(limit)][at] += limit.relief_mw_per_mw
    return {
        key: LimitEffect(
            share_limited=float(crossed[relief > 0].any(axis=0).sum() / total),
            share_gained=float((excess_mw <= relief[:, None]).all(axis=0).sum() / total),
            relief_mw_per_mw=float(relief[(relief > 0).argmax()]),
        )
        for key, relief in reliefs.items()
    }


def _violation(
    time: np.datetime64, error_mw: Floats, verdict: Verdict, boundaries: list[Boundary]
) -> Violation:
    boundary, advice = verdict.boundary, verdict.advice
    assert boundary and advice, "a point outside has both"
    return Violation(
        time=time.astype("datetime64[us]").item().replace(tzinfo=UTC),
        violation_mw=verdict.violation_mw,
        cause=boundary.cause,
        advice=advice.summary,
        curtail_mw=sum(advice.curtail_mw.values()),
        curtailment_suffices=not advice.missing,
        foreseen=any(error_mw @ each.coefficients > each.limit_mw for each in boundaries),
        limits=frozenset(map(_key, boundary.limits)),
    )


def _key(limit: Limit) -> LimitKey:
    return LimitKey(limit.kind, limit.id, limit.direction, limit.contingency is not None)
