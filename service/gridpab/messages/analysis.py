"""Parts of the outputs that are derived from the region."""

from typing import Literal

from pydantic import Field

from gridpab.messages.fields import Output


class DoNotExceed(Output):
    """Output limits by plant within which every combination is dispatchable.

    An uncertain load has a range too, which is no order: the limits hold while it stays within it.
    """

    exists: bool = Field(description="False with `complete` false: none was found in time.")
    reason: str | None = Field(None, description="Why there is no box.")
    lower_mw: list[float] = Field(
        default_factory=list, description="Outputs and loads, not errors, in the order of `plants`."
    )
    upper_mw: list[float] = Field(default_factory=list)
    share_covered: float | None = Field(None, description="Share of the window inside the box.")
    contains_forecast: bool | None = None
    complete: bool = Field(
        True, description="False when time or size cut the search short. The box still holds."
    )
    note: str | None = Field(None, description="What narrowed or moved the box.")


class Confidence(Output):
    """How far the window supports the set."""

    share_outside: float
    share_outside_low: float = Field(description="The lower end of a confidence interval.")
    share_outside_high: float = Field(description="The upper end; above 0 with no point outside.")
    level: float = Field(0.95, description="The confidence level of the interval.")
    miss_rate: float | None = Field(
        None,
        description="Estimated share of unseen infeasible points that cross no boundary. "
        "Null when no point is outside.",
    )
    block_points: int = Field(1, description="Consecutive points that were resampled together.")
    note: str | None = Field(None, description="Why the figures are weaker than they look.")


class Shortfall(Output):
    """Something that the dispatch lacks. `supply` is power for an island that has no unit."""

    kind: Literal["branch", "reserve", "interface", "budget", "supply", "link", "shifter"]
    id: str = Field(
        description="The id of the branch, unit, interface or link; for supply, a plant or a bus."
    )
    direction: Literal["forward", "reverse", "up", "down"]
    contingency: str | None = None
    mw: float = Field(
        description="How much more is needed; for a budget in cost, for a shifter in degrees."
    )


class Move(Output):
    """A control's set point before and after: in MW, or for a shifter in degrees."""

    kind: Literal["unit", "link", "shifter"]
    id: str
    before: float
    after: float


class Advice(Output):
    """What restores feasibility at a point outside: all of `curtail_mw` and all of `missing`."""

    summary: str
    curtail_mw: dict[str, float] = Field(default_factory=dict, description="By plant id.")
    missing: list[Shortfall] = Field(
        default_factory=list, description="Empty when curtailment is enough."
    )
    moves: list[Move] = Field(
        default_factory=list, description="The moves of links and shifters that it relies on."
    )
    complete: bool = Field(
        True, description="False when too many limits are overloaded to list: more is needed."
    )
