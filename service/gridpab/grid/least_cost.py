"""Least-cost DC dispatch: makes base points for replays and benchmarks."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.backends.highs import LinearProgram
from gridpab.errors import InputError
from gridpab.grid.response import FlowResponse, at_buses
from gridpab.grid.topology import Topology
from gridpab.phrases import listed

_OVERLOAD_MW = 1e-6
_ROWS_PER_ROUND = 150
_MOST_NAMED = 5


@dataclass(frozen=True)
class Dispatch:
    """`p_mw` is by unit and `flow_mw` by branch."""

    p_mw: Floats
    flow_mw: Floats


def least_cost_dispatch(
    topology: Topology,
    unit_bus: Ints,
    min_mw: Floats,
    max_mw: Floats,
    cost_per_mwh: Floats,
    fixed_injection_mw: Floats,
    *,
    rating_factor: float = 1.0,
    response: FlowResponse | None = None,
) -> Dispatch:
    """The cheapest outputs that balance each island within `rating_factor` times each rating.

    `unit_bus` holds bus rows, and `fixed_injection_mw` everything else by bus row, loads negative.
    A caller that dispatches the same units often may keep their `response`.
    Raises `InputError` when no dispatch exists.
    """
    _check_units(topology, unit_bus, min_mw, max_mw, fixed_injection_mw)
    grid = topology.grid
    rating_mw = np.where(grid.rating_mw > 0, grid.rating_mw, np.inf) * rating_factor
    program = LinearProgram(presolve="off")
    program.add_columns(min_mw, max_mw, cost_per_mwh)
    response = response or FlowResponse(topology, at_buses(grid, unit_bus))
    demand_mw = -np.bincount(topology.island, fixed_injection_mw).astype(float)[response.islands]
    program.add_rows(response.balance, demand_mw, demand_mw)

    fixed_flow_mw = topology.flows_mw(fixed_injection_mw)
    watched = np.zeros(0, dtype=np.int64)
    while program.settle():
        p_mw = np.clip(program.getSolution().col_value, min_mw, max_mw)
        by_bus_mw = np.bincount(unit_bus, p_mw, len(fixed_injection_mw))
        flow_mw = topology.flows_mw(fixed_injection_mw + by_bus_mw)
        is_over = np.abs(flow_mw) > rating_mw + _OVERLOAD_MW
        is_over[watched] = False
        if not len(over := np.flatnonzero(is_over)):
            return Dispatch(p_mw, flow_mw)
        loading = np.abs(flow_mw[over]) / rating_mw[over]
        over = over[np.argsort(-loading, kind="stable")[:_ROWS_PER_ROUND]]
        watched = np.append(watched, over)
        most_mw, used_mw = rating_mw[over], fixed_flow_mw[over]
        program.add_rows(response.shift_factors(over), -most_mw - used_mw, most_mw - used_mw)
    blame = program.blame()[len(demand_mw) :]
    blamed = watched[np.argsort(-blame, kind="stable")[: np.count_nonzero(blame > 1e-9)]]
    names = listed([grid.branch_label(row) for row in blamed], _MOST_NAMED)
    raise InputError.of("branches", f"no dispatch keeps the ratings of {names}")


def _check_units(
    topology: Topology, unit_bus: Ints, min_mw: Floats, max_mw: Floats, fixed_injection_mw: Floats
) -> None:
    if not len(unit_bus):
        raise InputError.of("units", "there is no unit to dispatch")
    if len(crossed := np.flatnonzero(min_mw > max_mw)):
        raise InputError.of(f"units[{crossed[0]}]", "its minimum is above its maximum")
    demand_mw = -np.bincount(topology.island, fixed_injection_mw)
    least_mw, most_mw = (
        np.bincount(topology.island[unit_bus], mw, topology.island_count) for mw in (min_mw, max_mw)
    )
    unmet = np.maximum(least_mw - demand_mw, demand_mw - most_mw) > _OVERLOAD_MW
    if unmet.any():
        island = int(unmet.argmax())
        raise InputError.of(
            "units",
            f"the island of {topology.grid.bus_label(int(topology.reference_bus[island]))} needs "
            f"{demand_mw[island]:.1f} MW, and its units give {least_mw[island]:.1f} to "
            f"{most_mw[island]:.1f} MW",
        )
