"""Makes many parts of an output at once, from values that need no validation."""

from collections import deque
from collections.abc import Iterable
from itertools import repeat
from typing import Any, TypeVar

from pydantic import BaseModel

from gridpab.messages.fields import Output

_Part = TypeVar("_Part", bound=Output)

_STATE = "__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__"
_SETTERS = [vars(BaseModel)[name].__set__ for name in _STATE]


def assembled(model: type[_Part], rows: list[dict[str, Any]], unset: str = "") -> list[_Part]:
    """Each row holds every field, in order and of its exact type, and is not copied.

    The field `unset` counts as left to its default. The state is set as unpickling sets it, but
    by column, which takes half the time of validating the list.
    """
    parts = list(map(object.__new__, repeat(model, len(rows))))
    given = set(rows[0]) - {unset} if rows else None
    state: list[Iterable[Any]] = [rows, repeat(given), repeat(None), repeat(None)]
    for setter, values in zip(_SETTERS, state, strict=True):
        deque(map(setter, parts, values), maxlen=0)
    return parts
