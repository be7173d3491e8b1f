"""What goes into the solver and what comes out."""

import math
from dataclasses import dataclass
from typing import get_args

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.messages.analysis import Advice
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Boundary, BoundarySet, Method
from gridpab.messages.fields import FlowModel
from gridpab.messages.flows import AgcOverload
from gridpab.messages.plan import Plan

DEFAULT_MISMATCH_LIMIT = 0.05


@dataclass(frozen=True, kw_only=True)
class Options:
    """Without `ac`, a solve has the flows of its `Solver`, which by default are DC."""

    method: Method = "facets"
    parts: int = 1
    deadline_s: float | None = None
    dne: bool = False
    confidence: bool = True
    risk: bool = True
    agc: bool = False
    ac: bool | None = None

    def __post_init__(self) -> None:
        faults = []
        if self.method not in get_args(Method):
            faults.append(Fault("method", f"must be facets, milp or full, not {self.method!r}"))
        if self.parts < 1:
            faults.append(Fault("parts", "must be at least 1"))
        elif self.parts > 1 and self.method != "milp":
            faults.append(Fault("parts", "only method milp works in parts"))
        if self.deadline_s is not None and not 0 <= self.deadline_s < math.inf:
            faults.append(Fault("deadline", "must be a finite number of seconds, 0 or more"))
        if faults:
            raise InputError(faults)


@dataclass(frozen=True, eq=False)
class Result:
    """Rows count from 0. `errors_mw` holds the points as judged, after clipping.

    For points from a file, `rows` gives each one's data row, and the lists count so too.
    `agc_rows` are inside, but AGC alone would overload there. They need `Options.agc`.
    """

    boundary_set: BoundarySet
    outside_rows: list[int]
    undecided_rows: list[int]
    errors_mw: Floats
    rows: Ints | None = None
    agc_rows: list[int] | None = None


@dataclass(frozen=True)
class PlanResult:
    """In `base_point`, the plan's purchases have moved from the offers to the reserves.

    `warnings` are those of a boundary set, such as contingencies that were not evaluated.
    """

    plan: Plan
    base_point: BasePoint
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Verdict:
    """The exact answer for one point. Inside, it has no violation, boundary or advice.

    `warnings` are those of a boundary set, such as contingencies that were not evaluated.
    `agc` is set for a point inside at which the units' `participation` alone would overload.
    """

    outside: bool
    violation_mw: float = 0.0
    boundary: Boundary | None = None
    advice: Advice | None = None
    warnings: tuple[str, ...] = ()
    agc: AgcOverload | None = None
    flow_model: FlowModel = "dc"


@dataclass(frozen=True)
class Margin:
    """How far total plant output can move from a point inside, shared by scheduled output.

    A plant at its cap takes no share of a rise, and the loads stay as they are.
    Both figures are exact. `boundary` is the one met first in the nearer direction.
    """

    up_mw: float
    down_mw: float
    boundary: Boundary | None
    flow_model: FlowModel = "dc"
