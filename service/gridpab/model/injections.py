"""What is uncertain: the errors w of equations (3) and (4), one for each column of a point."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError
from gridpab.grid.columns import column
from gridpab.grid.model import Grid
from gridpab.grid.response import at_buses
from gridpab.grid.sparse_rows import SparseRows
from gridpab.kernels.library import call
from gridpab.messages.base_point import BasePoint
from gridpab.model.placement import Placement, place
from gridpab.model.table import stacked

# So that a zone that is only scaled keeps its very pattern, and what was computed from it.
_SHARE_DIGITS = 14


@dataclass(frozen=True)
class UncertainInjections:
    """A row for each plant, and then for each uncertain load. Its error acts through `pattern`.

    An error is an output or a load less `forecast_mw`. `scheduled_mw` is what the base point
    balances, as far as the network's loads do not hold it already. `capacity_mw` and `limit_mw`,
    the cap from dispatch, are infinite where there is none.
    """

    id: list[str]
    pattern: SparseRows
    scheduled_mw: Floats
    forecast_mw: Floats
    capacity_mw: Floats
    limit_mw: Floats
    curtailable: Bools

    @property
    def scheduled_error_mw(self) -> Floats:
        """The point that the base point balances: 0, but for a cap below a plant's forecast."""
        return np.minimum(self.limit_mw - self.forecast_mw, 0)

    @property
    def ceiling_mw(self) -> Floats:
        """The most that each can give in this interval."""
        return np.minimum(self.capacity_mw, self.limit_mw)

    @property
    def range_mw(self) -> tuple[Floats, Floats]:
        """The errors that keep each under its cap and, with a capacity, between 0 and that."""
        low_mw = np.where(np.isfinite(self.capacity_mw), -self.forecast_mw, -np.inf)
        return low_mw, self.ceiling_mw - self.forecast_mw

    def clipped(self, errors_mw: Floats, out: Floats | None = None) -> Floats:
        """Within `range_mw`. numpy is several times slower over many short rows."""
        (low_mw, high_mw), count = self.range_mw, len(self.id)
        clipped_mw = np.empty(errors_mw.shape) if out is None else out
        call(
            "clip_points",
            points=errors_mw.size // count,
            errors=count,
            errors_mw=np.ascontiguousarray(errors_mw, dtype=float),
            low_mw=low_mw,
            high_mw=high_mw,
            clipped_mw=clipped_mw,
        )
        return clipped_mw


def injection_ids(base_point: BasePoint) -> list[str]:
    """The table's ids, for readers of points that have no network."""
    return [each.id for each in base_point.plants] + [z.id for z in base_point.uncertain_loads]


def forecasts_of(base_point: BasePoint, grid: Grid | None) -> Floats:
    """By column. An uncertain load's is its zone's load, or NaN without a grid that it fits."""
    if base_point.uncertain_loads and grid:
        with suppress(InputError):
            return injections_of(grid, base_point, place(grid, base_point)).forecast_mw
    unknown = [np.nan] * len(base_point.uncertain_loads)
    return np.array([plant.forecast_mw for plant in base_point.plants] + unknown)


def injections_of(grid: Grid, base_point: BasePoint, placement: Placement) -> UncertainInjections:
    loads = [_loads(grid, base_point, placement)] if placement.zones else []
    return stacked(_plants(grid, base_point, placement), *loads)


def _plants(grid: Grid, base_point: BasePoint, placement: Placement) -> UncertainInjections:
    plants = base_point.plants
    forecast_mw = np.array([plant.forecast_mw for plant in plants])
    limit_mw = column([plant.limit_mw for plant in plants], np.inf)
    return UncertainInjections(
        id=[plant.id for plant in plants],
        pattern=at_buses(grid, placement.plant_bus),
        scheduled_mw=np.minimum(forecast_mw, limit_mw),
        forecast_mw=forecast_mw,
        capacity_mw=column([plant.capacity_mw for plant in plants], np.inf),
        limit_mw=limit_mw,
        curtailable=np.ones(len(plants), dtype=bool),
    )


def _loads(grid: Grid, base_point: BasePoint, placement: Placement) -> UncertainInjections:
    load_mw, count = placement.load_mw, len(placement.zones)
    drawing = [buses[load_mw[buses] > 0] for buses in placement.zones]
    shares = np.concatenate([load_mw[buses] / load_mw[buses].sum() for buses in drawing])
    starts = np.cumsum([0, *map(len, drawing)])
    by_zone = sparse.csr_array((-shares.round(_SHARE_DIGITS), np.arange(len(shares)), starts))
    return UncertainInjections(
        id=[zone.id for zone in base_point.uncertain_loads],
        pattern=SparseRows.of(by_zone @ at_buses(grid, np.concatenate(drawing)).csr),
        scheduled_mw=np.zeros(count),
        forecast_mw=np.array([load_mw[buses].sum() for buses in placement.zones]),
        capacity_mw=np.full(count, np.inf),
        limit_mw=np.full(count, np.inf),
        curtailable=np.zeros(count, dtype=bool),
    )
