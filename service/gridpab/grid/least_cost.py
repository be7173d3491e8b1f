"""Least-cost DC dispatch: makes base points for replays and benchmarks."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.errors import InputError, SolveError
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.topology import Topology

_OVERLOAD_MW = 1e-6
_ROWS_PER_ROUND = 150
_BUSES_PER_BLOCK = 256
_MOST_NAMED = 5


@dataclass(frozen=True)
class Dispatch:
    """`p_mw` is by unit and `flow_mw` by branch."""

    p_mw: Floats
    flow_mw: Floats
    cost: float


def least_cost_dispatch(
    topology: Topology,
    unit_bus: Ints,
    min_mw: Floats,
    max_mw: Floats,
    cost_per_mwh: Floats,
    fixed_injection_mw: Floats,
    *,
    rating_factor: float = 1.0,
    outage_factors: OutageFactors | None = None,
) -> Dispatch:
    """The cheapest outputs that balance each island within `rating_factor` times each rating.

    `unit_bus` holds bus rows, and `fixed_injection_mw` everything else by bus row, loads negative.
    With `outage_factors`, flows after those contingencies keep the emergency ratings too.
    Raises `InputError` when no dispatch exists.
    """
    _check_units(topology, unit_bus, min_mw, max_mw, fixed_injection_mw)
    grid = topology.grid
    normal_mw = np.where(grid.rating_mw > 0, grid.rating_mw, np.inf) * rating_factor
    emergency_mw = np.where(
        grid.emergency_rating_mw > 0, grid.emergency_rating_mw * rating_factor, normal_mw
    )
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.addVars(len(unit_bus), min_mw, max_mw)
    highs.changeColsCost(len(unit_bus), np.arange(len(unit_bus), dtype=np.int32), cost_per_mwh)
    demand_mw = -np.bincount(topology.island, fixed_injection_mw).astype(float)
    islands = np.unique(topology.island[unit_bus])
    balances = (topology.island[unit_bus] == islands[:, None]).astype(float)
    _add_rows(highs, balances, demand_mw[islands], demand_mw[islands])

    fixed_flow_mw = topology.flows_mw(fixed_injection_mw)
    watched: dict[tuple[int, int], None] = {}
    while True:
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            raise _congested(topology, highs, [branch for _, branch in watched], len(islands))
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolveError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
        p_mw = np.clip(highs.getSolution().col_value, min_mw, max_mw)
        by_bus_mw = np.bincount(unit_bus, p_mw, len(fixed_injection_mw))
        flow_mw = topology.flows_mw(fixed_injection_mw + by_bus_mw)
        worst_by_branch: dict[int, int] = {}
        for pair in _overloads(flow_mw, normal_mw, emergency_mw, outage_factors):
            if pair not in watched and len(worst_by_branch) < _ROWS_PER_ROUND:
                worst_by_branch.setdefault(pair[1], pair[0])
        if not worst_by_branch:
            return Dispatch(p_mw, flow_mw, float(cost_per_mwh @ p_mw))
        watched.update(dict.fromkeys((lost, each) for each, lost in worst_by_branch.items()))
        branches, contingencies = np.array(list(worst_by_branch.items())).T
        weights = _flow_weights(contingencies, branches, len(flow_mw), outage_factors)
        rating_mw = np.where(contingencies < 0, normal_mw[branches], emergency_mw[branches])
        used_mw = weights @ fixed_flow_mw
        effects = _effects(topology, weights, unit_bus)
        _add_rows(highs, effects, -rating_mw - used_mw, rating_mw - used_mw)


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


def _overloads(
    flow_mw: Floats, normal_mw: Floats, emergency_mw: Floats, outage_factors: OutageFactors | None
) -> list[tuple[int, int]]:
    """(contingency or -1, branch), worst first, the intact grid before the rest."""
    branches = np.flatnonzero(np.abs(flow_mw) > normal_mw + _OVERLOAD_MW)
    contingencies = np.full(len(branches), -1)
    loading = np.abs(flow_mw[branches]) / normal_mw[branches]
    if outage_factors is not None:
        size_mw = np.abs(flow_mw)
        lost, monitored = outage_factors.pairs_beyond(size_mw, emergency_mw - size_mw)
        after_mw = np.abs(_flow_weights(lost, monitored, len(flow_mw), outage_factors) @ flow_mw)
        over = after_mw > emergency_mw[monitored] + _OVERLOAD_MW
        contingencies = np.r_[contingencies, lost[over]]
        branches = np.r_[branches, monitored[over]]
        loading = np.r_[loading, after_mw[over] / emergency_mw[monitored[over]]]
    order = np.lexsort((-loading, contingencies >= 0))
    return list(zip(contingencies[order].tolist(), branches[order].tolist(), strict=True))


def _flow_weights(
    contingencies: Ints, branches: Ints, width: int, outage_factors: OutageFactors | None
) -> sparse.csr_array:
    own = sparse.eye_array(width, format="csr")[branches]
    if outage_factors is None:
        return own
    return own + outage_factors.transfers(contingencies, branches, width)


def _effects(topology: Topology, weights: sparse.csr_array, unit_bus: Ints) -> Floats:
    """Weighted flows per MW of each unit, in blocks: branches x units is too large to hold."""
    buses, column = np.unique(unit_bus, return_inverse=True)
    blocks = [
        weights @ topology.shift_factors(buses[start : start + _BUSES_PER_BLOCK])
        for start in range(0, len(buses), _BUSES_PER_BLOCK)
    ]
    return np.hstack(blocks)[:, column]


def _add_rows(highs: highspy.Highs, matrix: Floats, lower: Floats, upper: Floats) -> None:
    rows = sparse.csr_array(np.where(np.abs(matrix) > 1e-12, matrix, 0))
    highs.addRows(len(matrix), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _congested(
    topology: Topology, highs: highspy.Highs, branches: list[int], first_row: int
) -> InputError:
    _, has_ray, ray = highs.getDualRay()  # type: ignore[attr-defined]
    blame = np.abs(ray[first_row:]) if has_ray else np.ones(len(branches))
    order = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame > 1e-9)]
    names = list(dict.fromkeys(topology.grid.branch_label(branches[row]) for row in order))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return InputError.of(
        "branches", f"no dispatch keeps the ratings of {', '.join(names[:_MOST_NAMED])}{more}"
    )
