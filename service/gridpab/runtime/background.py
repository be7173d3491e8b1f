"""Slow work in the serving process, on threads that stand still while live points are judged.

Python's threads share one interpreter, and a check gives it up at every array operation. A busy
thread would hold each of those up, so these threads look at a signal at every function call.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

# A thread that stands still may hold a lock that the check needs, and must not starve either.
_LONGEST_PAUSE_S = 0.25
_SHORTEST_RUN_S = 0.05
_Result = TypeVar("_Result")


class _Closed(BaseException):
    pass


class Background:
    def __init__(self) -> None:
        self._free = threading.Event()
        self._free.set()
        self._attention = self._closed = False
        self._run_until_s = 0.0
        self._threads: list[threading.Thread] = []

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._free.clear()
        self._attention = True
        try:
            yield
        finally:
            self._attention = self._closed
            self._free.set()

    @contextmanager
    def polite(self) -> Iterator[None]:
        """Makes the calling thread one of those that stand still."""
        before = sys.gettrace()
        sys.settrace(self._at_call)
        try:
            yield
        finally:
            sys.settrace(before)

    def start(self, work: Callable[[], _Result], done: Callable[[], None]) -> Future[_Result]:
        future: Future[_Result] = Future()

        def run() -> None:
            try:
                with self.polite():
                    result = work()
                future.set_result(result)
            except BaseException as error:
                future.set_exception(error)
            done()

        thread = threading.Thread(target=run, name="gridpab-preparing", daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()
        return future

    def close(self) -> None:
        """Ends the work that was started, since native code must not run while Python exits."""
        self._attention = self._closed = True
        for thread in self._threads:
            thread.join(10)

    def _at_call(self, *_: Any) -> None:
        if not self._attention:
            return
        if self._closed and threading.current_thread() in self._threads:
            raise _Closed
        if time.monotonic() > self._run_until_s and not self._free.wait(_LONGEST_PAUSE_S):
            self._run_until_s = time.monotonic() + _SHORTEST_RUN_S
