"""What the model's tables share. A table is a dataclass whose fields are its columns."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats

_Table = TypeVar("_Table")


def stacked(first: _Table, *others: _Table) -> _Table:
    """One table from those of several kinds of element."""
    columns = zip(*(vars(table).values() for table in (first, *others)), strict=True)
    return type(first)(*map(_joined, columns)) if others else first


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(parts[0], list):
        return list(chain(*parts))
    return sparse.vstack(parts, "csr") if sparse.issparse(parts[0]) else np.concatenate(parts)


@lru_cache(maxsize=32)
def no_entries(rows: int, columns: int) -> sparse.csr_array:
    """Shared, so never to be changed. Making even an empty sparse matrix is slow."""
    return sparse.csr_array((rows, columns))


def column(values: Iterable[float | None], default: float) -> Floats:
    return np.array([default if value is None else value for value in values], dtype=float)
