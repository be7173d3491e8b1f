"""What the model's tables share. A table is a dataclass whose fields are its columns."""

from collections.abc import Iterable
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


def column(values: Iterable[float | None], default: float) -> Floats:
    return np.array([default if value is None else value for value in values], dtype=float)


def same_matrix(ours: sparse.csr_array, theirs: sparse.csr_array) -> bool:
    parts = "indptr", "indices", "data"
    return all(np.array_equal(getattr(ours, part), getattr(theirs, part)) for part in parts)
