"""Reads the long tables of a message by column."""

from collections.abc import Sequence
from functools import reduce
from operator import iadd, itemgetter
from struct import Struct
from struct import error as PackingError
from typing import Any

import numpy as np

from gridpab.arrays import Floats
from gridpab.messages.fields import Input


def fields_of(elements: Sequence[Input], names: str) -> list[list[Any]]:
    """For two or more names. Each element is visited once: fetching it costs more than reading."""
    fields = names.split()
    values: list[Any] = reduce(iadd, map(itemgetter(*fields), map(vars, elements)), [])
    return [values[at :: len(fields)] for at in range(len(fields))]


def columns_of(elements: Sequence[Input], names: str) -> list[Floats]:
    """None is NaN."""
    return [column(values) for values in fields_of(elements, names)]


def column(values: Sequence[float | None], default: float = np.nan) -> Floats:
    """Packing is nearly three times quicker than numpy's own conversion."""
    packed = np.empty(len(values))
    if values and values[0] is None and values.count(None) == len(values):
        packed.fill(default)
        return packed
    try:
        Struct(f"{len(values)}d").pack_into(packed.data, 0, *values)
    except PackingError:
        packed[:] = [default if value is None else value for value in values]
    return packed
