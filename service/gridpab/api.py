"""One call from files or objects to a boundary set."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridpab.engine.solver import Solver
from gridpab.engine.types import DEFAULT_MISMATCH_LIMIT, Options, Result
from gridpab.errors import Fault, InputError
from gridpab.files.base_point import read_base_point
from gridpab.files.networks import read_network
from gridpab.files.odps import OdpTable, read_odps
from gridpab.files.source import reading
from gridpab.files.tables.options import TableOptions
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.validation import validate

File = str | os.PathLike[str]
NetworkSource = Network | File | Mapping[str, Any]
BasePointSource = BasePoint | File | Mapping[str, Any]
PointsSource = OdpTable | File | ArrayLike

_OPTIONS, _TABLE_OPTIONS = Options(), TableOptions()


def compute(
    network: NetworkSource,
    base_point: BasePointSource,
    odps: PointsSource,
    options: Options = _OPTIONS,
    *,
    table_options: TableOptions = _TABLE_OPTIONS,
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
) -> Result:
    """The boundary set for one base point. For a series of them, keep a `Solver`.

    `network` is a file, a pandapower net or a Network. `base_point` is a file, its JSON as a dict
    or a BasePoint. `odps` is a file, a table from `read_odps`, a DataFrame with a column for each
    plant, or rows of errors in the order of the plants. Raises InputError for bad input.
    """
    return Job.read(network, base_point, odps, table_options, mismatch_limit).run(options)


@dataclass(frozen=True)
class Job:
    network: Network
    solver: Solver
    base_point: BasePoint
    table: OdpTable | None
    errors_mw: Any

    @classmethod
    def read(
        cls,
        network: NetworkSource,
        base_point: BasePointSource,
        odps: PointsSource,
        table_options: TableOptions,
        mismatch_limit: float,
    ) -> "Job":
        network = network if isinstance(network, Network) else read_network(network)
        source = Path(base_point if isinstance(base_point, str | os.PathLike) else "base_point")
        if isinstance(base_point, str | os.PathLike):
            base_point = read_base_point(base_point)
        elif not isinstance(base_point, BasePoint):
            base_point = validate(BasePoint, base_point)
        # The points are read in between, so that faults in both files are reported together.
        faults: list[Fault] = []
        table = odps if isinstance(odps, OdpTable) else None
        if isinstance(odps, str | os.PathLike):
            try:
                table = read_odps(odps, base_point, table_options)
            except InputError as error:
                faults += error.faults
        solver = Solver(network, mismatch_limit=mismatch_limit)
        try:
            with reading(source):
                solver.validate(base_point)
        except InputError as error:
            faults[:0] = error.faults
        if faults:
            raise InputError(faults)
        return cls(network, solver, base_point, table, _errors(table or odps, base_point))

    def run(self, options: Options) -> Result:
        result = self.solver.solve(self.base_point, self.errors_mw, options)
        if self.table is None:
            return result
        found, rows = result.boundary_set, self.table.rows
        update = {
            "warnings": [*found.warnings, *self.table.warnings],
            "odps": found.odps.model_copy(update={"left_out": self.table.left_out}),
        }
        return replace(
            result,
            boundary_set=found.model_copy(update=update),
            outside_rows=sorted(rows[result.outside_rows].tolist()),
            undecided_rows=sorted(rows[result.undecided_rows].tolist()),
            rows=rows,
        )


def _errors(odps: Any, base_point: BasePoint) -> Any:
    """Named columns are put in the plants' order, never taken by position."""
    if isinstance(odps, OdpTable):
        if odps.holds_actuals:
            raise InputError.of("odps", "holds actuals; read it with the base point or forecasts")
        names, values_mw = odps.plants, odps.values_mw
    elif hasattr(odps, "columns"):
        names, values_mw = [str(name) for name in odps.columns], np.asarray(odps)
    else:
        return odps
    if missing := [plant.id for plant in base_point.plants if names.count(plant.id) != 1]:
        raise InputError.of("odps", f"needs exactly one column for {', '.join(missing[:10])}")
    return values_mw[:, [names.index(plant.id) for plant in base_point.plants]]
