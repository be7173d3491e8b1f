"""The cheapest reserve that meets a target: a part of a boundary set, and what `plan` prints."""

from typing import Literal

from pydantic import Field

from gridpab.messages.fields import FlowModel, Output


class Purchase(Output):
    unit: str
    direction: Literal["up", "down"]
    mw: float = Field(description="To add to the unit's reserve.")
    cost: float


class BlockingLimit(Output):
    kind: str = Field(description="As in a boundary's `limits`, but never a reserve.")
    id: str
    direction: str
    contingency: str | None = None


class Obstacle(Output):
    """A boundary that points still cross when all that is on offer is bought."""

    cause: str
    probability: float = Field(description="The share of the points beyond it.")
    limits: list[BlockingLimit] = Field(description="Empty where the offers simply run out.")


class Plan(Output):
    """A purchase from the units' offers. Each probability is an exact share of the points."""

    target: float
    flow_model: FlowModel = Field("dc", description="The flows behind it: `ac` with --ac.")
    reached: bool = Field(
        description="False when no purchase meets the target. This one then comes closest."
    )
    probability_before: float
    probability: float = Field(description="With the purchase.")
    points: int = Field(description="The likely points or, without times, those given.")
    cost: float
    gap: float = Field(description="No purchase that would do is cheaper by more than this share.")
    complete: bool = Field(description="False when the deadline ended the search. It still holds.")
    purchases: list[Purchase] = Field(description="The largest first.")
    obstacles: list[Obstacle] = Field(
        description="What keeps the target out of reach, the likeliest first; five at most."
    )
    note: str | None = Field(None, description="Why the figures are weaker than they look.")
