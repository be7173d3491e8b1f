"""Bodies to messages and back, within stated limits."""

from functools import cache
from typing import Any, TypeVar, get_args

import msgpack
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import from_json

from gridpab.errors import InputError, suggestion
from gridpab.messages.alert import Alert
from gridpab.messages.base_point import BasePoint, Interface
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps
from gridpab.messages.rejection import Rejection
from gridpab.messages.telemetry import Telemetry
from gridpab.messages.validation import validate

MSGPACK = "application/msgpack"
JSON = "application/json"

LARGEST_BODY_BYTES = 16 * 2**20
DEEPEST_NESTING = 32
LONGEST_LIST = 200_000
MOST_KEYS = 1000
MOST_CONTAINERS = 500_000
MOST_VALUES = 3_500_000
_ROWS_AT_ONCE = 50

InputType = Network | BasePoint | Odps | Telemetry
OutputType = BoundarySet | Alert | Rejection
INPUTS: dict[str, type[InputType]] = {
    "network": Network,
    "base_point": BasePoint,
    "odps": Odps,
    "telemetry": Telemetry,
}
OUTPUTS: dict[str, type[OutputType]] = {
    "boundaries": BoundarySet,
    "alert": Alert,
    "rejection": Rejection,
}
_KINDS: dict[type[BaseModel], str] = {model: kind for kind, model in (INPUTS | OUTPUTS).items()}

Message = TypeVar("Message", bound=BaseModel)


def kind_of(message: BaseModel) -> str:
    return _KINDS[type(message)]


def routing_key(area: str, message: BaseModel) -> str:
    kind = kind_of(message)
    return f"{'in' if kind in INPUTS else 'out'}.{area}.{kind}"


def encode(message: BaseModel) -> bytes:
    """MessagePack, with times as RFC 3339 text. An input leaves out what has its default."""
    plain = message.model_dump(mode="json", exclude_defaults=kind_of(message) in INPUTS)
    return bytes(msgpack.packb(plain))


def decode_input(kind: str, body: bytes, content_type: str | None = None) -> InputType:
    """`kind` is the last word of the routing key. Raises an InputError with every fault."""
    if kind not in INPUTS:
        hint = suggestion(kind, INPUTS)
        raise InputError.of("routing_key", f"must end in {', '.join(INPUTS)}, not {kind!r}{hint}")
    return decode(INPUTS[kind], body, content_type)


def decode_output(kind: str, body: bytes, content_type: str | None = None) -> OutputType:
    if kind not in OUTPUTS:
        raise InputError.of("routing_key", f"must end in {', '.join(OUTPUTS)}, not {kind!r}")
    return decode(OUTPUTS[kind], body, content_type)


def decode(model: type[Message], body: bytes, content_type: str | None = None) -> Message:
    data = unpack(body, content_type)
    # The one table whose rows hold tables of their own.
    interfaces = data.get("interfaces") if model is BasePoint else None
    for at, row in enumerate(interfaces if isinstance(interfaces, list) else ()):
        inner = row.get("branches") if isinstance(row, dict) else None
        if isinstance(inner, list) and _validate_until_fault(Interface, "branches", inner):
            del data["interfaces"][at + 1 :]
    for name, rows in data.items():
        if isinstance(rows, list) and len(rows) > _ROWS_AT_ONCE and name in model.model_fields:
            _validate_until_fault(model, name, rows)
    return validate(model, data)


def is_json(content_type: str | None) -> bool:
    return (content_type or "").partition(";")[0].strip().lower() == JSON


def unpack(body: bytes, content_type: str | None = None) -> dict[str, Any]:
    """Plain data. Any content type but JSON's means MessagePack."""
    if len(body) > LARGEST_BODY_BYTES:
        raise _refusal(f"has {len(body)} bytes; the limit is {LARGEST_BODY_BYTES}")
    data = _unpack_json(body) if is_json(content_type) else _unpack_msgpack(body)
    if not isinstance(data, dict):
        raise _refusal("must be a map of fields")
    level: list[Any] = [data]
    for _ in range(DEEPEST_NESTING):
        if any(type(each) is dict and len(each) > MOST_KEYS for each in level):
            raise _refusal(f"has a map of more than {MOST_KEYS} fields")
        level = [
            inner
            for outer in level
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) in (list, dict)
        ]
        if not level:
            return data
    raise _refusal(f"is nested more than {DEEPEST_NESTING} deep")


def _unpack_json(body: bytes) -> object:
    # Counting punctuation overestimates, but needs no memory.
    _refuse_too_many(body.count(b"[") + body.count(b"{"), body.count(b","))
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise _refusal(f"is not valid JSON: {error}") from None


def _unpack_msgpack(body: bytes) -> object:
    containers = values = 0

    def count(container: Any) -> Any:
        nonlocal containers, values
        containers, values = containers + 1, values + len(container)
        _refuse_too_many(containers, values)
        return container

    def as_map(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if any(type(key) is not str for key in fields):
            raise _refusal("has a field name that is not text")
        if len(fields) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(key for key in keys if keys.count(key) > 1)
            raise InputError.of(twice[:80], "is given twice")
        count(fields)
        return fields

    def refuse_extension(code: int, _: bytes) -> None:
        raise _refusal(f"holds MessagePack extension type {code}; only timestamps are accepted")

    try:
        # A header may promise more items than follow, and unpacking reserves room for them all.
        scout = msgpack.Unpacker(max_buffer_size=len(body) + 1, read_size=len(body) + 1)
        scout.feed(body)
        scout.skip()
        return msgpack.unpackb(
            body,
            timestamp=3,
            list_hook=count,
            object_pairs_hook=as_map,
            ext_hook=refuse_extension,
            max_array_len=LONGEST_LIST,
            max_map_len=MOST_KEYS,
        )
    except InputError:
        raise
    except msgpack.StackError:
        raise _refusal(f"is nested more than {DEEPEST_NESTING} deep") from None
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        if body.lstrip()[:1] == b"{":
            raise _refusal(f"looks like JSON; set the content type to {JSON}") from None
        detail = str(error)[:120] or type(error).__name__
        raise _refusal(f"is not valid MessagePack within the limits: {detail}") from None


def _refuse_too_many(containers: int, values: int) -> None:
    if containers > MOST_CONTAINERS:
        raise _refusal(f"holds more than {MOST_CONTAINERS} lists and maps")
    if values > MOST_VALUES:
        raise _refusal(f"holds more than {MOST_VALUES} values")


def _refusal(reason: str) -> InputError:
    return InputError.of("", f"the body {reason}")


def _validate_until_fault(model: type[BaseModel], name: str, rows: list[Any]) -> bool:
    """Whether it cut the table off, for listing a million faults would take gigabytes."""
    adapter, longest = _table(model, name)
    if len(rows) > longest:
        raise InputError.of(name, f"has {len(rows)} items; the limit is {longest}")
    faults = 0
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        stop = start + _ROWS_AT_ONCE
        try:
            rows[start:stop] = adapter.validate_python(rows[start:stop])
        except ValidationError as error:
            faults += error.error_count()
            if faults > 10 * _ROWS_AT_ONCE:
                del rows[stop:]
                return True
    return False


@cache
def _table(model: type[BaseModel], name: str) -> tuple[TypeAdapter[Any], int]:
    field = model.model_fields[name]
    limits = [each.max_length for each in field.metadata if hasattr(each, "max_length")]
    annotation: Any = field.annotation if get_args(field.annotation) else Any
    return TypeAdapter(annotation), min(limits, default=LONGEST_LIST)
