"""The base points that tables by time make."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridpab.errors import InputError
from gridpab.files.base_point import read_base_point
from gridpab.files.dispatch.demand import read_links, read_loads
from gridpab.files.dispatch.generation import DispatchedFleet
from gridpab.files.dispatch.intervals import DispatchIntervals
from gridpab.files.dispatch.options import DispatchTables
from gridpab.files.source import reading
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.validation import validate


class DispatchHistory:
    """A base point for each interval, oldest first. `warnings` say what was assumed or left out.

    Each is built when it is asked for, since a year of them would not fit in memory.
    """

    def __init__(self, grid: Grid, tables: DispatchTables) -> None:
        template, warnings = _template(tables), list[str]()
        intervals = DispatchIntervals(tables, template.interval_s if template else None, warnings)
        self._intervals = intervals
        self._generation = DispatchedFleet(grid, tables, template, intervals, warnings)
        self._loads = read_loads(grid, tables, intervals) if tables.loads else None
        self._links = read_links(grid, tables, template, intervals, warnings)
        steady = template.model_fields_set - {"schema_version"} if template else set()
        if self._loads:
            steady -= {"loads", "load_scale"}
        else:
            warnings.append("The loads are the same in every interval, as --loads is not given")
        self._steady: dict[str, Any] = {key: getattr(template, key) for key in steady}
        self._rows: list[int] = np.flatnonzero(intervals.kept).tolist()
        if not self._rows:
            raise InputError.of("--dispatch", "every interval has a gap in some table")
        if gaps := len(intervals.kept) - len(self._rows):
            warnings.append(
                f"INTERVALS LEFT OUT for a gap, and so not known to be safe: {gaps:,} of "
                f"{len(intervals.kept):,}, the first at {intervals.label(~intervals.kept)}"
            )
        self.warnings = list(dict.fromkeys(warnings))

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[BasePoint]:
        return map(self._build, self._rows)

    def __getitem__(self, position: int) -> BasePoint:
        return self._build(self._rows[position])

    def peaks(self) -> list[BasePoint]:
        """Those in which some plant has its largest forecast, which show the plants' sizes."""
        forecasts_mw = (each.by_interval["forecast_mw"] for each in self._generation.plants)
        return [self[at] for at in sorted({int(mw[self._rows].argmax()) for mw in forecasts_mw})]

    def _build(self, row: int) -> BasePoint:
        start = self._intervals.start(row)
        fields = self._steady | {"interval_start": start, "interval_s": self._intervals.step_s}
        fields["units"] = [each.at(row) for each in self._generation.units]
        fields["plants"] = [each.at(row) for each in self._generation.plants]
        if self._links:
            fields["links"] = [each.at(row) for each in self._links]
        if self._loads:
            fields["loads"] = self._loads.at(row)
        with reading(f"the base point for {start:%Y-%m-%dT%H:%M:%SZ}"):
            return validate(BasePoint, fields)


def read_dispatch(tables: DispatchTables, network: Network) -> DispatchHistory:
    """Raises an InputError for a name that cannot be placed, and by default for a gap."""
    return DispatchHistory(Grid(network), tables)


def _template(tables: DispatchTables) -> BasePoint | None:
    given = tables.template
    template = given if given is None or isinstance(given, BasePoint) else read_base_point(given)
    if template and template.flows:
        raise InputError.of("--template", "has flows, which hold for one dispatch only")
    return template
