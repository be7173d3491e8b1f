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
    return first_of([str(item) for item in items[:most]], len(items), last=last)


def first_of(names: list[str], count: int, *, last: str = ", ") -> str:
    """As `listed`, given only the first names of `count` in all."""
    if count > len(names):
        names, last = [*names, and_more(count - len(names))], " "
    return last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def duration(seconds: float) -> str:
    for unit, size_s, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48)):
        if seconds < below * size_s:
            return f"{seconds / size_s:.3g} {unit}"
    return f"{seconds / 86_400:,.0f} days"
