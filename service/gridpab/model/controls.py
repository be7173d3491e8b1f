"""What the redispatch may move: y of equations (2), (5) and (6)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.response import at_buses
from gridpab.messages.base_point import BasePoint
from gridpab.model.placement import Placement
from gridpab.model.table import column, stacked

ControlKind = Literal["reserve"]


@dataclass(frozen=True)
class Controls:
    """A row for each element. It stands at `scheduled_mw` and acts through its `pattern`.

    It may rise by `up_mw` and fall by `down_mw`, at costs per MW that count against a budget.
    """

    kind: list[ControlKind]
    id: list[str]
    pattern: sparse.csr_array
    scheduled_mw: Floats
    up_mw: Floats
    down_mw: Floats
    cost_up: Floats
    cost_down: Floats


def controls_of(grid: Grid, base_point: BasePoint, placement: Placement) -> Controls:
    return stacked(_units(grid, base_point, placement))


def _units(grid: Grid, base_point: BasePoint, placement: Placement) -> Controls:
    """A reserve counts as far as the unit's range and its ramp within the interval allow."""
    units, minutes = base_point.units, base_point.interval_s / 60
    output_mw = np.array([unit.p_mw for unit in units])
    up_mw = [
        np.array([unit.reserve_up_mw for unit in units]),
        column([unit.max_mw for unit in units], np.inf) - output_mw,
        column([unit.ramp_up_mw_per_min for unit in units], np.inf) * minutes,
    ]
    down_mw = [
        np.array([unit.reserve_down_mw for unit in units]),
        output_mw - column([unit.min_mw for unit in units], -np.inf),
        column([unit.ramp_down_mw_per_min for unit in units], np.inf) * minutes,
    ]
    return Controls(
        kind=["reserve"] * len(units),
        id=[unit.id for unit in units],
        pattern=at_buses(grid, placement.unit_bus),
        scheduled_mw=output_mw,
        up_mw=np.min(up_mw, axis=0).clip(0),
        down_mw=np.min(down_mw, axis=0).clip(0),
        cost_up=column([unit.cost_up_per_mw for unit in units], 0),
        cost_down=column([unit.cost_down_per_mw for unit in units], 0),
    )


class Levers:
    """The variables y. `up` and `down` give the lever that raises and lowers each control.

    The controls that inject at one bus make one lever. Under a budget their costs differ, so each
    way of each control is a lever, whose `cost` is in MW of the dearest: all limits are then in MW.
    """

    def __init__(self, controls: Controls, *, priced: bool) -> None:
        rows, pattern = np.arange(len(controls.id)), controls.pattern
        self.up: Ints
        if priced:
            owner, self.up, self.down = np.tile(rows, 2), rows, rows + len(rows)
        else:
            first = pattern.indptr[:-1]
            plain = (np.diff(pattern.indptr) == 1) & (pattern.data[first] == 1)
            place = np.where(plain, pattern.indices[first], pattern.shape[1] + rows)
            _, owner, self.up = np.unique(place, return_index=True, return_inverse=True)
            self.down = self.up
        count, self.pattern = len(owner), pattern[owner]
        self.lower_mw = -np.bincount(self.down, controls.down_mw, count).astype(float)
        self.upper_mw = np.bincount(self.up, controls.up_mw, count).astype(float)
        self.raises = np.bincount(self.up, minlength=count) > 0
        self.lowers = np.bincount(self.down, minlength=count) > 0
        cost = np.append(controls.cost_up, -controls.cost_down) if priced else np.zeros(count)
        self.dearest = float(np.abs(cost).max(initial=0)) or 1.0
        self.cost: Floats = cost / self.dearest
