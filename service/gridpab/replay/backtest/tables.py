"""A backtest's CSV files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from gridpab.files.csv_writer import write_csv
from gridpab.replay.backtest.records import JudgedInterval
from gridpab.replay.backtest.summary import Summary

_INTERVAL_FIGURES = (
    "window_points",
    "share_outside",
    "share_outside_low",
    "share_outside_high",
    "boundaries",
    "forecast_violation_mw",
)
_INTERVALS = (
    *("interval_start", "interval_s", "evaluated", *_INTERVAL_FIGURES),
    *("live_points", "live_outside", "worst_violation_mw", "main_cause", "notes"),
    *("probability", "likely_cause"),
)
_PLANS = ("plan_cost", "plan_up_mw", "plan_down_mw", "plan_reached")
_VIOLATIONS = (
    *("time", "violation_mw", "foreseen", "curtail_mw", "curtailment_suffices"),
    *("cause", "advice"),
)
_LIMITS = (
    *("kind", "id", "direction", "after_contingency", "description", "intervals"),
    *("share_of_intervals", "share_limited", "violations", "relief_mw_per_mw", "share_gained"),
    *("violations_avoided_per_mw", "share_limited_while_held"),
)
_WARNINGS = ("notice_min", "source", "threshold", "hits", "false_alarms", "misses")


def write_tables(summary: Summary, folder: Path) -> None:
    planned = _PLANS if any(each.plan for each in summary.records) else ()
    agc = () if summary.agc_overloads is None else ("agc_overloads",)
    _write(
        folder / "intervals.csv", _INTERVALS + planned + agc, map(_interval_row, summary.records)
    )
    _write(folder / "violations.csv", _VIOLATIONS, map(vars, summary.violations))
    limits = (vars(each) | each.key._asdict() for each in summary.limits)
    _write(folder / "limits.csv", _LIMITS, limits)
    warnings = (
        {"notice_min": each.minutes, "source": source, **vars(alarms)}
        for each in summary.comparisons
        for source, skill in each.skills.items()
        for alarms in skill.alarms
    )
    _write(folder / "warnings.csv", _WARNINGS, warnings)


def _interval_row(record: JudgedInterval) -> dict[str, object]:
    row: dict[str, object] = {
        "interval_start": record.start,
        "interval_s": record.interval_s,
        "evaluated": record.failure is None,
        "live_points": record.live_points,
        "notes": record.failure or "; ".join(record.warnings),
    }
    if record.failure is None:
        # Otherwise these stay empty: a zero would read as safe.
        row |= {name: getattr(record, name) for name in (*_INTERVAL_FIGURES, "main_cause")}
        if record.predictions:
            row |= {"probability": record.probability}
            row |= {"likely_cause": record.predictions[0].likely_cause}
        if plan := record.plan:
            row |= zip(_PLANS, (plan.cost, *plan.bought_mw.tolist(), plan.reached), strict=True)
        row["agc_overloads"] = record.agc_overloads
        row["live_outside"] = len(record.violations)
        if record.live_points:
            row["worst_violation_mw"] = max((v.violation_mw for v in record.violations), default=0)
    return row


def _write(path: Path, columns: tuple[str, ...], rows: Iterable[Mapping[str, object]]) -> None:
    write_csv(path, columns, (map(row.get, columns) for row in rows))
