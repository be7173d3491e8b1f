"""Warnings about values that do not look like the plants' errors in MW."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean

import numpy as np

from gridpab.arrays import Floats
from gridpab.messages.base_point import BasePoint, Plant

_TIMES_CAPACITY = 2
_TIMES_LARGEST_FORECAST = 20
_MOST_PLANTS_NAMED = 5
_FEWEST_TO_SUSPECT_ACTUALS = 10
_FEWEST_TO_SUSPECT_PER_UNIT = 5
# Per unit of capacity an error is at most 1. On 100 MVA, half a plant's size reads as 0.5% of it.
_PER_UNIT_SHARE = 0.005
_SMALL_SHARE = 0.02
# A table this long has some daylight in it.
_LONGER_THAN_A_NIGHT = timedelta(hours=20)


@dataclass(frozen=True)
class Column:
    """One plant's values, and its size over all the base points that name it."""

    plant: str
    values_mw: Floats
    largest_forecast_mw: float
    mean_forecast_mw: float
    capacity_mw: float | None

    @property
    def peak_mw(self) -> float:
        return float(self.values_mw[np.abs(self.values_mw).argmax()])


def about(
    plants: Sequence[str],
    values_mw: Floats,
    noun: str,
    times: Sequence[datetime] | None,
    base_points: Sequence[BasePoint],
    remedy: str = "",
) -> list[str]:
    """`noun` is error, output or forecast. `remedy` says what to do if errors are outputs."""
    columns = _known_columns(plants, values_mw, base_points)
    return [
        *_too_large(columns, noun),
        *_too_small(columns, times, "forecast in the file" if noun == "forecast" else "value"),
        *(_like_actuals(columns, remedy) if noun == "error" else []),
        *(_like_loads(plants, values_mw, base_points) if noun == "error" else []),
    ]


def _known_columns(
    plants: Sequence[str], values_mw: Floats, base_points: Sequence[BasePoint]
) -> list[Column]:
    """Those of the plants that a base point names; none for a table without rows."""
    by_id: defaultdict[str, list[Plant]] = defaultdict(list)
    for base_point in base_points:
        for plant in base_point.plants:
            by_id[plant.id].append(plant)
    return [
        Column(
            id,
            known,
            max(abs(each.forecast_mw) for each in seen),
            fmean(each.forecast_mw for each in seen),
            max((each.capacity_mw for each in seen if each.capacity_mw is not None), default=None),
        )
        for at, id in enumerate(plants)
        if (seen := by_id.get(id)) and len(known := values_mw[~np.isnan(values_mw[:, at]), at])
    ]


def _too_large(columns: list[Column], noun: str) -> list[str]:
    largest_mw = max((each.largest_forecast_mw for each in columns), default=0)
    doubts = []
    for column in columns:
        capacity_mw, peak_mw = column.capacity_mw, column.peak_mw
        if capacity_mw and abs(peak_mw) > _TIMES_CAPACITY * capacity_mw:
            scale = f"its capacity of {capacity_mw:g} MW"
        elif capacity_mw is None and abs(peak_mw) > _TIMES_LARGEST_FORECAST * largest_mw > 0:
            scale = "any forecast"
        else:
            continue
        question = "are the units MW?"
        if re.fullmatch(r"-?9{3,}(\.9+)?", f"{peak_mw:.10g}"):
            question = f"if that marks a missing value, give --missing {peak_mw:.10g}"
        one = f"a {noun}" if noun == "forecast" else f"an {noun}"
        doubts.append(f"{column.plant} has {one} of {peak_mw:g}, far beyond {scale}: {question}")
    return doubts[:_MOST_PLANTS_NAMED]


def _too_small(columns: list[Column], times: Sequence[datetime] | None, noun: str) -> list[str]:
    """Where no value is too large to be per unit, and a plant's are too small to be MW."""
    if not columns or len(columns[0].values_mw) < _FEWEST_TO_SUSPECT_PER_UNIT:
        return []
    has_daylight = bool(times and times[-1] - times[0] >= _LONGER_THAN_A_NIGHT)
    suspects = []
    for column in columns:
        # At night a solar plant's capacity says nothing about its errors, but its forecast does.
        size_mw, measure = column.largest_forecast_mw, "forecast"
        if has_daylight and column.capacity_mw:
            size_mw, measure = column.capacity_mw, "capacity"
        if abs(column.peak_mw) > max(1, _PER_UNIT_SHARE * size_mw):
            return []
        if 0 < abs(column.peak_mw) < _SMALL_SHARE * size_mw:
            suspects.append((size_mw, measure, column.plant))
    if not suspects:
        return []
    size_mw, measure, plant = max(suspects)
    peak_mw = max(abs(each.peak_mw) for each in columns)
    return [
        f"No {noun} is larger than {peak_mw:.3g}, though {plant} has a {measure} of "
        f"{size_mw:g} MW: are the units MW? Values in per unit or GW make every point look safe"
    ]


def _like_loads(
    ids: Sequence[str], values_mw: Floats, base_points: Sequence[BasePoint]
) -> list[str]:
    zones = {zone.id for base_point in base_points for zone in base_point.uncertain_loads}
    if not zones or len(values_mw) < _FEWEST_TO_SUSPECT_ACTUALS:
        return []
    return [
        f"Every error of {id} is well above 0: if these are actual loads, take their forecasts off"
        for id, each_mw in zip(ids, values_mw.T, strict=True)
        if id in zones and each_mw.min() > each_mw.max() / 4 > 0
    ][:_MOST_PLANTS_NAMED]


def _like_actuals(columns: list[Column], remedy: str) -> list[str]:
    if not columns or len(columns[0].values_mw) < _FEWEST_TO_SUSPECT_ACTUALS:
        return []
    if any(each.values_mw.min() < 0 for each in columns):
        return []
    mean_mw = sum(each.values_mw.mean() for each in columns)
    if mean_mw <= sum(each.mean_forecast_mw for each in columns) / 4:
        return []
    return [f"No error is negative: if these are actual outputs, {remedy}"]
