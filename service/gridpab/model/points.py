"""A set of points, and how what a caller gives becomes rows of MW in the model's order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.fields import LARGEST_MW
from gridpab.model.capped import uncapped
from gridpab.model.injections import UncertainInjections, injection_ids
from gridpab.phrases import counted

# An array, a list of rows, or any table that `_by_name` knows.
AnyPoints = Any
_SAME_MARK_MW = 1e-9


@dataclass(frozen=True, eq=False)
class PointSet:
    """A row for each point, oldest first. All that is known of a point is a column here."""

    errors_mw: Floats
    live: Bools

    @classmethod
    def of(
        cls,
        base_point: BasePoint,
        points: AnyPoints,
        live: Bools | None = None,
        capped: AnyPoints | None = None,
    ) -> "PointSet":
        """Past errors that were `capped` give way to those that the wind may have had."""
        errors_mw = as_rows(base_point, points)
        live = np.zeros(len(errors_mw), dtype=bool) if live is None else np.asarray(live)
        if live.shape != (len(errors_mw),) or live.dtype != bool:
            raise InputError.of("live", "must hold one truth value for each row of errors")
        capped = capped_cells(points) if capped is None else capped
        if capped is not None:
            check_magnitudes(errors_mw)
            free_mw = uncapped(errors_mw, as_marks(base_point, capped, len(errors_mw)))
            errors_mw = np.where(live[:, None], errors_mw, free_mw)
        return cls(errors_mw, live)

    def __len__(self) -> int:
        return len(self.errors_mw)

    def __getitem__(self, rows: slice) -> "PointSet":
        return PointSet(*(column[rows] for column in vars(self).values()))

    def judge(self, injections: UncertainInjections, out: Floats) -> None:
        """A past error is clipped to what is possible now. A live one is a measurement."""
        injections.clipped(self.errors_mw, out)
        live = self.live.nonzero()[0]
        out[live] = self.errors_mw[live]


def marks_of(errors_mw: Floats) -> Floats:
    """A number for each point, by which it is found wherever it stands. Others may share it."""
    weights = 1 + np.cos(np.arange(errors_mw.shape[1])) / 2
    return np.asarray(errors_mw @ (weights / len(weights)))


def places(sought: Floats, marks: Floats) -> Ints:
    """Where each of `sought` stands in `marks`, or -1. Searching in order is ten times quicker."""
    ours, theirs = np.argsort(marks), np.argsort(sought)
    at = np.interp(sought[theirs], marks[ours], np.arange(len(marks)) + 0.5)
    found = np.empty(len(sought), dtype=np.int64)
    found[theirs] = ours[at.clip(max=len(marks) - 1).astype(np.int64)]
    return np.where(np.abs(marks[found] - sought) <= _SAME_MARK_MW, found, -1)


def as_rows(base_point: BasePoint, points: AnyPoints, field: str = "errors_mw") -> Floats:
    """Named columns are put in the base point's order, never taken by position."""
    count, points_mw = len(injection_ids(base_point)), _as_array(base_point, points, field)
    if points_mw.shape == (0,):
        return points_mw.reshape(0, count)
    if points_mw.ndim != 2 or points_mw.shape[1] != count:
        loads = len(base_point.uncertain_loads)
        wanted = f"{count - loads} plants"
        wanted += f" and then {counted(loads, 'uncertain load')}" * bool(loads)
        reason = f"must have one column for each of {wanted}, not shape {points_mw.shape}"
        raise InputError.of(field, reason)
    return points_mw


def capped_cells(points: AnyPoints) -> AnyPoints | None:
    """The marks of Observations or of an OdpTable."""
    if _is_observations(points):
        return capped_cells(points.errors_mw) if points.capped is None else points.capped
    if hasattr(points, "values_mw") and points.capped is not None:
        return replace(points, values_mw=points.capped)
    return None


def as_marks(base_point: BasePoint, capped: AnyPoints, rows: int) -> Bools:
    marks = as_rows(base_point, capped, "capped")
    if len(marks) != rows or ((marks != 0) & (marks != 1)).any():
        raise InputError.of("capped", "must hold one truth value for each error")
    if marks[:, len(base_point.plants) :].any():
        raise InputError.of("capped", "marks an uncertain load, and only a plant can have a cap")
    return marks.astype(bool)


def as_checked_rows(base_point: BasePoint, points: AnyPoints) -> Floats:
    points_mw = as_rows(base_point, points)
    check_magnitudes(points_mw)
    return points_mw


def as_one_point(base_point: BasePoint, point: AnyPoints) -> Floats:
    is_named_row = hasattr(point, "keys") and not hasattr(point, "columns")
    values_mw = _as_array(base_point, [point] if is_named_row else point, "errors_mw")
    points_mw = as_checked_rows(base_point, np.atleast_2d(values_mw))
    if len(points_mw) != 1:
        raise InputError.of("errors_mw", f"must be one point, not {len(points_mw)}")
    return np.asarray(points_mw[0])


def check_magnitudes(points_mw: Floats, first_row: int = 0) -> None:
    if not -LARGEST_MW <= points_mw.min(initial=0) <= points_mw.max(initial=0) <= LARGEST_MW:
        row, column = np.argwhere(~(np.abs(points_mw) <= LARGEST_MW))[0]
        reason = f"must be finite and within {LARGEST_MW:g} MW, not {points_mw[row, column]}"
        raise InputError.of(f"errors_mw[{first_row + row}][{column}]", reason)


def _as_array(base_point: BasePoint, points: AnyPoints, field: str) -> Floats:
    try:
        return np.ascontiguousarray(_by_name(base_point, points, field), dtype=np.float64)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError.of(field, "must be rows of numbers, or a table of them") from None


def _is_observations(points: AnyPoints) -> bool:
    return hasattr(points, "errors_mw") and hasattr(points, "scan")


def _by_name(base_point: BasePoint, points: AnyPoints, field: str) -> Any:
    """Knows Observations, an OdpTable, a DataFrame, a record array, and Series or dicts."""
    ids = injection_ids(base_point)

    def positions(labels: Any) -> list[int]:
        names = [str(label) for label in labels]
        if missing := [each for each in ids if names.count(each) != 1]:
            raise InputError.of(field, f"needs exactly one column for {', '.join(missing[:10])}")
        return [names.index(each) for each in ids]

    def ordered(row: Any) -> Any:
        if not hasattr(row, "keys"):
            return row
        values = list(row.values() if isinstance(row, Mapping) else row)
        return [values[at] for at in positions(row.keys())]

    if _is_observations(points):
        return _by_name(base_point, points.errors_mw, field)
    if hasattr(points, "values_mw"):
        if points.holds_actuals:
            raise InputError.of(field, "holds actuals; read it with the base point or forecasts")
        return points.values_mw[:, positions(points.plants)]
    if hasattr(points, "columns"):
        # Arrow keeps the columns themselves under `columns`.
        return np.asarray(points)[:, positions(getattr(points, "column_names", points.columns))]
    if names := getattr(getattr(points, "dtype", None), "names", None):
        return np.column_stack([points[names[at]] for at in positions(names)])
    return list(map(ordered, points)) if isinstance(points, list | tuple) else points
