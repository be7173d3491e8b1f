"""The service loop. A message flows one way: decode, step, store, publish, acknowledge.

One thread owns the area. While the store cannot be written or the outbox is full, it takes no
further input, so whatever is not stored is still the broker's.
"""

import math
import queue
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import structlog
from threadpoolctl import threadpool_limits

from gridpab.area.area import Area
from gridpab.area.judge import first_line
from gridpab.area.records import Now
from gridpab.area.settings import Settings
from gridpab.area.standing import Working, standing
from gridpab.errors import InputError
from gridpab.messages.alert import Alert
from gridpab.messages.network import Network
from gridpab.runtime.in_hand import InHand
from gridpab.runtime.intake import Intake
from gridpab.runtime.last_day import LastDay
from gridpab.runtime.metrics import Health, Metrics
from gridpab.runtime.outbox import Outbox
from gridpab.runtime.redelivery import ReceivedLog
from gridpab.runtime.refusal_log import RefusalLog
from gridpab.runtime.snapshot import Snapshots
from gridpab.runtime.status import Status
from gridpab.runtime.store import Batch, Store, StoreError
from gridpab.runtime.transport import Confirmed, Delivery, Transport
from gridpab.runtime.workers.solving import Finished, LocalWorkers, Solving, Workers
from gridpab.solver.checker import Checkers

DRAIN_S = 5.0
LONGEST_STALL_S = 30.0
_TICK_S = 0.1
_STORE_RETRY_S = 0.5
_STATUS_PATIENCE_S = 2.0

log = structlog.get_logger()

Event = Delivery | Confirmed | Finished | threading.Event | None


def _now() -> Now:
    return Now(time.time(), time.monotonic())


