"""What a refused input was about, as far as that can still be read from its body."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.fields import Time
from gridpab.messages.odps import to_microseconds

_TIMES_AT_EACH_END = 50


def _adapter(name: str) -> TypeAdapter[Any]:
    field: Any = BasePoint.model_fields[name]
    return TypeAdapter(Annotated[field.annotation, *field.metadata])


_TIME: TypeAdapter[Any] = TypeAdapter(Time)
_LENGTH, _REVISION = _adapter("interval_s"), _adapter("revision")


@dataclass(frozen=True)
class NetworkClaim:
    pass


@dataclass(frozen=True)
class BasePointClaim:
    """None stands for a field that is absent or unreadable."""

    start_us: int
    length_s: int | None
    revision: int | None


@dataclass(frozen=True)
class RowsClaim:
    times_us: list[int]


Claim = NetworkClaim | BasePointClaim | RowsClaim


def claim_of(kind: str, body: bytes, content_type: str | None = None) -> Claim | None:
    """None if the body names no interval or time. Any body may have been meant as a network."""
    if kind == "network":
        return NetworkClaim()
    try:
        data = codec.unpack(body, content_type)
    except InputError:
        return None
    if kind == "base_point" and (start := _read(_TIME, data.get("interval_start"))):
        length_s = _read(_LENGTH, data.get("interval_s"))
        revision = _read(_REVISION, data.get("revision"))
        return BasePointClaim(to_microseconds(start), length_s, revision)
    if kind == "odps" and isinstance(given := data.get("times"), list):
        ends = given[:_TIMES_AT_EACH_END] + given[-_TIMES_AT_EACH_END:]
        return RowsClaim([to_microseconds(time) for each in ends if (time := _read(_TIME, each))])
    return None


def _read(adapter: TypeAdapter[Any], value: object) -> Any:
    try:
        return adapter.validate_python(value)
    except ValidationError:
        return None
