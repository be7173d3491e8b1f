"""Parts of the outputs that are derived from the region."""

from pydantic import Field

from gridpab.messages.fields import Output


class DoNotExceed(Output):
    """Output limits by plant within which every combination is dispatchable."""

    exists: bool
    reason: str | None = Field(None, description="Why there is no box.")
    lower_mw: list[float] = Field(default_factory=list)
    upper_mw: list[float] = Field(default_factory=list)
    share_covered: float | None = Field(None, description="Share of the window inside the box.")


class Confidence(Output):
    """How far the window supports the set."""

    share_outside: float
    share_outside_low: float
    share_outside_high: float
    miss_rate: float | None = Field(
        None, description="Estimated share of unseen infeasible points that cross no boundary."
    )


class Advice(Output):
    """What restores feasibility at a point outside."""

    summary: str
    curtail_mw: dict[str, float] = Field(default_factory=dict, description="By plant id.")
