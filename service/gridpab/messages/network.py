"""The `network` message: plain tables of a DC network."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from gridpab.messages.fields import BusId, Id, Input, InputMessage, Mw, Name, NonNegativeMw, Number

MOST_BUSES = 100_000
MOST_BRANCHES = 200_000
MOST_GENERATORS = 50_000


class Bus(Input):
    id: BusId
    name: Name = ""
    load_mw: Mw = 0.0
    shunt_mw: Mw = Field(0.0, description="Shunt conductance: load that is never scaled.")
    reference: StrictBool = Field(False, description="The first in each island is its reference.")
    in_service: StrictBool = Field(True, description="False takes out all that is on the bus.")


class Branch(Input):
    """Flow from `from_bus` is base_mva * (angle difference - shift) / (reactance * tap)."""

    id: Id
    name: Name = ""
    from_bus: BusId
    to_bus: BusId
    reactance_pu: Annotated[Number, Field(ge=-1e12, le=1e12)] = Field(
        description="0 is an ideal connection, such as a closed switch."
    )
    tap: Annotated[Number, Field(ge=1e-6, le=1e6)] = 1.0
    shift_deg: Annotated[Number, Field(ge=-720, le=720)] = 0.0
    rating_mw: Annotated[Number, Field(ge=0)] = Field(0.0, description="0 is unlimited.")
    emergency_rating_mw: Annotated[Number, Field(ge=0)] = Field(
        0.0, description="After a contingency; 0 means the normal rating."
    )
    in_service: StrictBool = True


class Generator(Input):
    """Lets a base point leave out a bus. It injects nothing unless the base point lists it."""

    id: Id
    name: Name = ""
    bus: BusId
    kind: Literal["unit", "renewable", "storage", "external"] = "unit"
    p_mw: Mw = Field(0.0, description="The source file's own dispatch.")
    min_mw: Mw | None = None
    max_mw: Mw | None = None
    cost_per_mwh: Number | None = None
    in_service: StrictBool = True


class Injection(Input):
    """Power that no base point changes, such as one end of a DC line. Positive feeds the bus."""

    id: Id
    name: Name = ""
    bus: BusId
    p_mw: Mw


class Network(InputMessage):
    """A DC network. It replaces the area's previous one."""

    name: Name = ""
    base_mva: Annotated[NonNegativeMw, Field(gt=0)] = 100.0
    buses: list[Bus] = Field(min_length=1, max_length=MOST_BUSES)
    branches: list[Branch] = Field(default_factory=list, max_length=MOST_BRANCHES)
    generators: list[Generator] = Field(default_factory=list, max_length=MOST_GENERATORS)
    injections: list[Injection] = Field(default_factory=list, max_length=MOST_BUSES)
    notes: list[Annotated[str, Field(max_length=2000)]] = Field(
        default_factory=list, max_length=1000, description="What the reader ignored or assumed."
    )
