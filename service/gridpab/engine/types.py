"""What goes into the solver and what comes out."""

from dataclasses import dataclass

from gridpab.arrays import Floats
from gridpab.messages.analysis import Advice
from gridpab.messages.boundaries import Boundary, BoundarySet, Method

DEFAULT_MISMATCH_LIMIT = 0.05


@dataclass(frozen=True, kw_only=True)
class Options:
    method: Method = "facets"
    parts: int = 1
    deadline_s: float | None = None
    dne: bool = False
    confidence: bool = True


@dataclass(frozen=True, eq=False)
class Result:
    """`errors_mw` holds the points as judged, after clipping; rows count from 0."""

    boundary_set: BoundarySet
    outside_rows: list[int]
    undecided_rows: list[int]
    errors_mw: Floats


@dataclass(frozen=True)
class Verdict:
    """The exact answer for one point. Inside, it has no violation, boundary or advice."""

    outside: bool
    violation_mw: float = 0.0
    boundary: Boundary | None = None
    advice: Advice | None = None


@dataclass(frozen=True)
class Margin:
    """How far total plant output can move from a point inside, shared by forecast.

    Both figures are exact. `boundary` is the one met first in the nearer direction.
    """

    up_mw: float
    down_mw: float
    boundary: Boundary | None
