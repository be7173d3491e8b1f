"""What the model's tables share. A table is a dataclass whose fields are its columns."""

from functools import lru_cache, reduce
from itertools import accumulate
from operator import iadd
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
        return reduce(iadd, parts, [])
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else on_top(*parts)


def on_top(*parts: sparse.csr_array) -> sparse.csr_array:
    """As `sparse.vstack`, in a third of the time."""
    starts = [parts[0].indptr]
    for before, part in zip(accumulate(len(each.data) for each in parts), parts[1:], strict=False):
        starts.append(part.indptr[1:] + before)
    arrays = [each.data for each in parts], [each.indices for each in parts], starts
    shape = sum(each.shape[0] for each in parts), parts[0].shape[1]
    return sparse.csr_array(tuple(map(np.concatenate, arrays)), shape)


def blended(pattern: sparse.csr_array, amounts: Floats) -> Floats:
    """As `pattern.T @ amounts`, without making the transpose."""
    each = pattern.data * amounts.repeat(pattern.indptr[1:] - pattern.indptr[:-1])
    return np.bincount(pattern.indices, each, pattern.shape[1]).astype(float, copy=False)


@lru_cache(maxsize=32)
def no_entries(rows: int, columns: int) -> sparse.csr_array:
    """Shared, so never to be changed. Making even an empty sparse matrix is slow."""
    return sparse.csr_array((rows, columns))
