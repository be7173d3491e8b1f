"""A base point on a network, as the constraints of its dispatchable region."""

from functools import cached_property

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.grid.factors import Contingencies, Factors
from gridpab.messages.base_point import BasePoint
from gridpab.model.constraints import Constraints, Levers
from gridpab.model.facet import OUTSIDE_MW
from gridpab.model.limits import Limits
from gridpab.model.placement import Placement


class Problem:
    """Creating one checks the base point; the costly parts are built when first used."""

    def __init__(
        self, base_point: BasePoint, placement: Placement, factors: Factors, mismatch_limit: float
    ) -> None:
        self.base_point, self.placement, self._factors = base_point, placement, factors
        self.topology = factors.topology
        self.grid = self.topology.grid
        plants = base_point.plants
        self.unit_ids = [unit.id for unit in base_point.units]
        self.plant_ids = [plant.id for plant in plants]
        self.forecast_mw: Floats = np.array([plant.forecast_mw for plant in plants])
        self.capacity_mw = _or_else([plant.capacity_mw for plant in plants], np.inf)
        self.output_mw: Floats = np.array([unit.p_mw for unit in base_point.units])
        self.reserve_up_mw, self.reserve_down_mw = self._usable_reserves()
        self._injection_mw, self.mismatch_mw = self._balance(mismatch_limit)
        buses = np.concatenate([placement.unit_bus, placement.plant_bus])
        self.islands: Ints = np.unique(self.topology.island[buses])
        self.factors_reused, factors.used = factors.used, True
        self._refuse_undetermined_flows()

        count = len(base_point.units)
        self._costs = np.zeros(0)
        if base_point.redispatch_budget is None:
            self._lever_bus, self.up_lever = np.unique(placement.unit_bus, return_inverse=True)
            self.down_lever = self.up_lever
        else:
            self._lever_bus = np.tile(placement.unit_bus, 2)
            self.up_lever, self.down_lever = np.arange(count), count + np.arange(count)
            up = [unit.cost_up_per_mw or 0.0 for unit in base_point.units]
            self._costs = np.array(up + [-(u.cost_down_per_mw or 0.0) for u in base_point.units])
        # The budget is counted in MW of the dearest reserve, so that all limits are in MW.
        self.cost_per_budget_mw = float(np.abs(self._costs).max(initial=0)) or 1.0

    @cached_property
    def contingencies(self) -> Contingencies:
        return self._factors.contingencies(self.placement.contingencies)

    @cached_property
    def constraints(self) -> Constraints:
        count = len(self._lever_bus)
        levers = Levers(
            lower_mw=-np.bincount(self.down_lever, self.reserve_down_mw, count).astype(float),
            upper_mw=np.bincount(self.up_lever, self.reserve_up_mw, count).astype(float),
            cost=self._costs / self.cost_per_budget_mw if len(self._costs) else np.zeros(count),
            bus=self._lever_bus,
            island=np.searchsorted(self.islands, self.topology.island[self._lever_bus]),
            raises=np.bincount(self.up_lever, minlength=count) > 0,
            lowers=np.bincount(self.down_lever, minlength=count) > 0,
        )
        return Constraints(
            levers,
            self.placement.plant_bus,
            np.searchsorted(self.islands, self.topology.island[self.placement.plant_bus]),
            self.topology,
            self.placement.interfaces,
            self._limits(),
        )

    @property
    def limit_names(self) -> tuple[object, ...]:
        """Equal for two problems on one topology when their keys mean the same limits."""
        interfaces = [(each.id, each.branches) for each in self.base_point.interfaces]
        return self.placement.contingencies, interfaces

    def clipped(self, errors_mw: Floats) -> Floats:
        """Keeps the output of each plant that has a capacity between 0 and it."""
        capped = np.isfinite(self.capacity_mw)
        low_mw = np.where(capped, -self.forecast_mw, -np.inf)
        return np.clip(errors_mw, low_mw, self.capacity_mw - self.forecast_mw)

    def _limits(self) -> Limits:
        placement, interfaces = self.placement, self.base_point.interfaces
        rating_mw = np.where(self.topology.in_service, placement.rating_mw, np.inf)
        budget_mw = _or_else([self.base_point.redispatch_budget], np.inf) / self.cost_per_budget_mw
        flow_mw = self.topology.flows_mw(self._injection_mw)
        return Limits(
            base_mw=np.r_[flow_mw, 0, placement.interfaces @ flow_mw],
            low_mw=np.r_[-rating_mw, -np.inf, _or_else([i.min_mw for i in interfaces], -np.inf)],
            high_mw=np.r_[rating_mw, budget_mw, _or_else([i.max_mw for i in interfaces], np.inf)],
            emergency_mw=np.where(self.topology.in_service, placement.emergency_rating_mw, np.inf),
            outage_factors=self.contingencies.factors,
        )

    def _usable_reserves(self) -> tuple[Floats, Floats]:
        units, minutes = self.base_point.units, self.base_point.interval_s / 60
        up_mw = [
            np.array([unit.reserve_up_mw for unit in units]),
            _or_else([unit.max_mw for unit in units], np.inf) - self.output_mw,
            _or_else([unit.ramp_up_mw_per_min for unit in units], np.inf) * minutes,
        ]
        down_mw = [
            np.array([unit.reserve_down_mw for unit in units]),
            self.output_mw - _or_else([unit.min_mw for unit in units], -np.inf),
            _or_else([unit.ramp_down_mw_per_min for unit in units], np.inf) * minutes,
        ]
        return np.min(up_mw, axis=0).clip(0), np.min(down_mw, axis=0).clip(0)

    def _balance(self, mismatch_limit: float) -> tuple[Floats, float]:
        """Net injection by bus, with each island's mismatch spread over its loads, and the sum."""
        grid, placement, island = self.grid, self.placement, self.topology.island
        supply_mw = grid.injection_mw.copy()
        np.add.at(supply_mw, placement.unit_bus, self.output_mw)
        np.add.at(supply_mw, placement.plant_bus, self.forecast_mw)
        demand_mw = placement.load_mw + grid.shunt_mw
        consumers_mw = placement.load_mw.clip(0)
        supplied_mw, demanded_mw, consumed_mw = (
            np.bincount(island, mw) for mw in (supply_mw, demand_mw, consumers_mw)
        )
        mismatch_mw = supplied_mw - demanded_mw
        allowed_mw = mismatch_limit * np.abs(demanded_mw) * (consumed_mw > 0) + OUTSIDE_MW
        faults = []
        for at in np.flatnonzero(np.abs(mismatch_mw) > allowed_mw):
            reason = (
                f"generation of {supplied_mw[at]:.3f} MW does not match load of "
                f"{demanded_mw[at]:.3f} MW: the mismatch may be at most "
                f"{100 * mismatch_limit:g}% of load"
            )
            if len(mismatch_mw) > 1:
                place = grid.bus_label(self.topology.reference_bus[at])
                reason = f"in the island of {place}, {reason}, and each island balances for itself"
            faults.append(Fault("units", reason))
        if faults:
            raise InputError(faults)
        spread = mismatch_mw / np.where(consumed_mw > 0, consumed_mw, 1)
        return supply_mw - demand_mw - consumers_mw * spread[island], float(mismatch_mw.sum())

    def _refuse_undetermined_flows(self) -> None:
        looped, placement = self.topology.ideal_in_loop, self.placement
        limited = np.isfinite(placement.rating_mw[looped])
        limited |= np.isin(looped, placement.interfaces.indices)
        if placement.contingencies:
            limited |= np.isfinite(placement.emergency_rating_mw[looped])
        reason = "is limited, but lies in a loop without reactance, so its flow is undetermined"
        if limited.any():
            raise InputError(
                Fault("branches", f"{self.grid.branch_label(row)} {reason}")
                for row in looped[limited]
            )


def _or_else(values: list[float | None], default: float) -> Floats:
    return np.array([default if value is None else value for value in values], dtype=float)
