"""Where a base point's links are, and which of the network's DC lines they replace."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault
from gridpab.grid.model import duplicate_faults
from gridpab.messages.base_point import BasePoint
from gridpab.model.lookup import Lookup


@dataclass(frozen=True)
class Links:
    """By link: `ends` are its two buses, and `dc_line` is the one that it replaces, or -1.

    `replaced_mw` is what those lines inject in the network, by bus.
    """

    ends: Ints
    dc_line: Ints
    replaced_mw: Floats


def links_of(lookup: Lookup, base_point: BasePoint) -> Links:
    grid, faults = lookup.grid, lookup.faults
    ends, lines, replaced_mw = [], [], np.zeros(len(grid.load_mw))
    for at, link in enumerate(base_point.links):
        unknown: list[Fault] = []
        lines.append(line := grid.dc_lines.index.find(link.id, "", unknown))
        for end, (field, bus) in enumerate((("from_bus", link.from_bus), ("to_bus", link.to_bus))):
            if line >= 0:
                own = grid.dc_lines.bus[line, end]
                replaced_mw[own] += grid.dc_lines.mw[line, end]
                bus = grid.network.buses[own].id if bus is None else bus
            if bus is None:
                faults.append(Fault(f"links[{at}].{field}", f"is required: {unknown[0].reason}"))
            ends.append(-1 if bus is None else lookup.live_bus(bus, f"links[{at}].{field}"))
        if ends[-1] == ends[-2] >= 0:
            faults.append(Fault(f"links[{at}].to_bus", "is the same as from_bus"))
    faults += duplicate_faults(
        "links",
        (
            link.id if line < 0 else grid.dc_lines.ids[line]
            for link, line in zip(base_point.links, lines, strict=True)
        ),
    )
    return Links(np.array(ends, np.int64).reshape(-1, 2), np.array(lines, np.int64), replaced_mw)
