"""What an input is about, read without validating it: to queue it, or once it is refused."""

import re
from codecs import BOM_UTF8
from dataclasses import dataclass
from typing import Annotated, Any

import msgpack
from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.fields import Time
from gridpab.messages.odps import MOST_ROWS, to_microseconds

_TIMES_AT_EACH_END = 50
_SCALARS = ("interval_start", "interval_s", "revision", "advisory", "time", "history")
_LONGEST_SCALAR_BYTES = 64
_MAP_START = re.compile(rb"(\xef\xbb\xbf)?\s*\{|[\x80-\x8f\xde\xdf]")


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
    advisory: bool = False


@dataclass(frozen=True)
class RowsClaim:
    """The times of live rows or of a scan. History claims none."""

    times_us: list[int]


Claim = NetworkClaim | BasePointClaim | RowsClaim


def claim_of(
    kind: str, body: bytes, content_type: str | None = None, *, is_cut: bool = False
) -> Claim | None:
    """None if the body names no interval or time. Any body may have been meant as a network.

    `is_cut` says that this is only the start of the body.
    """
    if kind == "network":
        return NetworkClaim()
    data = _fields(body, content_type, is_cut)
    if kind == "base_point" and (start := _read(_TIME, data.get("interval_start"))):
        length_s = _read(_LENGTH, data.get("interval_s"))
        revision = _read(_REVISION, data.get("revision"))
        advisory = data.get("advisory") is True
        return BasePointClaim(to_microseconds(start), length_s, revision, advisory)
    given = [data.get("time")] if kind == "telemetry" else data.get("times")
    if kind in ("odps", "telemetry") and isinstance(given, list):
        ends = [] if data.get("history") is True else given[:_TIMES_AT_EACH_END]
        ends += given[-_TIMES_AT_EACH_END:] if ends else []
        return RowsClaim([to_microseconds(time) for each in ends if (time := _read(_TIME, each))])
    return None


def begins_as_map(body: bytes) -> bool:
    """In JSON or MessagePack, as every message does."""
    return _MAP_START.match(body) is not None


def _fields(body: bytes, content_type: str | None, is_cut: bool) -> dict[str, Any]:
    """MessagePack's tables are skipped, so that this is quick whatever their size."""
    data: dict[str, Any] = {}
    try:
        if is_cut and codec.is_json(content_type):
            start = from_json(body.removeprefix(BOM_UTF8), allow_partial=True)
            return start if isinstance(start, dict) else {}
        if codec.is_json(content_type) or len(body) > codec.LARGEST_BODY_BYTES:
            return codec.unpack(body, content_type)
        reader = msgpack.Unpacker(max_buffer_size=len(body) + 1, read_size=len(body) + 1)
        reader.feed(body)

        def scalar() -> Any:
            start = reader.tell()
            reader.skip()
            is_short = reader.tell() - start <= _LONGEST_SCALAR_BYTES
            return msgpack.unpackb(body[start : reader.tell()], timestamp=3) if is_short else None

        for _ in range(min(reader.read_map_header(), codec.MOST_KEYS)):
            if (name := scalar()) == "times":
                count, data[name] = min(reader.read_array_header(), MOST_ROWS + 1), []
                for at in range(count):
                    if min(at, count - 1 - at) < _TIMES_AT_EACH_END:
                        data[name].append(scalar())
                    else:
                        reader.skip()
            elif name in _SCALARS:
                data[name] = scalar()
            else:
                reader.skip()
    except (InputError, ValueError, OverflowError, TypeError, msgpack.UnpackException):
        return data if is_cut else {}
    return data


def _read(adapter: TypeAdapter[Any], value: object) -> Any:
    try:
        return adapter.validate_python(value)
    except ValidationError:
        return None
