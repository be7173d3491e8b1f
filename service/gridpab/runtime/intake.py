"""Takes deliveries through decoding and the area's step.

Inputs are stepped in the order of their arrival, with one exception: while a slow one is being
readied in the background, live points pass it unless they need it.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from itertools import takewhile
from typing import TypeVar

from gridpab.area.area import Area, Input
from gridpab.area.intervals import Interval
from gridpab.area.records import Now
from gridpab.errors import InputError
from gridpab.messages.claims import BasePointClaim
from gridpab.messages.rejection import Rejection
from gridpab.runtime.arrival import Arrival
from gridpab.runtime.background import Background
from gridpab.runtime.in_hand import DEATHS_ALLOWED, PREPARING, READYING, STEPPING, InHand
from gridpab.runtime.metrics import Metrics, input_kind
from gridpab.runtime.redelivery import ReceivedLog
from gridpab.runtime.refusal_log import RefusalLog
from gridpab.runtime.transport import BrokerLink, Delivery

_BATCH_MESSAGES = 128
_REDELIVERY_PATIENCE_S = 0.5
# For redeliveries that are all in the log but stop short of its end, as when the broker is slow.
_MIDWAY_PATIENCE_S = 3.0
_LONGEST_TURN_S = 0.2
_T = TypeVar("_T")
_DEADLY = "the service died twice while it was working on this"


class Intake:
    """`outcomes` are to be settled with the broker once the area's changes are stored."""

    def __init__(
        self,
        area: Area,
        received: ReceivedLog,
        refusals: RefusalLog,
        link: BrokerLink,
        metrics: Metrics,
        in_hand: InHand,
        wake: Callable[[], None],
    ) -> None:
        self._area, self.received, self._link, self._metrics = area, received, link, metrics
        self._refusals, self._in_hand, self._wake = refusals, in_hand, wake
        self.background = Background()
        self._waiting: list[Arrival] = []
        self._unsorted: set[Arrival] = set()
        self._readying: Future[Input | InputError] | None = None
        self._preparing: Future[None] | None = None
        self._quiet_s = self._listened_s = 0.0
        self.outcomes: list[tuple[Delivery, bool]] = []
        self.points_wait_since_s: float | None = None

    def __len__(self) -> int:
        return len(self._waiting) + len(self.outcomes)

    @property
    def is_preparing(self) -> bool:
        return self._preparing is not None and not self._preparing.done()

    def add(self, delivery: Delivery, steady_s: float) -> None:
        if self._waiting and self._waiting[-1].delivery.session != delivery.session:
            self._forget_taken_back()
        self._waiting.append(arrival := Arrival(delivery))
        self._quiet_s, self._listened_s = 0.0, steady_s
        if delivery.redelivered:
            self._unsorted.add(arrival)
        if arrival.is_live and self.points_wait_since_s is None:
            self.points_wait_since_s = steady_s

    def work(self, now: Now) -> bool:
        """One batch. False if there was nothing that could be done yet."""
        self._forget_taken_back()
        if self._unsorted and not self._sort_redelivered(now.steady_s):
            return False
        began = time.perf_counter()
        batch, worked = self._choose(now)
        decoded = time.perf_counter()
        if batch:
            self._step_all(batch, now)
            self._metrics.stage_s.labels("decode").observe(decoded - began)
            self._metrics.stage_s.labels("step").observe(time.perf_counter() - decoded)
        else:
            self._prepare(self._area.unprepared(), now)
        if not any(each.is_live for each in self._waiting):
            self.points_wait_since_s = None
        elif any(each.is_live for each in batch):
            self.points_wait_since_s = now.steady_s
        return worked or bool(batch)

    def _forget_taken_back(self) -> None:
        """The broker will deliver those again."""
        session = self._link.session
        self._waiting = [each for each in self._waiting if each.delivery.session == session]
        self._unsorted.intersection_update(self._waiting if self._unsorted else ())

    def _choose(self, now: Now) -> tuple[list[Arrival], bool]:
        """The next inputs to step, and whether a slice of history was taken."""
        batch: list[Arrival] = []
        held: list[Arrival] = []
        sliced = False
        for arrival in self._waiting:
            is_settled = arrival.accepted is not None or self._is_deadly(arrival.mark)
            if arrival.is_live and not is_settled:
                self._decode(arrival)
            if arrival.is_live or (is_settled and not held):
                if not is_settled and not self._can_go(arrival, held, now):
                    arrival.is_held = True
                    break
                batch.append(arrival)
                if len(batch) == _BATCH_MESSAGES:
                    break
            elif held:
                held.append(arrival)
            elif batch:
                break
            elif self._is_ready(arrival, now) and not (sliced := self._take_slice(arrival)):
                batch.append(arrival)
                break
            else:
                held.append(arrival)
        for arrival in held:
            arrival.is_held = True
        # What has been held back stays expected while the inputs before it take their turns.
        held = [each for each in self._waiting if each.is_held and each not in batch]
        claims = [each.claim for each in held if each.kind == "base_point"]
        self._area.expect(
            tuple(claim for claim in claims if isinstance(claim, BasePointClaim)),
            holds_points=any(each.is_live or each.kind == "network" for each in held),
            now=now,
        )
        return batch, sliced

    def _can_go(self, arrival: Arrival, held: list[Arrival], now: Now) -> bool:
        state = self._area.state
        may_pass = all(arrival.may_pass(each, state) for each in held)
        return may_pass and self._has_its_base_points(arrival, now)

    def _is_ready(self, arrival: Arrival, now: Now) -> bool:
        area = self._area
        if arrival.message is None and arrival.job is None and not arrival.is_slow(area.state):
            self._decode(arrival)
        elif arrival.message is None and arrival.job:
            arrival.message = arrival.job.result() if arrival.job.done() else None
        elif arrival.message is None and (self._readying is None or self._readying.done()):
            wanted = set(area.schedule.to_check_again())
            intervals = [each for each in area.schedule.by_need() if each in wanted]
            work = partial(self._in_background, READYING, arrival.mark)
            job = self.background.start(partial(work, arrival.readied, area, intervals), self._wake)
            self._readying = arrival.job = job
        return arrival.message is not None and self._has_its_base_points(arrival, now)

    def _has_its_base_points(self, arrival: Arrival, now: Now) -> bool:
        message = arrival.message
        if message is None or isinstance(message, InputError):
            return True
        return self._prepare(self._area.unprepared(message), now)

    def _prepare(self, intervals: list[Interval], now: Now) -> bool:
        """Starts on the first of these stored base points. Returns whether there are none."""
        judge = self._area.state.judge
        if intervals and judge and not self.is_preparing:
            mark = bytes.fromhex(intervals[0].digest)
            if self._is_deadly(mark):
                self._area.forbid(intervals[0], _DEADLY, now)
                self._wake()
            else:
                work = partial(self._in_background, PREPARING, mark, judge.prepare, intervals[0])
                self._preparing = self.background.start(work, self._wake)
        return not intervals

    def _in_background(self, hand: int, mark: bytes, work: Callable[..., _T], *given: object) -> _T:
        with self._in_hand.holding(hand, mark):
            result = work(*given)
        if hand == PREPARING:
            self._in_hand.forgive(mark)
        return result

    def _take_slice(self, arrival: Arrival) -> bool:
        if arrival.message is None or isinstance(arrival.message, InputError):
            return False
        with self._in_hand.holding(STEPPING, arrival.mark):
            return self._area.take_some(arrival.message)

    def _decode(self, arrival: Arrival) -> None:
        if arrival.message is None:
            with self._in_hand.holding(STEPPING, arrival.mark):
                arrival.message = arrival.decoded(self._area)

    def _is_deadly(self, mark: bytes) -> bool:
        return self._in_hand.strikes(mark) >= DEATHS_ALLOWED

    def _step_all(self, batch: list[Arrival], now: Now) -> None:
        # A batch that has killed the service is taken one by one, to find which input did it.
        if len(batch) > 1 and not any(self._in_hand.strikes(each.mark) for each in batch):
            with self._in_hand.holding(STEPPING, batch[0].mark):
                messages = (each.message for each in batch)
                self._area.foresee(m for m in messages if m and not isinstance(m, InputError))
        for arrival in batch:
            if arrival.accepted is None:
                with self._in_hand.holding(STEPPING, arrival.mark):
                    arrival.accepted = self._step(arrival, now)
                self.received.add(arrival.mark, arrival.accepted)
            else:
                self._metrics.duplicates.inc()
            self._in_hand.forgive(arrival.mark)
            self.outcomes.append((arrival.delivery, arrival.accepted))
        stepped = set(batch)
        self._waiting = [each for each in self._waiting if each not in stepped]

    def _step(self, arrival: Arrival, now: Now) -> bool:
        self._metrics.inputs.labels(input_kind(arrival.delivery.routing_key)).inc()
        outputs = self._area.state.outputs
        before = len(outputs)
        if arrival.message is None:
            self._area.set_aside(arrival.origin, _DEADLY, arrival.claim, now)
        elif isinstance(arrival.message, InputError):
            claim = arrival.claim_if_refused(self._area.state)
            self._area.refuse(arrival.origin, arrival.message.faults, claim, now)
        elif self._area.step(arrival.message, arrival.origin, now):
            return True
        for message, *_ in outputs[before:]:
            if isinstance(message, Rejection) and not message.partial:
                self._refusals.add(arrival.mark, message)
                break
        return False

    def _sort_redelivered(self, steady_s: float) -> bool:
        """Marks those that were stored before their acknowledgement was lost. False to wait."""
        again = [each for each in self._waiting if each in self._unsorted]
        # Live points may have passed the others, so each of the two has an order of its own.
        lanes = [[each for each in again if each.is_live == is_live] for is_live in (True, False)]
        suspects = [
            each for lane in lanes for each in takewhile(lambda a: a.mark in self.received, lane)
        ]
        outcomes = self.received.stored([each.mark for each in suspects])
        is_midway = len(suspects) == len(again) and None in outcomes
        patience_s = _MIDWAY_PATIENCE_S if is_midway else _REDELIVERY_PATIENCE_S
        # A pause of this process is no sign that the broker has finished.
        self._quiet_s += min(steady_s - self._listened_s, _LONGEST_TURN_S)
        self._listened_s = steady_s
        if suspects and self._waiting[-1] is again[-1] and self._quiet_s < patience_s:
            return False
        for arrival, accepted in zip(suspects, outcomes, strict=True):
            arrival.accepted = accepted
        self._unsorted.clear()
        return True
