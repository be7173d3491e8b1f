"""The `boundaries` message: the potentially active boundaries of one interval."""

from typing import Literal

from pydantic import Field

from gridpab.messages.analysis import Confidence, DoNotExceed
from gridpab.messages.fields import FlowModel, Output, OutputMessage, Time
from gridpab.messages.plan import Plan

Method = Literal["facets", "milp", "full"]
Basis = Literal["forecast", "window", "measured"]


class Limit(Output):
    """One physical limit behind a boundary."""

    kind: Literal["branch", "reserve", "interface", "budget", "link", "shifter"]
    id: str = Field(description="The id of the branch, unit, interface or link.")
    direction: Literal["forward", "reverse", "up", "down"] = Field(
        description="A branch's forward is from its `from_bus`; controls are up or down."
    )
    contingency: str | None = None
    relief_mw_per_mw: float = Field(
        description="MW that `limit_mw` grows per MW more of this limit; for a budget per unit "
        "of cost, and for a shifter per degree."
    )


class Boundary(Output):
    """Inside means `coefficients` . error <= `limit_mw`.

    The largest coefficient has magnitude 1. An empty region has one boundary with all
    coefficients 0 and a negative limit, which no error satisfies.
    """

    id: str = Field(description="Stays the same while the physical cause does.")
    coefficients: list[float]
    limit_mw: float
    cause: str
    limits: list[Limit]
    reserves_omitted: int = Field(
        0,
        description="Reserves left out of `limits`: those of 0 MW first, then the least effective.",
    )
    excludes: int = Field(0, description="Points that it excludes.")
    newly_excludes: int = Field(0, description="Those that no earlier boundary excludes.")
    never_active: bool = Field(False, description="Method `full`: no point crosses it.")
    proven_optimal: bool | None = Field(
        None, description="Method `milp`: no valid boundary excludes more at this step."
    )
    stability: float | None = Field(
        None, description="Share of resampled windows in which the boundary is needed."
    )


class LikelyBoundary(Boundary):
    """A boundary that may be crossed in the interval. Its counts are of the likely points."""

    probability: float = Field(description="The chance that the point will lie beyond it.")


class Risk(Output):
    """How likely the interval's point is to be outside, given the rows known so far."""

    probability: float | None = Field(
        description="The share of the likely points that are outside. Null, which does not mean "
        "safe, when no row is known or the deadline passed first."
    )
    boundaries: list[LikelyBoundary] = Field(
        description="The likeliest first, whether or not the window crosses them; ten at most."
    )
    notice_s: float = Field(
        description="From the newest row used to the interval's start; 0 for a row within it."
    )
    points: int = Field(description="The likely points that were judged.")
    basis: Basis = Field(
        description="`window`: there was too little to forecast from, so past errors are taken "
        "as they are. `measured`: the interval's own point is known."
    )
    note: str | None = Field(None, description="Why the figure is weaker than it looks.")


class OdpCounts(Output):
    total: int
    outside: int
    undecided: int = Field(0, description="Points that the deadline left without a verdict.")
    left_out: int = Field(0, description="Rows left out for a gap; not in `total`.")
    span_s: float | None = Field(None, description="From the window's oldest row to its newest.")


class Timing(Output):
    solve_s: float = Field(description="From parsed inputs to the finished set.")


class Effort(Output):
    """What the solve computed, and what it took over from earlier ones."""

    lps: int = 0
    points_reused: int = 0
    facets_reused: int = 0
    factorisation_reused: bool = False


class SkippedContingency(Output):
    id: str
    reason: str


class CutOff(Output):
    """What a contingency that splits the grid takes with it, at the base point."""

    id: str
    load_mw: float
    generation_mw: float


class BoundarySet(OutputMessage):
    """The boundaries that the observed points cross, most informative first.

    They bound the region from outside: a new point inside all of them can still be infeasible.
    """

    id: str
    area: str
    interval_start: Time
    interval_s: int
    revision: int = Field(description="Grows with each set for an interval.")
    base_point_revision: int = Field(description="The revision of the base point it answers.")
    method: Method
    flow_model: FlowModel = Field("dc", description="The flows behind it: `ac` with --ac.")
    complete: bool = Field(description="False when the search was cut short; still valid.")
    plants: list[str] = Field(
        description="The order of the coefficients: the plants, then the uncertain loads."
    )
    forecasts_mw: list[float] | None = Field(
        None, description="In that order. An output or a load is its forecast plus its error."
    )
    uncertain_loads: list[str] = Field(
        default_factory=list, description="The ids at the end of `plants` that are loads."
    )
    boundaries: list[Boundary]
    odps: OdpCounts
    region_empty: bool = Field(description="No forecast error at all can be dispatched.")
    forecast_violation_mw: float = Field(description="Above 0 when the forecast is outside.")
    mismatch_mw: float = Field(description="Generation less load, before losses.")
    deficit_mw: float = Field(
        0.0,
        description="What the reserves must make up at the forecast; negative for a surplus. "
        "Its sum with `mismatch_mw`, less any `ac_losses_mw`, is spread over the loads.",
    )
    ac_losses_mw: float | None = Field(None, description="What the AC power flow loses.")
    contingencies_evaluated: int = 0
    contingencies_not_evaluated: list[SkippedContingency] = Field(default_factory=list)
    contingencies_that_split: list[CutOff] = Field(
        default_factory=list, description="Those evaluated that cut off load or generation."
    )
    warnings: list[str] = Field(default_factory=list)
    timing: Timing
    effort: Effort = Effort()
    do_not_exceed: DoNotExceed | None = None
    confidence: Confidence | None = None
    risk: Risk | None = Field(None, description="Null for points without times.")
    plan: Plan | None = Field(None, description="The reserve to buy. Null unless one is asked for.")
