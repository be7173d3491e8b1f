"""RTS-GMLC as the messages that an EMS would send."""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from datetime import UTC, datetime
from itertools import count

from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps
from gridpab.messages.rejection import Rejection
from gridpab.messages.telemetry import Telemetry
from gridpab.replay import rts_gmlc
from gridpab.replay.rts_gmlc import STEP, STEPS, STEPS_PER_HOUR
from gridpab.replay.scheduler import Extra, Scheduler
from gridpab.runtime.broker.connection import Broker, BrokerError
from gridpab.runtime.broker.listener import Listener
from gridpab.runtime.broker.sender import Sender
from gridpab.views.feed import describe

# A night in which wind first overloads a line and later outruns the reserves, both ways.
DEMO_START = datetime(2020, 7, 2, tzinfo=UTC)
WINDOW_POINTS = 28 * 24 * STEPS_PER_HOUR
_RETRY_S = 2.0
_LAST_ANSWER_S = 2.0
_IDS_KEPT = 10_000


class Feed:
    """The data from `start` on, stamped with times that run from `stamped_from`.

    Curtailed plants always get caps, so that their forecasts go on from those of the history.
    """

    def __init__(
        self, start: datetime, stamped_from: datetime | None = None, extras: Collection[Extra] = ()
    ) -> None:
        self.scheduler = Scheduler(extras={"caps", *extras})
        self._first_step = rts_gmlc.step_of(start)
        self._first_time = stamped_from or rts_gmlc.time_of(self._first_step)

    def opening(self, number: int = 0) -> tuple[Network, Odps]:
        """The network, and the four weeks before interval `number` as the window."""
        step = self._step(number)
        first = max(step - WINDOW_POINTS, self.scheduler.first_step)
        return self.scheduler.network, self._history(first, step, number - (step - first))

    def interval(self, number: int) -> tuple[BasePoint, Telemetry]:
        """A base point, and one scan of all its columns at the start of its interval."""
        step = self._step(number)
        start = {"interval_start": self._first_time + number * STEP}
        base_point = self.scheduler.on_offer(self.scheduler.base_point(step), keep_reserves=True)
        base_point = base_point.model_copy(update=start)
        errors_mw = self.scheduler.measured_mw(step, base_point)
        values_mw = self.scheduler.forecasts_mw(step, step + 1)[0] + errors_mw
        actual_mw = dict(zip(self.scheduler.column_ids, values_mw.tolist(), strict=True))
        return base_point, Telemetry(time=base_point.interval_start, actual_mw=actual_mw)

    def _step(self, number: int) -> int:
        """After the last step of the year comes the first."""
        first = self.scheduler.first_step
        return first + (self._first_step - first + number) % (STEPS - first)

    def _history(self, start: int, stop: int, number: int) -> Odps:
        forecasts_mw = self.scheduler.forecasts_mw(start, stop)
        return Odps(
            plants=self.scheduler.column_ids,
            times=[self._first_time + (number + row) * STEP for row in range(stop - start)],
            actual_mw=(forecasts_mw + self.scheduler.errors_mw(start, stop)).tolist(),
            forecast_mw=forecasts_mw.tolist(),
            history=True,
        )


def feed_service(
    feed: Feed,
    broker: Broker,
    area: str,
    *,
    pace_s: float,
    intervals: int | None,
    stop: threading.Event,
    say: Callable[[str], None],
) -> int:
    """Sends `intervals`, or goes on until `stop`. It waits for a broker or service that is away.

    Returns how many of its messages it saw refused.
    """
    numbers: Iterator[int] = count() if intervals is None else iter(range(intervals))
    number, last_trouble, refused = next(numbers, None), "", 0
    sent: deque[str] = deque(maxlen=_IDS_KEPT)

    def report(listener: Listener) -> int:
        rejections = [each for each in listener.receive() if isinstance(each, Rejection)]
        own = [each for each in rejections if each.message_id in sent]
        for rejection in own:
            say(describe(rejection).plain)
        return len(own)

    while number is not None and not stop.is_set():
        try:
            with (
                Sender(broker, area) as sender,
                closing(Listener(broker, area, "rejection", declare=False)) as listener,
            ):
                # Again after each break, since the service may have come back without its state.
                network, history = feed.opening(number)
                # An area that knows other plants takes the history only after a base point.
                sent.extend(map(sender.send, (network, feed.interval(number)[0], history)))
                say(f"Feeding area {area} at {broker.address}, one interval every {pace_s:g} s")
                last_trouble = ""
                while number is not None and not stop.is_set():
                    for part in feed.interval(number):
                        sent.append(sender.send(part))
                        stop.wait(pace_s / 2)
                        refused += report(listener)
                    number = next(numbers, None)
                stop.wait(_LAST_ANSWER_S)
                refused += report(listener)
        except BrokerError as error:
            if str(error) != last_trouble:
                last_trouble = str(error)
                say(f"{last_trouble} Trying again every {_RETRY_S:g} s.")
            stop.wait(_RETRY_S)
    return refused
