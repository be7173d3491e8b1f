"""What the redispatch may move: y of equations (2), (5) and (6)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.response import at_buses
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint
from gridpab.model.placement import Placement
from gridpab.model.table import stacked

ControlKind = Literal["reserve", "link", "shifter"]

# A shifter whose branch answers less than this lies in no loop, and moves nothing.
_LEAST_MW_PER_RAD = 1e-3


@dataclass(frozen=True)
class Controls:
    """A row for each element, units first. It stands at `scheduled_mw` and acts by its `pattern`.

    It may rise by `up_mw` and fall by `down_mw`, at costs per MW that count against a budget.
    `set_point` is in the element's own unit, of which `per_mw` make one MW.
    """

    kind: list[ControlKind]
    id: list[str]
    pattern: SparseRows
    scheduled_mw: Floats
    up_mw: Floats
    down_mw: Floats
    cost_up: Floats
    cost_down: Floats
    set_point: Floats
    per_mw: Floats
    participation: Floats


def controls_of(topology: Topology, base_point: BasePoint, placement: Placement) -> Controls:
    tables = [_links(topology.grid, base_point, placement)] if base_point.links else []
    tables += [_shifters(topology, base_point, placement)] if base_point.shifters else []
    return stacked(_units(topology.grid, base_point, placement), *tables)


def _units(grid: Grid, base_point: BasePoint, placement: Placement) -> Controls:
    """A reserve counts as far as the unit's range and its ramp within the interval allow."""
    units, minutes = placement.units, base_point.interval_s / 60
    up_mw = np.minimum(units.max_mw - units.p_mw, units.ramp_up_mw_per_min * minutes)
    down_mw = np.minimum(units.p_mw - units.min_mw, units.ramp_down_mw_per_min * minutes)
    return Controls(
        kind=["reserve"] * len(units.id),
        id=units.id,
        pattern=at_buses(grid, placement.unit_bus),
        scheduled_mw=units.p_mw,
        up_mw=np.maximum(np.minimum(units.reserve_up_mw, up_mw), 0),
        down_mw=np.maximum(np.minimum(units.reserve_down_mw, down_mw), 0),
        cost_up=units.cost_up_per_mw,
        cost_down=units.cost_down_per_mw,
        set_point=units.p_mw,
        per_mw=np.ones(len(units.id)),
        participation=units.participation,
    )


def _links(grid: Grid, base_point: BasePoint, placement: Placement) -> Controls:
    links, (start, end) = base_point.links, placement.links.ends.T
    settings = [(link.p_mw, link.min_mw, link.max_mw) for link in links]
    pattern = SparseRows.of(at_buses(grid, end).csr - at_buses(grid, start).csr)
    ones = np.ones(len(links))
    return _ranged("link", [link.id for link in links], pattern, settings, 0 * ones, ones)


def _shifters(topology: Topology, base_point: BasePoint, placement: Placement) -> Controls:
    """A MW of a shifter is the angle that moves one MW off its own branch."""
    grid, rows = topology.grid, placement.shifter_branch
    own_flows = topology.loop_flows(rows)[rows, np.arange(len(rows))]
    mw_per_rad = np.abs(own_flows) * grid.network.base_mva
    rad_per_mw = 1 / np.where(mw_per_rad > _LEAST_MW_PER_RAD, mw_per_rad, grid.network.base_mva)
    pattern = replace(at_buses(grid, len(grid.load_mw) + rows), data=rad_per_mw)
    ids = [grid.network.branches[row].id for row in rows.tolist()]
    settings = [(each.shift_deg, each.min_deg, each.max_deg) for each in base_point.shifters]
    in_network_deg = np.degrees(grid.shift_rad[rows])
    return _ranged("shifter", ids, pattern, settings, in_network_deg, np.degrees(rad_per_mw))


def _ranged(
    kind: ControlKind,
    ids: list[str],
    pattern: SparseRows,
    settings: list[tuple[float, float | None, float | None]],
    in_network: Floats,
    per_mw: Floats,
) -> Controls:
    """Each setting is a set point with the ends of its range, within which it moves for free."""
    set_point, least, most = np.array(settings, dtype=float).T
    free = np.zeros(len(ids))
    return Controls(
        kind=[kind] * len(ids),
        id=ids,
        pattern=pattern,
        scheduled_mw=(set_point - in_network) / per_mw,
        up_mw=np.fmax(most - set_point, 0) / per_mw,
        down_mw=np.fmax(set_point - least, 0) / per_mw,
        cost_up=free,
        cost_down=free,
        set_point=set_point,
        per_mw=per_mw,
        participation=free,
    )


class Levers:
    """The variables y. `up` and `down` give the lever that raises and lowers each control.

    The units at one bus make one lever, but for those kept `apart` since a contingency can take
    them. Under a budget their costs differ, so each way of each control is a lever, whose `cost`
    is in MW of the dearest: all limits are then in MW.
    """

    def __init__(self, controls: Controls, apart: Ints, *, priced: bool) -> None:
        rows, pattern = np.arange(len(controls.id)), controls.pattern
        is_unit = rows < controls.kind.count("reserve")
        self.up: Ints
        if priced:
            owner, self.up, self.down = np.tile(rows, 2), rows, rows + len(rows)
        else:
            first = pattern.indptr[:-1]
            plain = is_unit.copy()
            plain[apart] = False
            place = np.where(plain, pattern.indices[first], pattern.width + rows)
            _, owner, self.up = np.unique(place, return_index=True, return_inverse=True)
            self.down = self.up
        count, self.pattern = len(owner), pattern.take(owner)
        self.lower_mw = -np.bincount(self.down, controls.down_mw, count).astype(float)
        self.upper_mw = np.bincount(self.up, controls.up_mw, count).astype(float)
        # These may pass their bounds at a price. A link or shifter without a range is no control.
        gives = (controls.up_mw + controls.down_mw > 0) | is_unit
        self.of_units = is_unit[owner]
        self.raises = np.bincount(self.up, gives, count) > 0
        self.lowers = np.bincount(self.down, gives, count) > 0
        cost = np.append(controls.cost_up, -controls.cost_down) if priced else np.zeros(count)
        self.dearest = float(np.abs(cost).max(initial=0)) or 1.0
        self.cost: Floats = cost / self.dearest

    def of_moves(self, moves_mw: Floats) -> Floats:
        """The levers' values, for each column of moves by control."""
        values_mw = np.zeros((len(self.cost), moves_mw.shape[1]))
        np.add.at(values_mw, self.up, moves_mw.clip(0))
        np.add.at(values_mw, self.down, moves_mw.clip(max=0))
        return values_mw
