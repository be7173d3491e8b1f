"""Potentially active boundaries of a power grid's dispatchable region.

The names in `__all__` are the public API. The modules below are free to change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridpab.analysis.risk.learning import Calibration, Score
    from gridpab.analysis.risk.observations import Observations, Reading
    from gridpab.api import compute, plan
    from gridpab.errors import Fault, InputError, SolveError
    from gridpab.files.base_point import read_base_point
    from gridpab.files.constraints import write_constraints
    from gridpab.files.contingencies import ContingencyList, read_contingencies
    from gridpab.files.dispatch import DispatchHistory, DispatchTables, TableSource, read_dispatch
    from gridpab.files.networks import read_network
    from gridpab.files.odps import OdpTable, read_odps
    from gridpab.files.tables.options import TableOptions
    from gridpab.messages.base_point import BasePoint
    from gridpab.messages.boundaries import Boundary, BoundarySet, Risk
    from gridpab.messages.flows import BranchFlow, Redispatch
    from gridpab.messages.network import Network
    from gridpab.messages.plan import Plan
    from gridpab.solver.solver import Solver
    from gridpab.solver.types import Margin, Options, PlanResult, Result, Verdict

__all__ = [
    "BasePoint",
    "Boundary",
    "BoundarySet",
    "BranchFlow",
    "Calibration",
    "ContingencyList",
    "DispatchHistory",
    "DispatchTables",
    "Fault",
    "InputError",
    "Margin",
    "Network",
    "Observations",
    "OdpTable",
    "Options",
    "Plan",
    "PlanResult",
    "Reading",
    "Redispatch",
    "Result",
    "Risk",
    "Score",
    "SolveError",
    "Solver",
    "TableOptions",
    "TableSource",
    "Verdict",
    "compute",
    "plan",
    "read_base_point",
    "read_contingencies",
    "read_dispatch",
    "read_network",
    "read_odps",
    "write_constraints",
]

# Every worker process imports this package, so the names load only when they are used.
_HOMES = {
    "api": ("compute", "plan"),
    "solver.solver": ("Solver",),
    "solver.types": ("Margin", "Options", "PlanResult", "Result", "Verdict"),
    "analysis.risk.learning": ("Calibration", "Score"),
    "analysis.risk.observations": ("Observations", "Reading"),
    "errors": ("Fault", "InputError", "SolveError"),
    "files.base_point": ("read_base_point",),
    "files.constraints": ("write_constraints",),
    "files.contingencies": ("ContingencyList", "read_contingencies"),
    "files.dispatch": ("DispatchHistory", "DispatchTables", "TableSource", "read_dispatch"),
    "files.networks": ("read_network",),
    "files.odps": ("OdpTable", "read_odps"),
    "files.tables.options": ("TableOptions",),
    "messages.base_point": ("BasePoint",),
    "messages.boundaries": ("Boundary", "BoundarySet", "Risk"),
    "messages.flows": ("BranchFlow", "Redispatch"),
    "messages.network": ("Network",),
    "messages.plan": ("Plan",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gridpab.{home}"), name)
    raise AttributeError(f"module 'gridpab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
