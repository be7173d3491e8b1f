"""The `base_point` message: the dispatch for one interval."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, StrictBool, Tag

from gridpab.messages.fields import (
    BusId,
    Degrees,
    Id,
    Input,
    InputMessage,
    Mw,
    NonNegativeMw,
    Number,
    Time,
    Voltage,
    Whole,
)
from gridpab.messages.network import MOST_BRANCHES, MOST_BUSES

MOST_UNITS = 20_000
MOST_PLANTS = 1000
MOST_CONTINGENCIES = 50_000
MOST_LOST_TOGETHER = 50
LONGEST_REASON = 1000

Price = Annotated[Number, Field(ge=0, le=1e6)]
Monitored = Annotated[list[Id], Field(min_length=1, max_length=MOST_BRANCHES)]


class Unit(Input):
    id: Id
    bus: BusId | None = Field(None, description="Optional where `id` names a network generator.")
    p_mw: Mw
    reserve_up_mw: NonNegativeMw
    reserve_down_mw: NonNegativeMw
    min_mw: Mw | None = Field(None, description="Caps the downward reserve.")
    max_mw: Mw | None = Field(None, description="Caps the upward reserve.")
    ramp_up_mw_per_min: NonNegativeMw | None = Field(
        None, description="Caps the upward reserve at what the unit reaches in the interval."
    )
    ramp_down_mw_per_min: NonNegativeMw | None = None
    cost_up_per_mw: Price | None = Field(None, description="Counts against `redispatch_budget`.")
    cost_down_per_mw: Price | None = None
    offer_up_mw: NonNegativeMw | None = Field(
        None, description="Further reserve that a plan may buy. It counts for nothing until then."
    )
    offer_down_mw: NonNegativeMw | None = None
    price_up_per_mw: Price | None = Field(None, description="The price of a MW of the offer.")
    price_down_per_mw: Price | None = None
    participation: Annotated[Number, Field(ge=0, le=1e12)] | None = Field(
        None, description="Its weight in AGC, and in picking up what a contingency loses."
    )
    v_pu: Voltage | None = Field(None, description="AC: the voltage that it holds at its bus.")


class Plant(Input):
    id: Id
    bus: BusId | None = Field(None, description="Optional where `id` names a network generator.")
    forecast_mw: Mw
    capacity_mw: NonNegativeMw | None = Field(
        None, description="Historical errors are clipped so that output stays between 0 and this."
    )
    limit_mw: NonNegativeMw | None = Field(
        None,
        description="A cap that dispatch has put on it. It is scheduled at the lesser of this and "
        "its forecast, and its error is still its output less `forecast_mw`.",
    )
    q_mvar: Mw = Field(0.0, description="AC: its reactive output.")


class UncertainLoad(Input):
    """A zone whose load is a column of the points, after the plants. More load is positive."""

    id: Id
    buses: list[BusId] | None = Field(
        None,
        min_length=1,
        max_length=MOST_BUSES,
        description="They share its error in proportion to their positive load. By default, all.",
    )


class Load(Input):
    bus: BusId
    p_mw: Mw
    q_mvar: Mw | None = Field(None, description="AC: by default, the network's power factor holds.")


class Link(Input):
    """A DC link without losses. An end of its range that is left out is at `p_mw`."""

    id: Id = Field(description="The id of a DC line in the network replaces that line.")
    from_bus: BusId | None = Field(None, description="Optional for a DC line in the network.")
    to_bus: BusId | None = None
    p_mw: Mw = Field(description="From `from_bus` to `to_bus`.")
    min_mw: Mw | None = Field(None, description="The redispatch may move it down to this.")
    max_mw: Mw | None = None


class Shifter(Input):
    """A phase shifter. An end of its range that is left out is at `shift_deg`."""

    branch: Id
    shift_deg: Degrees = Field(description="Replaces the branch's shift in the network.")
    min_deg: Degrees | None = Field(None, description="The redispatch may move it down to this.")
    max_deg: Degrees | None = None


class Flow(Input):
    """The state estimator's flow into a branch at its `from_bus`."""

    branch: Id
    p_mw: Mw = Field(description="Replaces the computed base flow.")
    q_mvar: Mw | None = Field(None, description="Takes its share of the ratings.")