class Service:
    """Creating it opens the store, or raises an InputError. It runs within a `with` block."""

    def __init__(
        self,
        settings: Settings,
        transport: Transport,
        state_dir: Path,
        *,
        network: Network | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._transport, self._workers = transport, workers
        self.metrics = Metrics(settings.area, transport.instance)
        self._store = Store(Path(state_dir), settings.area)
        try:
            saved = self._store.load()
            self._area = self._restore(settings, saved)
            self._choose_network(network)
            self._in_hand = self._open_in_hand(Path(state_dir))
        except BaseException:
            self._store.close()
            raise
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        received, wake = ReceivedLog(saved.received), partial(self._events.put, None)
        self.refusals = RefusalLog(saved.changes.records)
        self._intake = Intake(
            self._area, received, self.refusals, transport.link, self.metrics, self._in_hand, wake
        )
        self._outbox = Outbox(settings.area, transport.instance, saved, self.metrics)
        background, self._ended = self._intake.background, threading.Event()
        self.polite = background.polite
        self._day = LastDay(saved.changes.records, self._area.state.ledger.open.values())
        self._snapshots = Snapshots(self._area, transport.instance, background, self._day)
        self._unstored = Batch()
        self._storing = True
        self._retry_s = self._ticked_s = self._committed_s = 0.0
        self._turned_s = self._able_s = time.monotonic()
        self._stop_by_s: float | None = None
        self._settling: list[threading.Event] = []
        self._pending_solves = 0
        self._at_rest = threading.Lock()
        self._last_status = self._snapshots.take(Working(), {})
        self._thread = threading.Thread(target=self._run, name="gridpab-service", daemon=True)
        self.failure: BaseException | None = None

    def __enter__(self) -> Self:
        # The matrices of live checks are small, and the cores are the workers'.
        self._blas = threadpool_limits(1)
        workers = self._workers or LocalWorkers(1)
        self._solving = Solving(self._area, workers, self.metrics, self._events.put)
        self.metrics.watch(self.status, self._health)
        self._transport.start(self._events.put)
        sample = partial(self._snapshots.keep_sampling, self.status, self._ended)
        self._intake.background.start(sample, lambda: None)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()
        self._ended.set()
        self._intake.background.close()
        self._in_hand.close()
        self._solving.workers.close()
        self._transport.close()
        self._store.close()
        self._blas.restore_original_limits()

    def stop(self) -> None:
        """Takes no more input, and ends once the rest is done or after DRAIN_S. Signal-safe."""
        self._stop_by_s = self._stop_by_s or time.monotonic() + DRAIN_S
        self._events.put(None)

    def wait(self) -> None:
        """Until the loop has ended."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def is_judging(self) -> bool:
        """False once live points have gone unjudged for LONGEST_STALL_S, whatever the cause."""
        marks_s = self._turned_s, self._able_s, self._intake.points_wait_since_s or math.inf
        return self._thread.is_alive() and time.monotonic() - min(marks_s) < LONGEST_STALL_S

    def is_ready(self) -> bool:
        link = self._transport.link
        working = self._storing and self._stop_by_s is None and not self._outbox.is_full
        return self.is_judging() and working and link.consuming and link.publishing

    def wait_ready(self, timeout_s: float) -> None:
        give_up = time.monotonic() + timeout_s
        while not self.is_ready():
            if time.monotonic() > give_up:
                raise TimeoutError(f"the service was not ready within {timeout_s:g} s")
            time.sleep(0.02)

    def settle(self, timeout_s: float = 60.0) -> None:
        """Waits until all that has been delivered is stored, solved and published."""
        done, give_up = threading.Event(), time.monotonic() + timeout_s
        self._events.put(done)
        while not done.wait(_TICK_S):
            if not self._thread.is_alive():
                raise RuntimeError("the service has stopped") from self.failure
            if time.monotonic() > give_up:
                raise TimeoutError(f"the service did not settle within {timeout_s:g} s")

    def status(self) -> Status:
        if not self._at_rest.acquire(timeout=_STATUS_PATIENCE_S):
            busy = self._working()._replace(held_up="The service is still working on an input.")
            return replace(self._last_status(), standing=standing(self._area.state, busy))
        try:
            self._area.state.now = _now()
            finish = self._last_status = self._snapshots.take(
                self._working(), self._solving.samples
            )
        finally:
            self._at_rest.release()
        return finish()

    def _working(self) -> Working:
        link, held_up = self._transport.link, None
        if self._outbox.is_full or self.failure:
            held_up = "Outputs cannot be published, so new inputs are waiting."
        return Working(link.consuming, link.publishing and not link.blocked, self._storing, held_up)

    def _health(self) -> Health:
        return Health(
            self._transport.link,
            len(self._intake),
            len(self._outbox),
            self._pending_solves,
            self._solving.workers.restarts,
        )

    def _choose_network(self, given: Network | None) -> None:
        is_given = given is not None and self._area.load_network(given, _now())
        if (judge := self._area.state.judge) is None:
            log.info("no_network", reason="none is stored and --network was not given")
            return
        network, say = judge.network, log.info
        if is_given:
            source, reason = "file", "it is that of --network"
        elif given is None:
            source, reason = "store", "--network was not given"
        else:
            source, say = "store", log.warning
            reason = (
                "it came by message after the file of --network was read, and that file has not "
                "changed; to use the file, run gridpab send --network FILE"
            )
        size = {"buses": len(network.buses), "branches": len(network.branches)}
        say("network_in_force", name=network.name, **size, source=source, reason=reason)

    def _restore(self, settings: Settings, saved: Batch) -> Area:
        def make(network: Network) -> Checkers:
            return settings.checkers(network, self.metrics.stage_s.labels("check").time)

        try:
            return Area(settings, saved.changes, _now(), make)
        except (ValueError, KeyError) as error:
            raise self._store.refusal(f"is damaged ({first_line(error)})") from error

    def _open_in_hand(self, directory: Path) -> InHand:
        try:
            return InHand(directory)
        except OSError as error:
            raise InputError.of("state-dir", f"cannot use {directory}: {error.strerror}") from None

    def _run(self) -> None:
        try:
            wait_s = 0.0
            while True:
                events = self._take_events(wait_s)
                with self._at_rest, self._intake.background.paused():
                    wait_s = self._turn(events)
                    if self._has_drained():
                        self._commit(time.monotonic(), at_once=True)
                        return
        except BaseException as error:
            # What is in memory may be half changed; what is stored and acknowledged is not.
            self.failure = error
            log.exception("service_failed")

    def _take_events(self, wait_s: float) -> list[Event]:
        try:
            first = self._events.get(timeout=wait_s) if wait_s > 0 else self._events.get_nowait()
        except queue.Empty:
            return []
        return [first, *(self._events.get() for _ in range(self._events.qsize()))]

    def _turn(self, events: list[Event]) -> float:
        """Returns how long the loop may sleep."""
        now = _now()
        self._turned_s = now.steady_s
        for event in events:
            if isinstance(event, Delivery):
                self._intake.add(event, now.steady_s)
            elif isinstance(event, Confirmed):
                self._outbox.confirm(event.numbers)
            elif isinstance(event, Finished):
                self._solving.finish(event, now.steady_s)
            elif event is not None:
                self._settling.append(event)
        free = self._storing and not self._outbox.is_full
        if free and self._transport.link.consuming:
            self._able_s = now.steady_s
        worked = free and self._intake.work(now)
        if now.steady_s - self._ticked_s >= _TICK_S:
            self._ticked_s = now.steady_s
            self._solving.end_overdue(now.steady_s)
            self._pending_solves = len(self._area.sets.due()) + self._area.sets.held
            if free:
                self._area.tick(now, is_idle=not worked and not self._intake.points_wait_since_s)
        if self._settling and not worked:
            self._area.tick(now, is_idle=False)
            self._area.sets.publish_held(now, at_once=True)
        self._commit(now.steady_s, at_once=bool(self._settling))
        steady_s = time.monotonic()
        solve_at_s = self._solving.start_due(steady_s) if free else steady_s + _TICK_S
        if self._settling and self._is_settled():
            while self._settling:
                self._settling.pop().set()
        return 0.0 if worked else min(_TICK_S, solve_at_s - steady_s)

    def _commit(self, steady_s: float, *, at_once: bool) -> None:
        area, outbox, intake, batch = self._area, self._outbox, self._intake, self._unstored
        for outgoing in area.take_outputs():
            outbox.add(outgoing)
            if isinstance(outgoing.message, Alert):
                self._day.note_alert(outgoing.message)
        self.metrics.count_tally(area.state.tally)
        # What only spares a repeat after a crash can wait for company.
        needed = at_once or outbox.unsent or intake.outcomes
        if steady_s < self._retry_s or not (needed or steady_s - self._committed_s >= _TICK_S):
            return
        self._committed_s = steady_s
        batch.changes.absorb(area.state.take_changes())
        batch.changes.records |= outbox.record_writes | self.refusals.writes
        batch.outbox |= outbox.writes
        batch.received |= intake.received.writes
        outbox.writes, intake.received.writes = {}, {}
        outbox.record_writes, self.refusals.writes = {}, {}
        # The trend is never worth a commit of its own, which a live point might have to wait for.
        if batch or at_once:
            batch.changes.records |= self._day.take_writes()
        if batch and not self._write(batch, steady_s):
            return
        if outbox.unsent:
            self._transport.publish(outbox.unsent)
        if intake.outcomes:
            self._transport.settle(intake.outcomes)
        self._unstored, outbox.unsent, intake.outcomes = Batch(), [], []

    def _write(self, batch: Batch, steady_s: float) -> bool:
        try:
            with self.metrics.stage_s.labels("store").time():
                self._store.commit(batch)
        except StoreError as error:
            self.metrics.store_errors.inc()
            if self._storing:
                log.error("store_unwritable", reason=str(error))
            self._storing, self._retry_s = False, steady_s + _STORE_RETRY_S
            return False
        if not self._storing:
            log.info("store_writable")
        self._storing = True
        return True

    def _is_settled(self) -> bool:
        intake, state = self._intake, self._area.state
        busy = len(intake) or intake.is_preparing or len(self._outbox) or not self._solving.is_idle
        busy = busy or any(map(state.is_resuming, state.present.readings))
        return self._storing and not busy and not self._area.sets.has_work()

    def _has_drained(self) -> bool:
        if self._stop_by_s is None:
            return False
        self._transport.stop_consuming()
        link = self._transport.link
        finished = not link.consuming and self._events.empty() and self._is_settled()
        hopeless = not link.consuming and not link.publishing
        return finished or hopeless or time.monotonic() > self._stop_by_s
