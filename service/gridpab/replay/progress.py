"""The progress bar of the commands that run through many intervals."""

from collections.abc import Generator, Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

_Item = TypeVar("_Item")
_LINES_WITHOUT_TERMINAL = 10


def with_progress(
    items: Iterable[_Item], total: int, console: Console, *, in_logs: bool = True
) -> Generator[_Item, None, None]:
    """A bar on a terminal. Elsewhere, with `in_logs`, a line after each tenth."""
    if not console.is_terminal:
        every = -(-total // _LINES_WITHOUT_TERMINAL)
        for done, item in enumerate(items, 1):
            yield item
            if in_logs and (done % every == 0 or done == total):
                console.print(f"{done:,} of {total:,} intervals", highlight=False)
        return
    columns = "Intervals", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True) as progress:
        yield from progress.track(items, total=total)
