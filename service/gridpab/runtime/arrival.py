"""One delivery on its way to the area's step, and whether live points may pass it."""

from concurrent.futures import Future

import structlog

from gridpab.area.area import Area, Input
from gridpab.area.intervals import LARGE_BODY_BYTES, Interval
from gridpab.area.judge import Judge, first_line
from gridpab.area.records import US_PER_S, Origin, digest_of
from gridpab.area.rows import RowBatch
from gridpab.area.state import State
from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.claims import BasePointClaim, Claim, RowsClaim, begins_as_map, claim_of
from gridpab.messages.telemetry import Scan
from gridpab.runtime.redelivery import mark_of
from gridpab.runtime.transport import Delivery

_UNREAD = RowsClaim([])

log = structlog.get_logger()


class Arrival:
    """`accepted` is set for one that was stored before a crash; it is then only acknowledged."""

    def __init__(self, delivery: Delivery) -> None:
        self.delivery, self.mark = delivery, mark_of(delivery)
        self.kind = delivery.kind
        self.is_large = len(delivery.body) > LARGE_BODY_BYTES
        self.message: Input | InputError | None = None
        self.job: Future[Input | InputError] | None = None
        self.accepted: bool | None = None
        self.is_held = False
        self._claim: Claim | None = _UNREAD

    @property
    def is_live(self) -> bool:
        """Whether it is a small message of points, and as far as is known not history."""
        is_history = isinstance(self.message, RowBatch) and self.message.table.history
        return self.kind in ("odps", "telemetry") and not self.is_large and not is_history

    @property
    def origin(self) -> Origin:
        delivery = self.delivery
        return Origin(
            routing_key=delivery.routing_key,
            digest=digest_of(delivery.routing_key, delivery.body),
            received_at=delivery.received_at,
            message_id=delivery.message_id,
            correlation_id=delivery.correlation_id,
        )

    @property
    def claim(self) -> Claim | None:
        if self._claim is _UNREAD:
            body, is_cut = self.delivery.body, bool(self.delivery.flaw)
            try:
                self._claim = claim_of(self.kind, body, self.delivery.content_type, is_cut=is_cut)
            except Exception:
                # Whatever broke the decoder may break this too.
                log.exception("decoder_failed", routing_key=self.delivery.routing_key)
                self._claim = None
        return self._claim

    def claim_if_refused(self, state: State) -> Claim | None:
        """A base point that was cut off before its time may have revised any dispatch in force."""
        if self.claim or not (self.delivery.flaw and self.kind == "base_point"):
            return self.claim
        in_force = [each for each in state.intervals if not (each.advisory or state.is_past(each))]
        if not (in_force and begins_as_map(self.delivery.body)):
            return None
        start_us, end_us = min(i.start_us for i in in_force), max(i.end_us for i in in_force)
        return BasePointClaim(start_us, (end_us - start_us) // US_PER_S, None)

    def is_slow(self, state: State) -> bool:
        """Whether reading and preparing it would delay an alert."""
        is_model = self.kind in ("base_point", "network")
        return self.is_large or (is_model and state.judge is not None and state.judge.is_large)

    def decoded(self, area: Area) -> Input | InputError:
        delivery = self.delivery
        if delivery.flaw:
            return InputError.of("", delivery.flaw)
        try:
            return area.convert(codec.decode_input(self.kind, delivery.body, delivery.content_type))
        except InputError as error:
            return error.with_traceback(None)
        except Exception as error:
            # Crashing would only bring the same message back.
            log.exception("decoder_failed", routing_key=delivery.routing_key)
            return InputError.of("", f"the service could not read this: {first_line(error)}")

    def readied(self, area: Area, intervals: list[Interval]) -> Input | InputError:
        """With all done that would make its step slow. A network is applied to `intervals`."""
        message, judge = self.decoded(area), area.state.judge
        if isinstance(message, Interval) and judge:
            judge.prepare(message)
        elif isinstance(message, Judge) and message is not judge:
            for interval in reversed(intervals):
                message.prepare(interval)
                message.keep(intervals, needed=1)
        return message

    def may_pass(self, earlier: "Arrival", state: State) -> bool:
        """For live points. They wait only where there would be nothing to judge them against."""
        if isinstance(self.message, Scan):
            times_us = [self.message.time_us]
        else:
            times_us = list(self.message.table.places) if isinstance(self.message, RowBatch) else []
        claim = earlier.claim
        if isinstance(claim, BasePointClaim):
            end_us = claim.start_us + (claim.length_s or 0) * US_PER_S
            within_us = [each for each in times_us if claim.start_us <= each < end_us]
            return all(map(state.intervals.covering, within_us))
        if isinstance(claim, RowsClaim) and claim.times_us:
            last_us = max(claim.times_us)
            is_backfill = state.present.is_late(last_us) or not state.is_recent(last_us)
            return is_backfill and last_us < min(times_us, default=last_us + 1)
        return earlier.kind != "network"
