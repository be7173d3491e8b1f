"""What a contingency changes in the injections, when it loses a feeder or splits an island."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.topology import Topology
from gridpab.lazy import lazy


@dataclass(frozen=True, eq=False)
class Feeders:
    """A row for each unit, plant and link: its two ends, and what a MW of it injects at each.

    One with a single end has its bus twice. `weight` is its participation.
    """

    bus: Ints
    mw: Floats
    weight: Floats

    @lazy
    def key(self) -> bytes:
        return b"".join(each.tobytes() for each in (self.bus, self.mw, self.weight))


class Upset(NamedTuple):
    """`injections` are the balanced change for each MW that a thing `lost` carried before: its
    place among them, a bus, and the MW. The numbers after the last bus's are each island's pickup.

    `opened` holds as many of the lost branches as split nothing; the rest then carry no change.
    """

    lost: list[int]
    opened: list[int]
    injections: list[tuple[int, int, float]]


class Pickup:
    """Who makes up for what is lost. `by_bus` is the participation.

    `numbers` holds the feeders that were lost so far, each with its place among them.
    """

    def __init__(self, topology: Topology, feeders: Feeders) -> None:
        self._grid, self._feeders, self._island = topology.grid, feeders, topology.island
        self.numbers: dict[int, int] = {}
        bus = feeders.bus[:, 0]
        self.by_bus = np.bincount(bus, feeders.weight, len(self._island)).astype(float)
        self._by_island = np.bincount(self._island, self.by_bus)
        self._ends, self._mw = feeders.bus.tolist(), feeders.mw.tolist()
        self._at_bus: dict[int, list[int]] = defaultdict(list)
        for feeder, ends in enumerate(self._ends):
            for end in ends:
                self._at_bus[end].append(feeder)

    def upset(
        self, closed: list[int], opened: list[int], cut: Ints, named: tuple[int, ...]
    ) -> Upset | None:
        """None where no unit is left to make up for it.

        What is `cut` off needs no term: the grid that stays has felt it only in the lost branches.
        """
        grid, dead = self._grid, set(cut.tolist())
        left_out = sorted({*named, *(each for bus in dead for each in self._at_bus.get(bus, ()))})
        gone = [each for each in left_out if not dead.issuperset(self._ends[each])]
        # Losing a branch leaves its flow at its from_bus, and takes it from its to_bus.
        terms = [((grid.from_bus.item(row), grid.to_bus.item(row)), (1.0, -1.0)) for row in closed]
        terms += [(self._ends[at], (-self._mw[at][0], -self._mw[at][1])) for at in gone]
        injections = []
        for term, (ends, sizes_mw) in enumerate(terms):
            surplus_mw: dict[int, float] = defaultdict(float)
            for bus, mw in zip(ends, sizes_mw, strict=True):
                if mw and bus not in dead:
                    injections.append((term, bus, mw))
                    surplus_mw[self._island.item(bus)] += mw
            for island, mw in surplus_mw.items():
                if mw:
                    if not (shares := self._shares(island, left_out)):
                        return None
                    injections += [(term, place, -mw * share) for place, share in shares]
        width = len(grid.from_bus)
        numbers = [width + self.numbers.setdefault(each, len(self.numbers)) for each in gone]
        return Upset(closed + numbers, opened, injections)

    def _shares(self, island: int, left_out: list[int]) -> list[tuple[int, float]]:
        """Where one MW is made up in this island, by the units that stay."""
        weight, bus = self._feeders.weight, self._feeders.bus[:, 0]
        missing = [
            (bus.item(at), weight.item(at)) for at in left_out if self._island[bus[at]] == island
        ]
        whole = self._by_island.item(island)
        if (rest := whole - sum(each for _, each in missing)) > whole / 2:
            taken_back = [(at, -each / rest) for at, each in missing if each]
            return [(len(self._island) + island, 1 / rest), *taken_back]
        # Taking most of the whole pickup back would cost digits.
        stays = (self._island[bus] == island) & (weight > 0)
        stays[left_out] = False
        shares = weight[stays] / weight[stays].sum()
        return list(zip(bus[stays].tolist(), shares.tolist(), strict=True))
