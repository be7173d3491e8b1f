"""What brings a point outside back in: the least curtailment or, failing that, what is missing."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.capped import cap_tolerance_mw
from gridpab.model.constraints import Constraints
from gridpab.region.block_program import BlockProgram, beyond_the_reserves
from gridpab.region.program import Block

# Prices per MW, against 1 for missing reserve or relief. Curtailment is what an operator can order
# at once, so it is used wherever 1,000 MW of it save 1 MW of the rest.
_CURTAILMENT_COST = 1e-3
_SETTING_COST = 1e-7
# Of plants that would do equally well, one that is above its cap goes first.
_ABOVE_CAP_DISCOUNT = 1e-5
_SUPPLY_COST = 1e4
_NEGLIGIBLE_MW = 1e-8


@dataclass(frozen=True)
class Remedy:
    """If `complete`, all of it together makes the point dispatchable.

    Reserves and the redispatch are by lever, and relief is by `keys`. `supply_mw` is by island:
    power that is needed where no unit could give it. `above_cap_mw` is by how much each plant
    passes its cap.
    """

    curtail_mw: Floats
    reserve_up_mw: Floats
    reserve_down_mw: Floats
    keys: Ints
    relief_mw: Floats
    supply_mw: Floats
    redispatch_mw: Floats
    above_cap_mw: Floats
    complete: bool


def find_remedy(constraints: Constraints, error_mw: Floats) -> Remedy:
    """One LP, or two where curtailment is not enough. Nothing is curtailed below zero output."""
    injections = constraints.injections
    floor_mw = np.where(injections.curtailable, -injections.forecast_mw, np.inf).clip(max=error_mw)
    within, *beyond = beyond_the_reserves(constraints)
    levers, is_unit = [within], constraints.levers.of_units
    if not is_unit.all():
        # The advice names each link and shifter that moves, so none may move without need.
        lower_mw, upper_mw = constraints.lower_mw, constraints.upper_mw
        levers = [
            Block(lower_mw * is_unit, upper_mw * is_unit),
            Block(0, upper_mw * ~is_unit, _SETTING_COST),
            Block(lower_mw * ~is_unit, 0, -_SETTING_COST),
        ]
    above_mw = injections.forecast_mw + error_mw - injections.limit_mw
    above_mw[above_mw <= cap_tolerance_mw(injections.limit_mw)] = 0
    worth = 1 - _ABOVE_CAP_DISCOUNT * (above_mw > 0)
    program = BlockProgram(constraints, [Block(floor_mw, error_mw, -worth)], levers)
    if (optimum := program.solve()) is None:
        program = BlockProgram(
            constraints,
            [Block(floor_mw, error_mw, -_CURTAILMENT_COST)],
            levers + beyond,
            overload_cost=1.0,
            by_rating=True,
            imbalance_cost=_SUPPLY_COST,
        )
        optimum = program.solve_feasible()
    keys, relief_mw = program.overloads(optimum)
    surplus_mw = constraints.surplus_mw(optimum.redispatch_mw, optimum.error_mw)
    return Remedy(
        _tidy(error_mw - optimum.error_mw),
        _tidy(optimum.redispatch_mw - constraints.upper_mw),
        _tidy(constraints.lower_mw - optimum.redispatch_mw),
        keys[relief_mw > _NEGLIGIBLE_MW],
        relief_mw[relief_mw > _NEGLIGIBLE_MW],
        np.where(np.abs(surplus_mw) > 100 * _NEGLIGIBLE_MW, -surplus_mw, 0.0),
        optimum.redispatch_mw,
        above_mw,
        optimum.complete,
    )


def _tidy(mw: Floats) -> Floats:
    return np.where(mw > _NEGLIGIBLE_MW, mw, 0.0)
