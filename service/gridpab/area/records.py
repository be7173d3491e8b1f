"""The state that outlives the process. These classes are part of the store's format.

A field may be added if it has a default. Any other change needs a migration, as in `format_1.py`.
Times ending in `_us` are microseconds in message time; those in `_at` are wall-clock seconds.
"""

from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, NamedTuple

import msgpack
from pydantic import BaseModel

from gridpab.analysis.risk.learning import Calibration, Score
from gridpab.messages.alert import Alert
from gridpab.messages.codec import OutputType
from gridpab.messages.fields import FlowModel
from gridpab.solver.types import Verdict

US_PER_S = 1_000_000
_CORRECTABLE = 256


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


class ForecastRecord(BaseModel):
    """A probability that was given for an interval, under the base point with this digest."""

    probability: float
    notice_s: float
    base_point: str


class IntervalRecord(BaseModel):
    """`changes` counts what obliges a new solve; `changes_solved` is how many have had one.

    `visited` says that the present has rested in the interval. `outside_mw` has the violations of
    the last points outside, so that a correction can take one back. `zone_loads_mw` are the
    forecasts of its uncertain loads, which depend on the network.
    """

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
    live_unjudged: int = 0
    probability: float | None = None
    times_warned: int = 0
    warned_under: str = ""
    forecasts: dict[int, ForecastRecord] = {}
    visited: bool = False
    outside_mw: dict[int, float] = {}
    settled_worst_mw: float | None = None
    zone_loads_mw: list[float] = []

    def count(self, time_us: int, verdict: Verdict | None, *, is_first: bool) -> bool:
        """Counts a live point, in place of any of its time. Returns whether it turned outside."""
        if self.settled_worst_mw is None:
            self.settled_worst_mw = self.worst_violation_mw
        self.live_points += is_first
        self.live_unjudged += is_first and verdict is None
        was_outside = self.outside_mw.pop(time_us, None) is not None
        is_outside = verdict is not None and verdict.outside
        if verdict and is_outside:
            self.outside_mw[time_us] = verdict.violation_mw
        if len(self.outside_mw) > _CORRECTABLE:
            oldest_mw = self.outside_mw.pop(next(iter(self.outside_mw)))
            self.settled_worst_mw = max(self.settled_worst_mw, oldest_mw)
        if was_outside or is_outside:
            self.live_outside = min(self.live_points, self.live_outside + is_outside - was_outside)
            self.worst_violation_mw = max([self.settled_worst_mw, *self.outside_mw.values()])
        return is_outside and not was_outside


class SampleRecord(BaseModel):
    time_us: int
    plants: list[str]
    mw: list[float | None]
    actual: bool
    flaws: dict[str, str]
    scanned: bool
    otherwise: str
    refused: str | None


class ReadingRecord(BaseModel):
    sample: SampleRecord
    received_at: float


class PresentRecord(BaseModel):
    newest: ReadingRecord | None = None
    stray: ReadingRecord | None = None
    ahead: ReadingRecord | None = None
    run: int = 0
    run_us: int = 0
    heard_us: int | None = None
    heard_at: float | None = None
    anchor: tuple[int, float] | None = None


class CadenceRecord(BaseModel):
    scanned: bool = False
    steps: int = 0
    span_s: float = 0.0
    since_us: int = 0
    longest_s: tuple[float, float] = (0.0, 0.0)
    overdue_us: int | None = None
    gaps_s: tuple[float, float] = (0.0, 0.0)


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


class Progress(BaseModel):
    """How far the streams have come.

    `reported_us` are the spans of the last excursions among scans. `failing_us` are the first and
    last times of an unbroken run of points without a verdict. `flawed` are rows with a flaw that
    wait for their base point. `out_of_order` has, for each plant whose last scans were
    behind its own newest, the last one's time and their count. `misdated` is the time and lag of
    a last point far from the clock.
    """

    present: PresentRecord = PresentRecord()
    cadence: CadenceRecord = CadenceRecord()
    excursion: ExcursionRecord = ExcursionRecord()
    late_excursion: ExcursionRecord = ExcursionRecord()
    reported_us: list[tuple[int, int]] = []
    failing_us: list[int] = []
    flawed: dict[int, SampleRecord] = {}
    misdated: tuple[int, float] | None = None
    unchanged: dict[str, tuple[float, int, int]] = {}
    out_of_order: dict[str, tuple[int, int]] = {}
    strangers: list[str] = []
    last_rows_us: list[int] = []
    window_shrinks: bool = False
    calibration: Calibration = Calibration()
    scores: dict[int, Score] = {}
    last_base_point_us: int | None = None
    flow_model: FlowModel = "dc"
    dropped_until_us: int | None = None
    revision_floor: int = 0
    network_file_digest: str | None = None
    refused_base_points: dict[int, RefusedRecord] = {}
    refused_network: str | None = None


class AlertsRecord(BaseModel):
    open: dict[str, Alert] = {}
    repeats: dict[str, int] = {}


class Layout(NamedTuple):
    """The columns of a row, sorted, and whether it holds actual outputs instead of errors.

    A row of `history` is never judged as live.
    """

    plants: tuple[str, ...]
    actual: bool
    history: bool = False


class Row(NamedTuple):
    """`forecast_mw` is empty unless the row came with forecasts or has outlived its interval.

    `capped` has a byte for each column, 1 where the plant sat at a cap, or is empty if none did.
    The caps of a base point are entered here only when that is replaced or retired.
    """

    layout: Layout
    mw: bytes
    forecast_mw: bytes = b""
    capped: bytes = b""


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
