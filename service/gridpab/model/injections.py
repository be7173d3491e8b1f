"""What is uncertain: the errors w of equations (3) and (4), one for each column of a point."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats
from gridpab.grid.model import Grid
from gridpab.grid.response import at_buses
from gridpab.messages.base_point import BasePoint
from gridpab.model.placement import Placement
from gridpab.model.table import column, stacked


@dataclass(frozen=True)
class UncertainInjections:
    """A row for each element. Its error acts through its `pattern`.

    `scheduled_mw` is the part of its forecast that the network's loads do not hold already.
    """

    id: list[str]
    pattern: sparse.csr_array
    scheduled_mw: Floats
    forecast_mw: Floats
    capacity_mw: Floats
    curtailable: Bools

    def clipped(self, errors_mw: Floats) -> Floats:
        """Keeps each one that has a capacity between 0 and it."""
        low_mw = np.where(np.isfinite(self.capacity_mw), -self.forecast_mw, -np.inf)
        return np.clip(errors_mw, low_mw, self.capacity_mw - self.forecast_mw)


def injection_ids(base_point: BasePoint) -> list[str]:
    """The table's ids, for readers of points that have no network."""
    return [plant.id for plant in base_point.plants]


def injections_of(grid: Grid, base_point: BasePoint, placement: Placement) -> UncertainInjections:
    return stacked(_plants(grid, base_point, placement))


def _plants(grid: Grid, base_point: BasePoint, placement: Placement) -> UncertainInjections:
    plants = base_point.plants
    forecast_mw = np.array([plant.forecast_mw for plant in plants])
    return UncertainInjections(
        id=[plant.id for plant in plants],
        pattern=at_buses(grid, placement.plant_bus),
        scheduled_mw=forecast_mw,
        forecast_mw=forecast_mw,
        capacity_mw=column([plant.capacity_mw for plant in plants], np.inf),
        curtailable=np.ones(len(plants), dtype=bool),
    )
