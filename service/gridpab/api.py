"""One call from files or objects to a boundary set or a plan."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeGuard

from numpy.typing import ArrayLike

from gridpab.analysis.risk.observations import Observations, observations_of
from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError
from gridpab.files.base_point import well_formed_base_point
from gridpab.files.contingencies import ContingencyList, read_contingencies
from gridpab.files.dispatch import DispatchTables, read_dispatch
from gridpab.files.networks import read_network
from gridpab.files.networks.formats import encoding_doubts
from gridpab.files.odps import Files, OdpTable, read_odps
from gridpab.files.source import reading
from gridpab.files.tables.options import TableOptions
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network, warnings_of
from gridpab.model.points import PointSet, as_rows
from gridpab.solver.solver import Solver
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT, Options, PlanResult, Result

File = str | os.PathLike[str]
NetworkSource = Network | File | Mapping[str, Any]
BasePointSource = BasePoint | DispatchTables | File | Mapping[str, Any]
ListSource = ContingencyList | Files
PointsSource = OdpTable | Observations | Files | ArrayLike

_OPTIONS, _TABLE_OPTIONS = Options(), TableOptions()


def compute(
    network: NetworkSource,
    base_point: BasePointSource,
    odps: PointsSource,
    options: Options = _OPTIONS,
    *,
    contingencies: ListSource | None = None,
    table_options: TableOptions = _TABLE_OPTIONS,
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
) -> Result:
    """The boundary set for one base point. For a series of them, keep a `Solver`.

    `network` is a file, a pandapower net or a Network. `base_point` is a file, its JSON as a dict
    or a BasePoint. `odps` is files, a table from `read_odps`, a DataFrame with a column for each
    plant and uncertain load, or rows of errors in that order. Points with times give the set a
    `risk`. `contingencies` is a list to add to the base point. Raises InputError for bad input.
    """
    study = Study.read(
        network, base_point, odps, table_options, mismatch_limit, contingencies, options.ac
    )
    result = study.run(options)
    found = result.boundary_set
    # The command line prints the network's notes, but here nothing else would tell.
    warnings = [*found.warnings, *encoding_doubts(study.network)]
    return replace(result, boundary_set=found.model_copy(update={"warnings": warnings}))


def plan(
    network: NetworkSource,
    base_point: BasePointSource,
    odps: PointsSource,
    risk: float,
    *,
    deadline_s: float | None = None,
    plain_window: bool = False,
    contingencies: ListSource | None = None,
    ac: bool = False,
    table_options: TableOptions = _TABLE_OPTIONS,
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
) -> PlanResult:
    """The cheapest purchase from the units' offers that brings the probability down to `risk`.

    The inputs are those of `compute`. For points without times, or with `plain_window`, the
    probability is the share of the points that are outside.
    """
    study = Study.read(network, base_point, odps, table_options, mismatch_limit, contingencies, ac)
    result = study.plan(risk, deadline_s, plain_window)
    return replace(result, warnings=(*result.warnings, *encoding_doubts(study.network)))


@dataclass(frozen=True)
class Study:
    network: Network
    solver: Solver
    base_point: BasePoint
    table: OdpTable | None
    errors_mw: Floats
    observations: Observations | None
    notes: list[str]

    @classmethod
    def read(
        cls,
        network: NetworkSource,
        base_point: BasePointSource,
        odps: PointsSource,
        table_options: TableOptions,
        mismatch_limit: float,
        contingencies: ListSource | None = None,
        ac: bool | None = None,
    ) -> "Study":
        network = network if isinstance(network, Network) else read_network(network)
        source = Path(base_point if isinstance(base_point, str | os.PathLike) else "base_point")
        notes: list[str] = []
        if isinstance(base_point, DispatchTables):
            history = read_dispatch(base_point, network)
            if len(history) > 1:
                raise InputError.of("--at", f"must choose one of the {len(history):,} intervals")
            base_point, notes = history[0], history.warnings
        if not isinstance(base_point, BasePoint):
            with _looking_up(source, network):
                base_point = well_formed_base_point(base_point, network)
        # The points are read in between, so that faults in both files are reported together.
        faults: list[Fault] = []
        table = odps if isinstance(odps, OdpTable) else None
        if _are_files(odps):
            try:
                table = read_odps(odps, base_point, table_options, network=network)
            except InputError as error:
                faults += error.faults
        if contingencies is not None:
            try:
                if not isinstance(contingencies, ContingencyList):
                    contingencies = read_contingencies(contingencies, network)
                base_point, notes = contingencies.apply(base_point), notes + contingencies.notes
            except InputError as error:
                faults += error.faults
        solver = Solver(network, mismatch_limit=mismatch_limit, ac=ac)
        try:
            with _looking_up(source, network):
                solver.validate(base_point)
        except InputError as error:
            faults[:0] = error.faults
        if faults:
            raise InputError(faults)
        errors_mw = as_rows(base_point, table or odps, "odps")
        return cls(
            network,
            solver,
            base_point,
            table,
            errors_mw,
            observations_of(table or odps),
            notes,
        )

    def plan(self, risk: float, deadline_s: float | None, plain_window: bool) -> PlanResult:
        points = self.observations or self.errors_mw
        if plain_window:
            points = PointSet.of(self.base_point, points).errors_mw
        result = self.solver.plan(self.base_point, points, risk, deadline_s=deadline_s)
        return replace(result, warnings=(*result.warnings, *self._doubts()))

    def run(self, options: Options) -> Result:
        result = self.solver.solve(self.base_point, self.observations or self.errors_mw, options)
        found = result.boundary_set
        found = found.model_copy(update={"warnings": [*found.warnings, *self._doubts()]})
        if self.table is None:
            return replace(result, boundary_set=found)
        rows = self.table.rows
        update = {"odps": found.odps.model_copy(update={"left_out": self.table.left_out})}
        return replace(
            result,
            boundary_set=found.model_copy(update=update),
            outside_rows=sorted(rows[result.outside_rows].tolist()),
            undecided_rows=sorted(rows[result.undecided_rows].tolist()),
            rows=rows,
            agc_rows=result.agc_rows and sorted(rows[result.agc_rows].tolist()),
        )

    def _doubts(self) -> list[str]:
        of_table = [] if self.table is None else self.table.warnings
        return [*warnings_of(self.network), *self.notes, *of_table]


def _are_files(odps: PointsSource) -> TypeGuard[Files]:
    files = odps if isinstance(odps, list | tuple) and odps else [odps]
    return all(isinstance(each, str | os.PathLike) for each in files)


@contextmanager
def _looking_up(source: Path, network: Network) -> Iterator[None]:
    """A name may be unknown only because the network's own were read in the wrong code page."""
    try:
        with reading(source):
            yield
    except InputError as error:
        if all(fault.reason.isascii() for fault in error.faults):
            raise
        doubts = [Fault("", note) for note in encoding_doubts(network)]
        raise InputError([*error.faults, *doubts]) from None
