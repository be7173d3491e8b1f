"""What lets a user check a verdict: flows, and the moves that lead to them."""

from pydantic import Field

from gridpab.messages.analysis import Move, Shortfall
from gridpab.messages.fields import FlowModel, Output


class BranchFlow(Output):
    """The flow into a branch at its `from_bus`, in the intact grid."""

    branch: str
    p_mw: float
    q_mvar: float | None = None
    to_p_mw: float | None = Field(None, description="With AC flows: what arrives at the `to_bus`.")
    to_q_mvar: float | None = None
    rating_mw: float | None = Field(None, description="The normal one; null where there is none.")
    loading: float | None = Field(
        None, description="The largest apparent flow as a share of the rating."
    )


class Redispatch(Output):
    """The fewest MW of moves that serve a point, which proves it inside, and the flows then."""

    moves: list[Move]
    flows: list[BranchFlow]
    flow_model: FlowModel = "dc"
    note: str | None = Field(None, description="With AC flows: why this falls short of a proof.")


class AgcOverload(Output):
    """A point is inside, but AGC alone would pass limits there."""

    summary: str
    overloads: list[Shortfall] = Field(description="By how many MW; the worst 20, worst first.")
    moves: list[Move] = Field(description="The fewest MW that cure it, from where AGC has gone.")
