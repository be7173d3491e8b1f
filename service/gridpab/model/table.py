"""What the model's tables share. A table is a dataclass whose fields are its columns."""

from functools import reduce
from operator import iadd
from typing import Any, TypeVar

import numpy as np

from gridpab.grid.sparse_rows import SparseRows

_Table = TypeVar("_Table")


def stacked(first: _Table, *others: _Table) -> _Table:
    """One table from those of several kinds of element."""
    columns = zip(*(vars(table).values() for table in (first, *others)), strict=True)
    return type(first)(*map(_joined, columns)) if others else first


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(parts[0], list):
        return reduce(iadd, parts, [])
    return SparseRows.stacked(*parts) if isinstance(parts[0], SparseRows) else np.concatenate(parts)
