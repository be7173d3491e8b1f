"""Outputs on their way: stored first, then published, and forgotten only when confirmed."""

import time

import structlog

from gridpab.area.records import Outgoing
from gridpab.messages import codec
from gridpab.messages.alert import Alert
from gridpab.messages.rejection import Rejection
from gridpab.runtime.metrics import Metrics
from gridpab.runtime.store import Batch
from gridpab.runtime.transport import Letter

MOST_LETTERS = 10_000
MOST_BYTES = 256 * 2**20
_SEQUENCE_KEY = "alert_sequence"

log = structlog.get_logger()


class Outbox:
    """`writes` and `record_writes` go into the next commit, after which `unsent` may be published.

    Alerts are numbered here, since this is the order in which they go out.
    """

    def __init__(self, area: str, instance: str, saved: Batch, metrics: Metrics) -> None:
        self._area, self._instance, self._metrics = area, instance, metrics
        self._sequence = int(saved.changes.records.get(_SEQUENCE_KEY) or 0)
        self.record_writes: dict[str, bytes | None] = {}
        self._letters = {number: letter for number, letter in saved.outbox.items() if letter}
        self._bytes = sum(len(letter.body) for letter in self._letters.values())
        self._next = max(saved.outbox, default=0) + 1
        self.unsent = list(self._letters.values())
        self.writes: dict[int, Letter | None] = {}

    def __len__(self) -> int:
        return len(self._letters)

    @property
    def is_full(self) -> bool:
        """Then inputs must wait in their queue, for nothing may be dropped from here."""
        return len(self._letters) >= MOST_LETTERS or self._bytes >= MOST_BYTES

    def add(self, outgoing: Outgoing) -> None:
        message = outgoing.message
        if isinstance(message, Alert):
            self._sequence += 1
            self.record_writes[_SEQUENCE_KEY] = b"%d" % self._sequence
            numbered = {"instance": self._instance, "sequence": self._sequence}
            message = message.model_copy(update=numbered)
        letter = Letter(
            self._next,
            codec.routing_key(self._area, message),
            codec.encode(message),
            message.id,
            outgoing.correlation_id,
            time.time(),
            outgoing.caused_at,
        )
        self._letters[letter.number] = self.writes[letter.number] = letter
        self.unsent.append(letter)
        self._next += 1
        self._bytes += len(letter.body)
        self._metrics.count_output(message)
        _log(message)

    def confirm(self, numbers: list[int]) -> None:
        now = time.time()
        for number in numbers:
            letter, self.writes[number] = self._letters.pop(number), None
            self._bytes -= len(letter.body)
            self._metrics.stage_s.labels("publish").observe(max(0, now - letter.created_at))
            if letter.caused_at is not None:
                kind = letter.routing_key.rpartition(".")[2]
                self._metrics.latency_s.labels(kind).observe(max(0, now - letter.caused_at))


def _log(message: codec.OutputType) -> None:
    if isinstance(message, Alert):
        fields = {"id", "sequence", "kind", "state", "observed_at", "summary"}
        log.warning("alert", **message.model_dump(mode="json", include=fields))
    elif isinstance(message, Rejection):
        first = message.faults[0]
        log.warning(
            "rejection",
            routing_key=message.routing_key,
            message_id=message.message_id,
            faults=len(message.faults),
            first=f"{first.field}: {first.reason}".removeprefix(": "),
        )
    else:
        log.info(
            "boundaries",
            interval_start=message.interval_start.isoformat(),
            revision=message.revision,
            boundaries=len(message.boundaries),
            outside=message.odps.outside,
            total=message.odps.total,
            solve_s=round(message.timing.solve_s, 4),
        )
