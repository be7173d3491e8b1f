"""The `network` message: plain tables of a network. What only AC flows need is optional."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from gridpab.messages.fields import (
    BusId,
    Degrees,
    Id,
    Input,
    InputMessage,
    Mw,
    Name,
    NonNegativeMw,
    Number,
    PerUnit,
    Voltage,
)

MOST_BUSES = 100_000
MOST_BRANCHES = 200_000
MOST_GENERATORS = 50_000
# Starts a note that casts doubt on every result.
WARNING = "WARNING: "


class Bus(Input):
    id: BusId
    name: Name = ""
    load_mw: Mw = 0.0
    shunt_mw: Mw = Field(0.0, description="Shunt conductance: load that is never scaled.")
    reference: StrictBool = Field(False, description="The first in each island is its reference.")
    in_service: StrictBool = Field(True, description="False takes out all that is on the bus.")
    load_mvar: Mw = Field(0.0, description="AC: the reactive load, which follows `load_mw`.")
    shunt_mvar: Mw = Field(0.0, description="AC: what shunts supply at 1 pu; a reactor is below 0.")
    v_pu: Voltage | None = Field(None, description="AC: a first guess for the power flow.")
    angle_deg: Degrees | None = Field(None, description="AC: likewise.")
    area: BusId | None = Field(None, description="Lists and tables may select buses by it.")
    zone: BusId | None = Field(None, description="Likewise.")
    owner: BusId | None = Field(None, description="Likewise.")
    base_kv: Annotated[Number, Field(gt=0)] | None = Field(None, description="Likewise.")


class Branch(Input):
    """Flow from `from_bus` is base_mva * (angle difference - shift) / (reactance * tap).

    For AC flows it is a pi circuit, behind an ideal transformer at `from_bus`.
    """

    id: Id
    name: Name = ""
    from_bus: BusId
    to_bus: BusId
    reactance_pu: PerUnit = Field(description="0 is an ideal connection, such as a closed switch.")
    tap: Annotated[Number, Field(ge=1e-6, le=1e6)] = 1.0
    shift_deg: Degrees = 0.0
    rating_mw: Annotated[Number, Field(ge=0)] = Field(0.0, description="0 is unlimited.")
    emergency_rating_mw: Annotated[Number, Field(ge=0)] = Field(
        0.0, description="After a contingency; 0 means the normal rating."
    )
    in_service: StrictBool = True
    resistance_pu: PerUnit | None = Field(None, description="AC flows need it for every branch.")
    charging_pu: PerUnit = Field(0.0, description="AC: shunt susceptance, half at each end.")
    from_conductance_pu: PerUnit = Field(0.0, description="AC: a further shunt at that end.")
    from_susceptance_pu: PerUnit = 0.0
    to_conductance_pu: PerUnit = 0.0
    to_susceptance_pu: PerUnit = 0.0
    flow_mw: Mw | None = Field(
        None, description="The source file's solved flow at `from_bus`, for a base point to use."
    )
    flow_mvar: Mw | None = None
    solved_shift_deg: Degrees | None = Field(
        None, description="The shift that goes with `flow_mw`, if it is not `shift_deg`."
    )


class Generator(Input):
    """Lets a base point leave out a bus. It injects nothing unless the base point lists it."""

    id: Id
    name: Name = ""
    bus: BusId
    kind: Literal["unit", "renewable", "storage", "external"] = "unit"
    p_mw: Mw = Field(0.0, description="The source file's own dispatch.")
    solved_mw: Mw | None = Field(None, description="The output that goes with `flow_mw`.")
    min_mw: Mw | None = None
    max_mw: Mw | None = None
    cost_per_mwh: Number | None = None
    ramp_mw_per_min: NonNegativeMw | None = Field(None, description="For tables of dispatch.")
    in_service: StrictBool = True
    v_pu: Voltage | None = Field(None, description="AC: the voltage that it holds at its bus.")
    q_mvar: Mw = Field(0.0, description="AC: its reactive output if it has no `v_pu`.")


class Injection(Input):
    """Fixed power; positive feeds the bus. The ids `X-from` and `X-to` make the DC line `X`."""

    id: Id
    name: Name = ""
    bus: BusId
    p_mw: Mw
    v_pu: Voltage | None = Field(None, description="AC: the voltage that it holds at its bus.")
    q_mvar: Mw = Field(0.0, description="AC: its reactive output if it has no `v_pu`.")


class MwAccount(Input):
    """The power of the equipment in service, at the source file's own dispatch."""

    injected_mw: Number = Field(description="What the file injects.")
    drawn_mw: Number = Field(description="What the file draws.")
    kept_injected_mw: Number = Field(description="The part that is in this network.")
    kept_drawn_mw: Number
    slack_mw: Number = Field(description="What slacks must add for a balance without losses.")


class Network(InputMessage):
    """A network. It replaces the area's previous one."""

    name: Name = ""
    base_mva: Annotated[NonNegativeMw, Field(gt=0)] = 100.0
    buses: list[Bus] = Field(min_length=1, max_length=MOST_BUSES)
    branches: list[Branch] = Field(default_factory=list, max_length=MOST_BRANCHES)
    generators: list[Generator] = Field(default_factory=list, max_length=MOST_GENERATORS)
    injections: list[Injection] = Field(default_factory=list, max_length=MOST_BUSES)
    notes: list[Annotated[str, Field(max_length=2000)]] = Field(
        default_factory=list, max_length=1000, description="What the reader ignored or assumed."
    )
    account: MwAccount | None = Field(None, description="From the reader; never interpreted.")


def warnings_of(network: Network) -> list[str]:
    return [note.removeprefix(WARNING) for note in network.notes if note.startswith(WARNING)]


def plain_notes_of(network: Network) -> list[str]:
    return [note for note in network.notes if not note.startswith(WARNING)]
