"""The work of one backtest worker: solves a run of intervals and checks their live points."""

import threading
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from gridpab.analysis.risk.forecaster import Forecaster
from gridpab.analysis.risk.learning import Calibration
from gridpab.analysis.risk.observations import Observations
from gridpab.arrays import Bools, Floats
from gridpab.errors import Fault, InputError, SolveError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Boundary, Limit, Risk
from gridpab.messages.network import Network
from gridpab.model.capped import uncapped
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.injections import injection_ids
from gridpab.replay.backtest.closed_loop import HindsightSolver
from gridpab.replay.backtest.records import (
    JudgedInterval,
    LimitEffect,
    LimitKey,
    Prediction,
    Violation,
)
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options, Result, Verdict

_OMITTED = "A boundary has more reserves behind it than it lists; the idle or weakest are unranked"

_Columns = list[int] | slice


class _Kept(threading.local):
    """A fit serves several jobs. A solver is not kept, since its past shapes its boundaries."""

    def __init__(self) -> None:
        self.forecaster = Forecaster()


_kept = _Kept()
# Equal keys are one object, and so are sent and stored once for each job.
_shared_key = lru_cache(maxsize=10_000)(LimitKey)


@dataclass(frozen=True, eq=False)
class Points:
    """Forecast errors, one row a time (UTC), oldest first, and the forecasts that are known.

    `capped` marks the errors that were measured with their plant at a cap.
    """

    plant_ids: list[str]
    times: NDArray[np.datetime64]
    errors_mw: Floats
    forecasts_mw: Floats | None = None
    capped: Bools | None = None

    def __getitem__(self, rows: slice) -> "Points":
        forecasts_mw = None if self.forecasts_mw is None else self.forecasts_mw[rows]
        capped = None if self.capped is None else self.capped[rows]
        return Points(self.plant_ids, self.times[rows], self.errors_mw[rows], forecasts_mw, capped)

    def capped_in(self, columns: _Columns) -> Bools | None:
        return self.capped[:, columns] if self.capped is not None and self.capped.any() else None


@dataclass(frozen=True)
class Task:
    """Rows of the history: a window for each notice, the shortest first, and the live points."""

    base_point: BasePoint
    windows: list[range]
    live: range

    def failed(self, reason: str) -> JudgedInterval:
        point = self.base_point
        return JudgedInterval(point.interval_start, point.interval_s, len(self.live), reason)


def judge(
    network: Network,
    mismatch_limit: float,
    ac: bool,
    tasks: list[Task],
    points: Points,
    calibrations: list[Calibration] | None,
    target: float | None,
) -> list[JudgedInterval]:
    """`points` starts at the first task's last window. Without `calibrations`, gives no risk.

    With a `target`, each interval's reserve is planned at the longest notice.
    """
    solver = HindsightSolver(network, mismatch_limit=mismatch_limit, ac=ac)
    solver.forecast_with(_kept.forecaster)
    records, offset = [], tasks[0].windows[-1].start
    for task in tasks:
        *windows, live = (
            points[rows.start - offset : rows.stop - offset] for rows in (*task.windows, task.live)
        )
        try:
            base_point, plan = task.base_point, None
            if target is not None and len(windows[-1].times):
                known = _known(base_point, windows[-1], calibrations[-1] if calibrations else None)
                result = solver.plan(base_point, known, target)
                live_mw = live.errors_mw[:, _columns(base_point, live.plant_ids)]
                base_point, plan = (
                    result.base_point,
                    solver.followed(base_point, result.plan, live_mw),
                )
            record = _record(solver, base_point, windows, live, calibrations)
            records.append(replace(record, plan=plan, idle=_idle(base_point, record)))
        except (InputError, SolveError) as error:
            records.append(task.failed("; ".join(str(error).splitlines())))
        solver.move_on()
    _kept.forecaster.keep_newest(2 * len(tasks[0].windows))
    return records


