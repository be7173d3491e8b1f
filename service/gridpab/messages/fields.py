"""Field types and base classes that the messages share."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    StrictStr,
    WithJsonSchema,
)

LARGEST_MW = 1e7
LONGEST_NAME = 256

FlowModel = Literal["dc", "ac"]


def _parse_time(value: object) -> object:
    if isinstance(value, datetime):
        return value
    if not isinstance(value, str):
        raise ValueError("must be an RFC 3339 time such as 2026-07-05T14:00:00Z")
    try:
        return datetime.fromisoformat(value.upper())
    except ValueError:
        raise ValueError(f"{value[:40]!r} is not an RFC 3339 time") from None


def _in_utc(value: datetime) -> datetime:
    if value.utcoffset() is None:
        raise ValueError("has no UTC offset; end it with Z or an offset such as +01:00")
    if not 1900 <= value.year <= 9000:
        raise ValueError("must lie between the years 1900 and 9000")
    return value.astimezone(UTC)


def _whole(value: object) -> object:
    # JavaScript has one number type, and spreadsheets write 300 as 300.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _bus_reference(value: object) -> object:
    value = _whole(value)
    if isinstance(value, str) and 0 < len(value) <= LONGEST_NAME:
        return value
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**63:
        return value
    raise ValueError(f"must be a bus number or a name of 1 to {LONGEST_NAME} characters")


Time = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_in_utc)]
Whole = Annotated[StrictInt, BeforeValidator(_whole)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Mw = Annotated[Number, Field(ge=-LARGEST_MW, le=LARGEST_MW)]
NonNegativeMw = Annotated[Number, Field(ge=0, le=LARGEST_MW)]
PerUnit = Annotated[Number, Field(ge=-1e12, le=1e12)]
Voltage = Annotated[Number, Field(gt=0, le=10)]
Degrees = Annotated[Number, Field(ge=-720, le=720)]
Id = Annotated[StrictStr, Field(min_length=1, max_length=LONGEST_NAME)]
Name = Annotated[StrictStr, Field(max_length=LONGEST_NAME)]
BusId = Annotated[
    int | str, BeforeValidator(_bus_reference), WithJsonSchema({"type": ["integer", "string"]})
]


class Input(BaseModel):
    """A part of an input. Unknown fields are refused, so that a misspelling cannot pass."""

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)

    meta: dict[str, Any] | None = Field(None, description="Your own fields; never interpreted.")


class InputMessage(Input):
    schema_version: Literal[1] = Field(1, alias="schema")


class Output(BaseModel):
    """A part of an output. Later releases may add fields, so readers ignore unknown ones."""

    model_config = ConfigDict(frozen=True, serialize_by_alias=True)


class OutputMessage(Output):
    schema_version: Literal[1] = Field(1, alias="schema")
