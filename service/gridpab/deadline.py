"""The time by which the work on this thread must end, wherever it has got to.

Loops that can stop with a useful result are given their deadline, and look at it themselves. This
one is for the steps that cannot, such as a linear program or the outage factors: they give up.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_END: ContextVar[float] = ContextVar("end", default=math.inf)


class OutOfTime(Exception):
    """What was being built is left unbuilt, for the next call to start again or resume."""


def expired(deadline: float | None) -> bool:
    """A deadline is an instant of `time.monotonic`."""
    return deadline is not None and time.monotonic() >= deadline


@contextmanager
def ending_at(end: float | None) -> Iterator[None]:
    token = _END.set(math.inf if end is None else end)
    try:
        yield
    finally:
        _END.reset(token)


def seconds_left() -> float:
    """Raises OutOfTime if there are none."""
    if (end := _END.get()) == math.inf:
        return end
    if (left_s := end - time.monotonic()) <= 0:
        raise OutOfTime
    return left_s


class Resumable:
    """Steps that a call which runs out of time leaves for the next. Threads may share them."""

    def __init__(self, steps: Iterator[None]) -> None:
        self._steps, self._lock = steps, threading.Lock()
        self.has_failed = False

    def finish(self) -> None:
        with self._lock:
            if self.has_failed:
                raise RuntimeError("an earlier attempt at this step failed")
            while True:
                try:
                    # The steps would not survive an OutOfTime of their own.
                    with ending_at(None):
                        if next(self._steps, True):
                            return
                except BaseException:
                    self.has_failed = True
                    raise
                seconds_left()
