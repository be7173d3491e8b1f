"""Finds the further faults of a malformed base point, so that one report holds them all.

Stand-ins take the place of what is malformed. The result is only ever checked, never solved.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from gridpab.errors import Fault, InputError
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.validation import field_names, steps_to
from gridpab.model.checks import base_point_faults
from gridpab.model.placement import place

_NO_NAME = "<malformed>"
_STAND_INS: dict[str, Any] = {
    "interval_start": "2000-01-01T00:00:00Z",
    "interval_s": 1,
    "units": [],
    "plants": [None],
    "branches": [None],
    **dict.fromkeys(("id", "bus", "branch"), _NO_NAME),
    **dict.fromkeys(("p_mw", "forecast_mw", "reserve_up_mw", "reserve_down_mw"), 0),
}
# As in interfaces[0].branches[0].branch.
_LEVELS = 5


def further_faults(document: Any, found: Sequence[Fault], network: Network | None) -> list[Fault]:
    """Contradictions and, given a network, unknown names, but none that follows from `found`."""
    if (base_point := _salvaged(document)) is None:
        return []
    faults = base_point_faults(base_point)
    if network is not None:
        grid = Grid(network)
        try:
            place(grid, base_point)
        except InputError as error:
            faults = list(error.faults)
    # A malformed cost or bound is dropped, and must not be reported again as absent.
    dropped = {each.field for each in found if each.reason != "is required"}
    dropped |= {re.sub(r"\.(min|max)_mw$", "", field) for field in dropped}
    # Nor is a contingency empty because it, or a list in it, is malformed.
    lost = (re.fullmatch(r"(contingencies\[\d+\])(\.units|\.links)?", field) for field in dropped)
    dropped |= {f"{each[1]}.branches" for each in lost if each}
    if any(_NO_NAME in each.reason for each in faults):
        # A closing "and 12 more faults" would count the stand-ins.
        faults = [each for each in faults if each.field and _NO_NAME not in each.reason]
    return [each for each in faults if not each.field or each.field not in dropped]


def _salvaged(document: Any) -> BasePoint | None:
    if not isinstance(document, Mapping):
        return None
    document = _copy(document, _LEVELS)
    # A stand-in or a respelt field shows its own faults in the next round.
    for _ in range(2 * _LEVELS):
        try:
            return BasePoint.model_validate(document)
        except ValidationError as error:
            # Last first, so that a respelt field is in place before it is found missing.
            for each in reversed(error.errors(include_url=False, include_context=False)):
                with suppress(LookupError, TypeError):
                    _mend(document, steps_to(each), each["type"])
    return None


def _mend(document: Any, steps: list[int | str], kind: str) -> None:
    holder, last = document, steps[-1]
    for step in steps[:-1]:
        holder = holder[step]
    if isinstance(holder, list):
        holder[int(last)] = {} if kind == "model_type" else _NO_NAME
    elif kind == "extra_forbidden":
        value = holder.pop(last)
        for meant in get_close_matches(str(last).casefold(), field_names(BasePoint, steps[:-1]), 1):
            holder.setdefault(meant, value)
    elif last not in _STAND_INS:
        del holder[last]
    elif kind != "missing" or last not in holder:
        holder[last] = _copy(_STAND_INS[str(last)], 1)


def _copy(value: Any, levels: int) -> Any:
    if levels and isinstance(value, Mapping):
        return {key: _copy(each, levels - 1) for key, each in value.items()}
    if levels and isinstance(value, list | tuple):
        return [_copy(each, levels - 1) for each in value]
    return value
