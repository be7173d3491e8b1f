"""The reserve on offer. A purchase is an array of MW, with an entry for each offer."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.grid.columns import column
from gridpab.lazy import lazy
from gridpab.messages.base_point import BasePoint
from gridpab.model.constraints import Constraints
from gridpab.model.controls import controls_of
from gridpab.model.facet import ROUNDING_MW, Facet
from gridpab.model.problem import Problem
from gridpab.model.units import units_of

WAYS: tuple[Literal["up", "down"], ...] = ("up", "down")
_STEPS_PER_MW = 1000
# Against the lowest price. It keeps a plan from taking free reserve that it does not need.
_WEIGHT_OF_FREE = 1e-5


@dataclass(frozen=True, eq=False)
class Offers:
    """A row for each unit and direction of which something can be delivered: `most_mw`."""

    unit: Ints
    upward: Bools
    lever: Ints
    most_mw: Floats
    price: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Offers":
        base_point, held, levers = problem.base_point, problem.controls, problem.constraints.levers
        if faults := offer_faults(base_point):
            raise InputError(faults)
        units, count = base_point.units, len(base_point.units)
        offered_mw, price = (
            column([getattr(unit, field.format(way)) for way in WAYS for unit in units], 0)
            for field in ("offer_{}_mw", "price_{}_per_mw")
        )
        unit, upward = np.tile(np.arange(count), 2), np.arange(2 * count) < count
        # The model's own table says what the units' ranges and ramps leave of the offers.
        raised = units_of(_raised(base_point, unit, upward, offered_mw))
        full = controls_of(problem.topology, base_point, replace(problem.placement, units=raised))
        most_mw = np.r_[(full.up_mw - held.up_mw)[:count], (full.down_mw - held.down_mw)[:count]]
        lever = np.r_[levers.up[:count], levers.down[:count]]
        columns = unit, upward, lever, np.minimum(most_mw, offered_mw), price
        return cls(*(each[most_mw > ROUNDING_MW] for each in columns))

    @lazy
    def typical_price(self) -> float:
        return float(np.median(self.price[self.price > 0])) if self.price.any() else 1.0

    @lazy
    def weight(self) -> Floats:
        """The prices as the solvers see them: near 1, and never 0."""
        scaled = self.price / self.typical_price
        return np.where(scaled > 0, scaled, _WEIGHT_OF_FREE * scaled[scaled > 0].min(initial=1))

    def least_cost(self, least_weight: float) -> float:
        """A bound on the weight of a purchase, as a bound on its cost."""
        free_weight = float(self.weight @ (self.most_mw * (self.price == 0)))
        return max(least_weight - free_weight, 0) * self.typical_price

    def relief(self, facet: Facet) -> Floats:
        """The MW by which the facet's limit grows for each MW of each offer."""
        return np.asarray((facet.lever_prices[self.lever] * np.where(self.upward, -1, 1)).clip(0))

    def rounded(self, bought_mw: Floats) -> Floats:
        """Up to whole kW, or to all that there is."""
        steps = np.ceil((bought_mw - ROUNDING_MW) * _STEPS_PER_MW).clip(0)
        return np.asarray(np.minimum(steps / _STEPS_PER_MW, self.most_mw))

    def by_lever(self, bought_mw: Floats, count: int) -> tuple[Floats, Floats]:
        """Downward, then upward."""
        down_mw, up_mw = (
            np.bincount(self.lever, bought_mw * way, count).astype(float)
            for way in (~self.upward, self.upward)
        )
        return down_mw, up_mw

    def constraints_with(self, bought_mw: Floats, constraints: Constraints) -> Constraints:
        levers = copy(constraints.levers)
        down_mw, up_mw = self.by_lever(bought_mw, constraints.lever_count)
        levers.lower_mw, levers.upper_mw = levers.lower_mw - down_mw, levers.upper_mw + up_mw
        return constraints.with_levers(levers)

    def base_point_with(self, bought_mw: Floats, base_point: BasePoint) -> BasePoint:
        return _raised(base_point, self.unit, self.upward, bought_mw)


def offer_faults(base_point: BasePoint) -> list[Fault]:
    """Only a plan minds these, so that a faulty offer never costs an interval its verdict."""
    needs = {"price_{}_per_mw": ""}
    if base_point.redispatch_budget is not None:
        needs["cost_{}_per_mw"] = " and redispatch_budget"
    return [
        Fault(f"units[{row}].{field.format(way)}", f"is required with offer_{way}_mw{also}")
        for row, unit in enumerate(base_point.units)
        for way in WAYS
        for field, also in needs.items()
        if getattr(unit, f"offer_{way}_mw") and getattr(unit, field.format(way)) is None
    ]


def _raised(base_point: BasePoint, unit: Ints, upward: Bools, bought_mw: Floats) -> BasePoint:
    """What is bought moves from the offers to the reserves, so it cannot be bought twice."""
    units = list(base_point.units)
    for row, is_up, mw in zip(unit.tolist(), upward.tolist(), bought_mw.tolist(), strict=True):
        if mw > 0:
            way = "up" if is_up else "down"
            changes = {f"reserve_{way}_mw": mw, f"offer_{way}_mw": -mw}
            update = {
                field: max(round(getattr(units[row], field) + change_mw, 9), 0.0)
                for field, change_mw in changes.items()
            }
            units[row] = units[row].model_copy(update=update)
    return base_point.model_copy(update={"units": units})
