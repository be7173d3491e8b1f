"""What holds each voltage at a base point, and the reactive power that is scheduled."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.ac.equipment import Equipment
from gridpab.grid.ac.operating_point import mean_by
from gridpab.grid.columns import column
from gridpab.messages.base_point import BasePoint
from gridpab.model.injections import UncertainInjections
from gridpab.model.placement import Placement


@dataclass(frozen=True)
class Sources:
    """A row for each unit, plant, fixed injection and synchronous condenser, in that order.

    Each one holds `held_pu` or, where that is NaN, gives `mvar`. `stated` marks the set points that
    the base point gives, and `guessed` holds the units for which nothing gives one.
    """

    bus: Ints
    held_pu: Floats
    mvar: Floats
    stated: Ints
    guessed: Ints

    def by_bus(self, count: int) -> tuple[Floats, Floats]:
        """The voltage held, or NaN, and the Mvar given. The base point's set points prevail."""
        held_pu = _mean_at(self.bus, self.held_pu, count)
        stated_pu = _mean_at(self.bus[self.stated], self.held_pu[self.stated], count)
        mvar = np.bincount(self.bus, self.mvar, count).astype(float)
        return np.where(np.isnan(stated_pu), held_pu, stated_pu), mvar


def sources_of(equipment: Equipment, base_point: BasePoint, placement: Placement) -> Sources:
    grid, known, unit_bus = equipment.grid, placement.unit_generator, placement.unit_bus
    stated_pu = column([unit.v_pu for unit in base_point.units])
    # A unit that the network does not know takes the set point of what else is at its bus.
    others = np.append(grid.generator_bus, grid.injection_bus)
    others_pu = np.append(equipment.generator_pu, equipment.injection_pu)
    at_bus_pu = _mean_at(others, others_pu, len(grid.load_mw))[unit_bus]
    guessed = (known < 0) & np.isnan(at_bus_pu) & np.isnan(stated_pu)
    at_bus_pu[guessed] = np.nan_to_num(equipment.guess_pu[unit_bus[guessed]], nan=1.0)
    in_network_pu = np.where(known < 0, at_bus_pu, np.append(equipment.generator_pu, 0)[known])

    is_condenser = equipment.generator_in_service & ~grid.generator_range_mw.any(axis=0)
    listed = np.append(known, placement.plant_generator)
    condensers = np.setdiff1d(np.flatnonzero(is_condenser), listed)
    bus = np.r_[unit_bus, placement.plant_bus, grid.injection_bus, grid.generator_bus[condensers]]
    held_pu = np.r_[
        np.where(np.isnan(stated_pu), in_network_pu, stated_pu),
        np.full(len(base_point.plants), np.nan),
        equipment.injection_pu,
        equipment.generator_pu[condensers],
    ]
    mvar = np.r_[
        np.append(equipment.generator_mvar, 0)[known],
        [plant.q_mvar for plant in base_point.plants],
        equipment.injection_mvar,
        equipment.generator_mvar[condensers],
    ]
    live = grid.bus_in_service[bus]
    mvar, held_pu = mvar * (np.isnan(held_pu) & live), np.where(live, held_pu, np.nan)
    return Sources(
        bus, held_pu, mvar, np.flatnonzero(~np.isnan(stated_pu)), np.flatnonzero(guessed)
    )


def reactive_loads_mvar(equipment: Equipment, base_point: BasePoint, load_mw: Floats) -> Floats:
    """By bus. A load keeps the network's power factor, unless it gives its Mvar."""
    grid, network_mvar = equipment.grid, equipment.load_mvar
    if base_point.loads is None:
        return network_mvar * (1.0 if base_point.load_scale is None else base_point.load_scale)
    has_ratio = grid.load_mw != 0
    per_mw = np.divide(network_mvar, grid.load_mw, np.zeros(len(load_mw)), where=has_ratio)
    load_mvar = np.where(has_ratio, per_mw * load_mw, network_mvar)
    for load in base_point.loads:
        if load.q_mvar is not None:
            bus = grid.buses.find(load.bus, "", [])
            # A purely reactive load of the network is replaced once, however many loads are here.
            load_mvar[bus] -= per_mw[bus] * load.p_mw if has_ratio[bus] else network_mvar[bus]
            load_mvar[bus] += load.q_mvar * grid.bus_in_service[bus]
            has_ratio[bus] = True
    return load_mvar


def reactive_patterns(
    injections: UncertainInjections, plants: int, load_mw: Floats, load_mvar: Floats
) -> sparse.csr_array:
    """Errors x buses: an uncertain load keeps each bus's power factor, and a plant its Mvar."""
    per_mw = np.divide(load_mvar, load_mw, np.zeros(len(load_mw)), where=load_mw > 0)
    patterns = injections.pattern.csr[:, : len(load_mw)]
    patterns.data *= per_mw[patterns.indices]
    patterns.data[: patterns.indptr[plants]] = 0
    patterns.eliminate_zeros()
    return patterns


def _mean_at(bus: Ints, values: Floats, count: int) -> Floats:
    return mean_by(np.append(np.arange(count), bus), np.append(np.full(count, np.nan), values))[
        :count
    ]
