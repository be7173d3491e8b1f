"""Takes deliveries through decoding and the area's step, in order and in batches."""

import time
from collections import deque
from itertools import takewhile

import structlog

from gridpab.area.area import Area, Input, prepare
from gridpab.area.judge import first_line
from gridpab.area.records import Now, Origin, digest_of
from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.claims import Claim, claim_of
from gridpab.runtime.metrics import Metrics, input_kind
from gridpab.runtime.redelivery import ReceivedLog
from gridpab.runtime.transport import Delivery, Link

_BATCH_MESSAGES = 128
_BATCH_BYTES = 2**20
_REDELIVERY_PATIENCE_S = 0.5

log = structlog.get_logger()


class Intake:
    """`outcomes` are to be settled with the broker once the area's changes are stored."""

    def __init__(self, area: Area, received: ReceivedLog, link: Link, metrics: Metrics) -> None:
        self._area, self.received, self._link, self._metrics = area, received, link, metrics
        self._waiting: deque[Delivery] = deque()
        self._stored: dict[Delivery, bool] = {}
        self._decided = 0
        self._last_added_s = 0.0
        self.outcomes: list[tuple[Delivery, bool]] = []

    def __len__(self) -> int:
        return len(self._waiting) + len(self.outcomes)

    def add(self, delivery: Delivery, steady_s: float) -> None:
        self._waiting.append(delivery)
        self._last_added_s = steady_s

    def work(self, now: Now) -> bool:
        """One batch. False if there was nothing that could be done yet."""
        batch = self._next_batch(now.steady_s)
        if not batch:
            return False
        began = time.perf_counter()
        inputs = {each: _decode(each) for each in batch if each not in self._stored}
        decoded = time.perf_counter()
        self._area.foresee(each for each in inputs.values() if not isinstance(each, InputError))
        for delivery in batch:
            if delivery in self._stored:
                self._metrics.duplicates.inc()
                accepted = self._stored.pop(delivery)
            else:
                accepted = self._step(delivery, inputs[delivery], now)
                self.received.add(delivery, accepted)
            self.outcomes.append((delivery, accepted))
        self._metrics.stage_s.labels("decode").observe(decoded - began)
        self._metrics.stage_s.labels("step").observe(time.perf_counter() - decoded)
        return True

    def _step(self, delivery: Delivery, message: Input | InputError, now: Now) -> bool:
        self._metrics.inputs.labels(input_kind(delivery.routing_key)).inc()
        origin = Origin(
            routing_key=delivery.routing_key,
            digest=digest_of(delivery.routing_key, delivery.body),
            received_at=delivery.received_at,
            message_id=delivery.message_id,
            correlation_id=delivery.correlation_id,
        )
        if isinstance(message, InputError):
            self._area.refuse(origin, message.faults, _claim(delivery))
            return False
        return self._area.step(message, origin, now)

    def _next_batch(self, steady_s: float) -> list[Delivery]:
        waiting = self._waiting
        while waiting and waiting[0].session != self._link.session:
            # The broker has taken it back and will deliver it again.
            self._stored.pop(waiting.popleft(), None)
            self._decided = max(0, self._decided - 1)
        if waiting and not self._decided and self.received.may_be_stored(waiting[0]):
            suspects = list(takewhile(self.received.may_be_stored, waiting))
            more_may_come = steady_s - self._last_added_s < _REDELIVERY_PATIENCE_S
            if len(suspects) == len(waiting) and more_may_come:
                return []
            self._stored, self._decided = self.received.stored(suspects), len(suspects)
        batch: list[Delivery] = []
        size = 0
        while waiting and len(batch) < _BATCH_MESSAGES and size < _BATCH_BYTES:
            batch.append(waiting.popleft())
            size += len(batch[-1].body)
            if not batch[-1].routing_key.endswith(".odps"):
                break
        self._decided = max(0, self._decided - len(batch))
        return batch


def _claim(delivery: Delivery) -> Claim | None:
    try:
        return claim_of(input_kind(delivery.routing_key), delivery.body, delivery.content_type)
    except Exception:
        # Whatever broke the decoder may break this too.
        log.exception("decoder_failed", routing_key=delivery.routing_key)
        return None


def _decode(delivery: Delivery) -> Input | InputError:
    kind = delivery.routing_key.split(".", 2)[-1]
    try:
        return prepare(codec.decode_input(kind, delivery.body, delivery.content_type))
    except InputError as error:
        return error.with_traceback(None)
    except Exception as error:
        # Crashing would only bring the same message back.
        log.exception("decoder_failed", routing_key=delivery.routing_key)
        return InputError.of("", f"the service could not read this: {first_line(error)}")