class Contingency(Input):
    """What is lost together: at least one branch, unit or link."""

    id: Id
    branches: list[Id] = Field(default_factory=list, max_length=MOST_LOST_TOGETHER)
    units: list[Id] = Field(
        default_factory=list, max_length=MOST_LOST_TOGETHER, description="Units or plants."
    )
    links: list[Id] = Field(default_factory=list, max_length=MOST_LOST_TOGETHER)
    monitored: Monitored | None = Field(
        None, description="Replaces the base point's `monitored` for this contingency."
    )


class LeftOut(Input):
    """An entry of a contingency list that could not be made a contingency."""

    id: Id
    reason: Annotated[str, Field(min_length=1, max_length=LONGEST_REASON)]


class RatingOverride(Input):
    """Ratings for this interval only. One that is left out stays as in the network."""

    branch: Id
    rating_mw: NonNegativeMw | None = Field(None, description="0 is unlimited.")
    emergency_rating_mw: NonNegativeMw | None = Field(None, description="0: the normal rating.")
    margin_mw: NonNegativeMw = Field(0.0, description="Held back from both ratings.")


class InterfaceBranch(Input):
    branch: Id
    weight: Annotated[Number, Field(ge=-1000, le=1000)] = 1.0


class Interface(Input):
    """Limits on a weighted sum of branch flows, each taken from its `from_bus`."""

    id: Id
    branches: list[InterfaceBranch] = Field(min_length=1, max_length=1000)
    min_mw: Mw | None = None
    max_mw: Mw | None = None


# The tags keep a fault in a list from also being reported as "is not 'all'".
Contingencies = Annotated[
    Annotated[Literal["all"], Tag("<keyword>")]
    | Annotated[list[Contingency], Field(max_length=MOST_CONTINGENCIES), Tag("<list>")],
    Discriminator(lambda value: "<keyword>" if isinstance(value, str) else "<list>"),
]


class BasePoint(InputMessage):
    """The dispatch for one interval. `units` and `plants` are all the generation there is."""

    interval_start: Time
    interval_s: Annotated[Whole, Field(gt=0, le=86_400)]
    revision: Annotated[Whole, Field(ge=0, lt=2**63)] = Field(
        0, description="For one interval the highest wins; at a tie, the last received."
    )
    advisory: StrictBool = Field(
        False, description="A look-ahead. Any base point that is not advisory replaces it."
    )
    units: list[Unit] = Field(max_length=MOST_UNITS)
    plants: list[Plant] = Field(min_length=1, max_length=MOST_PLANTS)
    uncertain_loads: list[UncertainLoad] = Field(default_factory=list, max_length=MOST_PLANTS)
    loads: list[Load] | None = Field(
        None, max_length=MOST_BUSES, description="Replaces all of the network's loads."
    )
    load_scale: Annotated[Number, Field(ge=0, le=1000)] | None = Field(
        None, description="A factor on the network's loads, not on its shunts."
    )
    losses_mw: NonNegativeMw | None = Field(
        None,
        description="Spread over the loads; the reserves make up the rest of the mismatch. "
        "Without it, a surplus is taken as losses, and the reserves make up a deficit.",
    )
    outages: list[Id] = Field(default_factory=list, max_length=MOST_BRANCHES)
    contingencies: Contingencies | None = Field(
        None, description="The redispatch must keep emergency ratings after each of these."
    )
    contingencies_left_out: list[LeftOut] = Field(
        default_factory=list,
        max_length=MOST_CONTINGENCIES,
        description="Every result lists these as not evaluated.",
    )
    ratings: list[RatingOverride] = Field(default_factory=list, max_length=MOST_BRANCHES)
    interfaces: list[Interface] = Field(default_factory=list, max_length=1000)
    links: list[Link] = Field(default_factory=list, max_length=1000)
    shifters: list[Shifter] = Field(default_factory=list, max_length=1000)
    flows: list[Flow] = Field(default_factory=list, max_length=MOST_BRANCHES)
    monitored: Monitored | None = Field(
        None, description="Only these branches are limited; by default, all are."
    )
    redispatch_budget: Annotated[Number, Field(ge=0, le=1e12)] | None = Field(
        None, description="The most that a redispatch may cost, at the units' costs per MW."
    )