def _record(
    solver: Solver,
    base_point: BasePoint,
    windows: list[Points],
    live: Points,
    calibrations: list[Calibration] | None,
) -> JudgedInterval:
    columns = _columns(base_point, live.plant_ids)
    predictions: list[Prediction] = []
    # From the longest notice to the shortest, as time passes; the last set is the interval's.
    for at, window in reversed(list(enumerate(windows))):
        errors_mw, capped = window.errors_mw[:, columns], window.capped_in(columns)
        result = solver.solve(base_point, errors_mw, Options(confidence=not at), capped=capped)
        if calibrations is not None:
            known = _known(base_point, window, calibrations[at])
            predictions.insert(0, _prediction(solver.risk(base_point, known), result))
    found, live_mw = result.boundary_set, live.errors_mw[:, columns]
    confidence, verdicts = found.confidence, solver.check(base_point, live_mw)
    has_agc = any(unit.participation for unit in base_point.units)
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
            for time, error_mw, verdict in zip(live.times, live_mw, verdicts, strict=True)
            if verdict.outside
        ],
        agc_overloads=sum(each.agc is not None for each in verdicts) if has_agc else None,
        predictions=predictions,
    )


def _known(
    base_point: BasePoint, window: Points, calibration: Calibration | None
) -> Observations | Floats:
    """Without a calibration there is no forecast, and the window stands for itself."""
    columns = _columns(base_point, window.plant_ids)
    errors_mw, known_mw = window.errors_mw[:, columns], window.forecasts_mw
    capped = window.capped_in(columns)
    if calibration is None:
        return uncapped(errors_mw, capped)
    forecasts_mw = None if known_mw is None else known_mw[:, columns]
    return Observations(
        window.times, errors_mw, forecasts_mw, calibration=calibration, capped=capped
    )


def _prediction(risk: Risk | None, result: Result) -> Prediction:
    assert risk is not None, "the points have times"
    counts = result.boundary_set.odps
    return Prediction(
        probability=risk.probability,
        share_outside=counts.outside / counts.total if counts.total else None,
        notice_s=risk.notice_s,
        from_window=risk.basis == "window",
        likely_cause=risk.boundaries[0].cause if risk.boundaries else "",
    )


def _columns(base_point: BasePoint, plant_ids: list[str]) -> _Columns:
    if (wanted := injection_ids(base_point)) == plant_ids:
        return slice(None)
    column = {name: at for at, name in enumerate(plant_ids)}
    if all(name in column for name in wanted):
        return [column[name] for name in wanted]
    # It brings in pandas, which a worker needs for nothing else.
    from gridpab.files.tables.names import near_miss

    spare = column.keys() - wanted
    raise InputError(
        Fault(f"{table}[{at}].id", f"no column for {noun} {each.id!r}{near_miss(each.id, spare)}")
        for table, noun in (("plants", "plant"), ("uncertain_loads", "uncertain load"))
        for at, each in enumerate(getattr(base_point, table))
        if each.id not in column
    )


def _effects(result: Result) -> dict[LimitKey, LimitEffect]:
    boundaries, total = result.boundary_set.boundaries, len(result.errors_mw)
    if not (boundaries and total):
        return {}
    outside_mw = result.errors_mw[result.outside_rows]
    excess_mw = np.array([outside_mw @ b.coefficients - b.limit_mw for b in boundaries])
    crossed = excess_mw > ROUNDING_MW
    reliefs: defaultdict[LimitKey, list[float]] = defaultdict(lambda: [0.0] * len(boundaries))
    for at, boundary in enumerate(boundaries):
        for limit in boundary.limits:
            reliefs[_key(limit)][at] += limit.relief_mw_per_mw

    @cache  # Reserves that no branch tells apart have the same reliefs.
    def effect(*reliefs: float) -> LimitEffect:
        relief = np.array(reliefs)
        return LimitEffect(
            share_limited=float(crossed[relief > 0].any(axis=0).sum() / total),
            share_gained=float((excess_mw <= relief[:, None]).all(axis=0).sum() / total),
            relief_mw_per_mw=reliefs[(relief > 0).argmax()],
        )

    return {key: effect(*each) for key, each in reliefs.items()}


def _idle(base_point: BasePoint, record: JudgedInterval) -> frozenset[LimitKey]:
    idle = {(unit.id, "up") for unit in base_point.units if not unit.reserve_up_mw}
    idle |= {(unit.id, "down") for unit in base_point.units if not unit.reserve_down_mw}
    keys = set(record.limits).union(*(each.limits for each in record.violations))
    return frozenset(
        key for key in keys if key.kind == "reserve" and (key.id, key.direction) in idle
    )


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
    return _shared_key(limit.kind, limit.id, limit.direction, limit.contingency is not None)
