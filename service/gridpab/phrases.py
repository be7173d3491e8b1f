"""Counts and lists, as they stand in a sentence."""

from collections.abc import Callable, Sequence
from typing import TypeVar

_T = TypeVar("_T")


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def and_more(count: int) -> str:
    return f"and {count:,} more"


def shortened(items: Sequence[_T], most: int, rest: Callable[[str], _T]) -> list[_T]:
    """The first `most` items and, if there are others, one that `rest` makes of "and N more"."""
    others = len(items) - most
    return [*items[:most], rest(and_more(others))] if others > 0 else list(items)


def listed(items: Sequence[object], most: int = 8, *, last: str = ", ") -> str:
    """Such as "a, b and 3 more". In a list that is whole, `last` joins the last two."""
    *first, final = [str(item) for item in shortened(items, most, str)] or [""]
    return (" " if len(items) > most else last).join(filter(None, [", ".join(first), final]))


def duration(seconds: float) -> str:
    for unit, size_s, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48)):
        if seconds < below * size_s:
            return f"{seconds / size_s:.3g} {unit}"
    return f"{seconds / 86_400:,.0f} days"
