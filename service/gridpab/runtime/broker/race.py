"""Tries several ways to the same end, so that a silent one costs little and a slow one may win."""

import queue
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

HEAD_START_S = 1.0
_Way = TypeVar("_Way")
_Result = TypeVar("_Result")


def race(
    ways: Sequence[_Way], attempt: Callable[[_Way], _Result], discard: Callable[[_Result], None]
) -> tuple[_Way, _Result]:
    """The first to succeed. Each starts when the one before has failed or had its head start.

    Later successes are discarded. If all fail, an ExceptionGroup has their errors in order.
    """
    outcomes: queue.SimpleQueue[tuple[int, _Result | Exception]] = queue.SimpleQueue()
    prize = threading.Lock()

    def run(at: int) -> None:
        try:
            result = attempt(ways[at])
        except Exception as error:
            outcomes.put((at, error))
            return
        if prize.acquire(blocking=False):
            outcomes.put((at, result))
        else:
            discard(result)

    started = 0
    errors: dict[int, Exception] = {}
    while len(errors) < len(ways):
        if started < len(ways):
            threading.Thread(target=run, args=[started], name="gridpab-dial", daemon=True).start()
            started += 1
        try:
            at, outcome = outcomes.get(timeout=HEAD_START_S)
        except queue.Empty:
            continue
        if not isinstance(outcome, Exception):
            return ways[at], outcome
        errors[at] = outcome
    raise ExceptionGroup("every way failed", [errors[at] for at in sorted(errors)])


def after(last: _Way | None, ways: Sequence[_Way]) -> list[_Way]:
    """All of them, turned so that `last` comes last."""
    start = ways.index(last) + 1 if last in ways else 0
    return [*ways[start:], *ways[:start]]
