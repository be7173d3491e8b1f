"""How large a table may be. Each bounds the memory or the time that reading takes."""

from gridpab.errors import InputError

LARGEST_FILE_MB = 500
MOST_LINES = 20_000_000
LONGEST_LINE = 1_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 50_000_000
MOST_TABLES = 1000


def too_many(limit: int, what: str) -> InputError:
    return InputError.of("", f"has more than the limit of {limit:,} {what}")


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise too_many(MOST_CELLS, "cells")
