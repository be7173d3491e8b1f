"""Plays a feed through the real service loop, in this process or by way of RabbitMQ."""

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import BaseModel

from gridpab.area.settings import Settings
from gridpab.errors import SolveError
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.telemetry import Telemetry
from gridpab.replay.feed import WINDOW_POINTS, Feed
from gridpab.runtime.broker.amqp import AmqpTransport
from gridpab.runtime.broker.connection import Broker, BrokerError
from gridpab.runtime.broker.listener import Listener
from gridpab.runtime.broker.sender import Sender
from gridpab.runtime.service import Service
from gridpab.runtime.status import Status
from gridpab.runtime.transport import LocalTransport

_PATIENCE_S = 60.0
_POLL_S = 0.005
PLAN_RISK = 0.01


@dataclass(frozen=True)
class Played:
    """One interval's inputs, and all that the service published in answer."""

    base_point: BasePoint
    scan: Telemetry
    outputs: list[codec.OutputType]


@dataclass(frozen=True)
class Stage:
    """A running service, and the ways in and out of it."""

    service: Service
    send: Callable[[BaseModel], object]
    receive: Callable[[], list[codec.OutputType]]

    def play(self, feed: Feed, intervals: int) -> Iterator[Played]:
        """Each input waits for the answer to the last, so that every run publishes the same."""
        for message in feed.opening():
            self.send(message)
        for number in range(intervals):
            yield self._play_interval(*feed.interval(number))

    def _play_interval(self, base_point: BasePoint, scan: Telemetry) -> Played:
        self.send(base_point)
        start = base_point.interval_start
        self._settle(lambda status: any(each.start == start for each in status.intervals))
        self.send(scan)
        self._settle(lambda status: bool(status.live and status.live.time == scan.time))
        return Played(base_point, scan, self.receive())

    def _settle(self, has_arrived: Callable[[Status], bool]) -> None:
        give_up = time.monotonic() + _PATIENCE_S
        try:
            self.service.settle(_PATIENCE_S)
            while not has_arrived(self.service.status()):
                if time.monotonic() > give_up:
                    raise TimeoutError(f"an input had no effect within {_PATIENCE_S:g} s")
                time.sleep(_POLL_S)
            self.service.settle(_PATIENCE_S)
        except (TimeoutError, RuntimeError) as error:
            raise SolveError(str(error)) from error


@contextmanager
def staged(area: str, broker: Broker | None) -> Iterator[Stage]:
    """Leaves nothing behind, on disk or in the broker, but the shared exchange."""
    with ExitStack() as stack:
        state_dir = Path(stack.enter_context(TemporaryDirectory(prefix="gridpab-demo-")))
        settings = Settings(area=area, window=WINDOW_POINTS, refresh_s=0, plan_risk=PLAN_RISK)
        if broker is None:
            local = LocalTransport(area)
            service = stack.enter_context(Service(settings, local, state_dir))
            yield Stage(service, local.send, local.receive)
            return
        # First, so that a wrong address or password fails at once and is not retried.
        listener = stack.enter_context(closing(Listener(broker, area, declare=True)))
        transport = AmqpTransport(broker, area)
        stack.callback(transport.delete_queues)
        service = stack.enter_context(Service(settings, transport, state_dir))
        try:
            service.wait_ready(_PATIENCE_S)
        except TimeoutError as error:
            raise BrokerError(f"{error}; may this user declare queues?") from None
        sender = stack.enter_context(Sender(broker, area))
        yield Stage(service, sender.send, listener.receive)


def private_area(stem: str) -> str:
    """An area that no other service on the broker has, so that none takes the demo for real."""
    return f"{stem[:55]}-{uuid.uuid4().hex[:8]}"
