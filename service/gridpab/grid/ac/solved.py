"""Keeps the power flows that are in use, so that base points with one dispatch share them."""

from hashlib import blake2b
from typing import Any
from weakref import WeakValueDictionary

from numpy.typing import NDArray

from gridpab.arrays import Complexes, Floats
from gridpab.grid.ac.equipment import Equipment
from gridpab.grid.ac.offsets import OutageOffsets
from gridpab.grid.ac.operating_point import OperatingPoint
from gridpab.grid.ac.outages import Supplies
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.grid.upsets import Feeders
from gridpab.lazy import lazy


class PowerFlows:
    """For one network. A plan tries many base points that differ in their reserves alone."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._points: WeakValueDictionary[object, OperatingPoint] = WeakValueDictionary()
        self._offsets: WeakValueDictionary[object, OutageOffsets] = WeakValueDictionary()

    @lazy
    def equipment(self) -> Equipment:
        """Raises an InputError for a network without AC data."""
        return Equipment(self._grid)

    def at(
        self,
        topology: Topology,
        power_mva: Complexes,
        held_pu: Floats,
        load_mw: Floats,
        shift_rad: Floats,
    ) -> OperatingPoint:
        given = power_mva, held_pu, load_mw, shift_rad
        key = topology, _digest(*given)
        return self._points.get(key) or self._points.setdefault(
            key, OperatingPoint(self.equipment, topology, *given)
        )

    def after(
        self,
        point: OperatingPoint,
        contingencies: Contingencies,
        feeders: Feeders,
        supplies: Supplies,
        rating_mva: Floats,
    ) -> OutageOffsets:
        lost = supplies.output_mw, supplies.power_mva.data, supplies.holds.data, supplies.holders
        key = point, contingencies, _digest(*lost, rating_mva)
        return self._offsets.get(key) or self._offsets.setdefault(
            key, OutageOffsets(point, contingencies, feeders, supplies, rating_mva)
        )


def _digest(*arrays: NDArray[Any]) -> bytes:
    return blake2b(b"".join(each.tobytes() for each in arrays)).digest()
