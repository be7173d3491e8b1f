"""The state that outlives the process. These classes are part of the store's format.

A field may be added if it has a default; none may be renamed, removed or given another meaning.
Times ending in `_us` are microseconds in message time; those in `_at` are wall-clock seconds.
"""

from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, NamedTuple

import msgpack
from pydantic import BaseModel

from gridpab.messages.alert import Alert
from gridpab.messages.codec import OutputType

US_PER_S = 1_000_000


class Now(NamedTuple):
    """`wall_s` only labels things; `steady_s` measures silence and spaces out solves."""

    wall_s: float
    steady_s: float


class Origin(BaseModel):
    """Where an input came from. `digest` is that of its routing key and body."""

    routing_key: str
    digest: str
    received_at: float
    message_id: str | None = None
    correlation_id: str | None = None

    @property
    def reference(self) -> str | None:
        return self.correlation_id or self.message_id


class SetSummary(BaseModel):
    boundaries: int
    total: int
    outside: int
    complete: bool
    leading_cause: str | None
    contingencies_not_evaluated: int | None = None


class IntervalRecord(BaseModel):
    """`changes` counts what obliges a new solve; `changes_solved` is how many have had one."""

    origin: Origin
    validated: bool = False
    retired: bool = False
    forecast_outside: bool = False
    pinned: dict[int, list[float]] = {}
    changes: int = 1
    changes_solved: int = 0
    set_revision: int = 0
    set_fingerprint: str = ""
    set_published_at: float | None = None
    summary: SetSummary | None = None
    live_points: int = 0
    live_outside: int = 0
    worst_violation_mw: float = 0.0


class LiveRecord(BaseModel):
    """The newest live point. Its values are None where they could not be worked out."""

    time_us: int
    interval_us: int
    received_at: float
    error_mw: list[float] | None


class ExcursionRecord(BaseModel):
    """`since_us` is when the points began to disagree with the alert's state."""

    since_us: int | None = None
    reported_for: str = ""


class RefusedRecord(BaseModel):
    """A refused base point, which only one of at least this revision makes good."""

    end_us: int
    revision: int
    reason: str
    reference: str | None


class UnusableRecord(BaseModel):
    """The newest unusable rows by time. `outrun` counts messages with a live point since."""

    reasons: dict[int, str] = {}
    outrun: int = 0


class RunRecord(BaseModel):
    """Messages in ascending order behind the present. `time_us` and `inside` are of the last."""

    behind_us: int
    rows_ahead: int
    time_us: int
    messages: int = 1
    inside: bool = False


class AsideRecord(BaseModel):
    """The point that was the present until a run took over."""

    time_us: int
    inside: bool


class Progress(BaseModel):
    """How far the streams have come."""

    live: LiveRecord | None = None
    trust: int = 0
    excursion: ExcursionRecord = ExcursionRecord()
    heard_us: int | None = None
    last_row_us: int | None = None
    last_base_point_us: int | None = None
    swept_for: tuple[int | None, int] | None = None
    dropped_until_us: int | None = None
    revision_floor: int = 0
    network_file_digest: str | None = None
    refused_base_points: dict[int, RefusedRecord] = {}
    refused_network: str | None = None
    unusable: UnusableRecord = UnusableRecord()
    run: RunRecord | None = None
    aside: AsideRecord | None = None


class AlertsRecord(BaseModel):
    open: dict[str, Alert] = {}
    repeats: dict[str, int] = {}


class Layout(NamedTuple):
    """The columns of a row, sorted, and whether it holds actual outputs instead of errors."""

    plants: tuple[str, ...]
    actual: bool


class Row(NamedTuple):
    layout: Layout
    mw: bytes


@dataclass
class Changes:
    """What to write; None deletes. A whole saved state has the same shape."""

    records: dict[str, bytes | None] = field(default_factory=dict)
    rows: dict[int, Row | None] = field(default_factory=dict)

    def absorb(self, later: "Changes") -> None:
        self.records |= later.records
        self.rows |= later.rows


class Outgoing(NamedTuple):
    """`caused_at` is when the input that led to the message arrived."""

    message: OutputType
    correlation_id: str | None
    caused_at: float | None


def digest_of(*parts: object) -> str:
    hashed = blake2b(digest_size=16)
    for part in parts:
        data = part if isinstance(part, bytes) else str(part).encode()
        hashed.update(len(data).to_bytes(8))
        hashed.update(data)
    return hashed.hexdigest()


def pack_input(message: BaseModel) -> bytes:
    """The same bytes for the same content, without the `meta` that the service never reads."""
    fields = message.model_dump(exclude_defaults=True)
    return bytes(msgpack.packb(_without_meta(fields), datetime=True))


def unpack_input(body: bytes) -> Any:
    return msgpack.unpackb(body, timestamp=3)


def _without_meta(value: Any) -> Any:
    if type(value) is dict:
        return {key: _without_meta(inner) for key, inner in value.items() if key != "meta"}
    return [_without_meta(inner) for inner in value] if type(value) is list else value
