"""A base point's contingencies, and the units, plants and links that they can take.

The feeders are numbered in this order: units, plants, links, and then the network's DC lines.
"""

from itertools import compress

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, suggestion
from gridpab.grid.loss import Loss, Losses
from gridpab.grid.model import Grid
from gridpab.grid.upsets import Feeders
from gridpab.messages.base_point import BasePoint
from gridpab.model.links import Links
from gridpab.model.lookup import Lookup

_MOST_SUGGESTIONS = 20
_NO_FEEDERS = Feeders(np.zeros((0, 2), dtype=np.int64), np.zeros((0, 2)), np.zeros(0))


def feeder_ids(grid: Grid, base_point: BasePoint) -> list[str]:
    tables = base_point.units, base_point.plants, base_point.links
    return [each.id for table in tables for each in table] + grid.dc_lines.ids


def losses_of(
    lookup: Lookup, base_point: BasePoint, links: Links, outages: frozenset[int]
) -> Losses:
    grid, given = lookup.grid, base_point.contingencies or []
    if given == "all":
        is_closed = grid.branch_in_service.copy()
        is_closed[[row for row in outages if row >= 0]] = False
        ids = list(compress(grid.branches.ids, is_closed.tolist()))
        return Losses(ids, is_closed.nonzero()[0], {})
    names = (
        _FeederNames(lookup, base_point, links) if any(c.units or c.links for c in given) else None
    )
    losses = []
    for at, each in enumerate(given):
        field = f"contingencies[{at}]"
        branches = lookup.switched(each.branches, field + ".branches[{}]")
        feeders = names.find(each.units, each.links, field) if names else []
        monitored = each.monitored and _set(
            lookup.switched(each.monitored, field + ".monitored[{}]")
        )
        losses.append(Loss(each.id, _set(branches), _set(feeders), monitored or None))
    return Losses.of(losses)


def feeders_of(
    grid: Grid, weight: Floats, generator_bus: Ints, links: Links, losses: Losses
) -> Feeders:
    """None unless they matter, so that base points with other units share their outage factors.

    `weight` is the units' participation.
    """
    if not (losses and (weight.any() or any(loss.feeders for loss in losses.others.values()))):
        return _NO_FEEDERS
    line_mw = grid.dc_lines.mw / line_sizes_mw(grid)[:, None]
    line_mw[links.dc_line[links.dc_line >= 0]] = 0
    bus = np.r_[np.c_[generator_bus, generator_bus], links.ends, grid.dc_lines.bus]
    each_mw = np.repeat([[1.0, 0.0], [-1.0, 1.0]], [len(generator_bus), len(links.ends)], axis=0)
    weight = np.pad(weight / (weight.sum() or 1), (0, len(bus) - len(weight)))
    return Feeders(bus, np.r_[each_mw, line_mw], weight)


def line_sizes_mw(grid: Grid) -> Floats:
    """What counts as the output of a DC line that nothing moves. Any size above 0 would do."""
    return np.asarray(np.abs(grid.dc_lines.mw).max(axis=1).clip(1))


def _set(rows: list[int]) -> tuple[int, ...]:
    return tuple(sorted(set(rows)))


class _FeederNames:
    """Finds a feeder by its id in the base point, or by what the network calls it."""

    def __init__(self, lookup: Lookup, base_point: BasePoint, links: Links) -> None:
        grid, self._faults = lookup.grid, lookup.faults
        ids, first_link = (
            feeder_ids(grid, base_point),
            len(base_point.units) + len(base_point.plants),
        )
        first_line = first_link + len(links.dc_line)
        self._grid, self._has_pickup = grid, any(unit.participation for unit in base_point.units)
        self._units = {name: row for row, name in enumerate(ids[:first_link])}
        self._links = {ids[row]: row for row in range(first_link, first_line)}
        self._of_generator = {grid.generators.get(name): row for name, row in self._units.items()}
        self._of_line = {line: first_line + line for line in range(len(grid.dc_lines.ids))}
        self._of_line |= {line: first_link + at for at, line in enumerate(links.dc_line.tolist())}

    def find(self, units: list[str], links: list[str], field: str) -> list[int]:
        if units and not self._has_pickup:
            reason = "needs units with participation, to pick up what is lost"
            self._faults.append(Fault(f"{field}.units", reason))
        found = []
        for table, noun, names, own, index, of_row in (
            (
                "units",
                "unit or plant",
                units,
                self._units,
                self._grid.generators,
                self._of_generator,
            ),
            ("links", "link", links, self._links, self._grid.dc_lines.index, self._of_line),
        ):
            for at, name in enumerate(names):
                if name in own:
                    found.append(own[name])
                elif (row := index.get(name)) is None:
                    hint = suggestion(name, list(own)) * (len(self._faults) < _MOST_SUGGESTIONS)
                    reason = f"unknown {noun} {name!r}{hint}"
                    self._faults.append(Fault(f"{field}.{table}[{at}]", reason))
                # A generator that the base point leaves out is not running, so nothing is lost.
                elif row in of_row:
                    found.append(of_row[row])
        return found
