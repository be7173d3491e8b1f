"""A base point's units, read once and by column."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.grid.columns import column, fields_of
from gridpab.messages.base_point import BasePoint

# What each number is where it is not given.
_DEFAULTS = {
    "p_mw": 0,
    "reserve_up_mw": 0,
    "reserve_down_mw": 0,
    "min_mw": -np.inf,
    "max_mw": np.inf,
    "ramp_up_mw_per_min": np.inf,
    "ramp_down_mw_per_min": np.inf,
    "cost_up_per_mw": 0,
    "cost_down_per_mw": 0,
    "participation": 0,
}


@dataclass(frozen=True)
class UnitTable:
    """The fields of `Unit`. A limit that is not given is infinite, and any other number 0."""

    id: list[str]
    bus: list[int | str | None]
    p_mw: Floats
    reserve_up_mw: Floats
    reserve_down_mw: Floats
    min_mw: Floats
    max_mw: Floats
    ramp_up_mw_per_min: Floats
    ramp_down_mw_per_min: Floats
    cost_up_per_mw: Floats
    cost_down_per_mw: Floats
    participation: Floats


def units_of(base_point: BasePoint) -> UnitTable:
    ids, buses, *numbers = fields_of(base_point.units, " ".join(["id", "bus", *_DEFAULTS]))
    named = zip(_DEFAULTS.items(), numbers, strict=True)
    return UnitTable(ids, buses, **{name: column(each, default) for (name, default), each in named})
