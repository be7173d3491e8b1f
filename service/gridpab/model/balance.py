"""Divides each island's mismatch into losses, which the loads carry, and the reserves' part."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.errors import Fault, InputError
from gridpab.grid.topology import Topology
from gridpab.model.facet import OUTSIDE_MW

# Where no losses are stated, a deficit up to this share of the load is taken for rounding.
ROUNDING_SHARE = 1e-3


@dataclass(frozen=True)
class Balance:
    """`injection_mw` is by bus, net of loads and losses. The others are by island.

    `mismatch_mw` is generation less load. `deficit_mw` is what the redispatch must make up, and is
    negative for a surplus. It is `doubtful` where it passes the mismatch limit.

    Flows computed from `injection_mw` draw the deficit from the reference bus. Every redispatch
    that balances gives exactly that much back, so the flows that are judged do not depend on it.
    """

    injection_mw: Floats
    mismatch_mw: Floats
    deficit_mw: Floats
    doubtful: Bools


def balance_of(
    topology: Topology,
    scheduled_mw: Floats,
    load_mw: Floats,
    losses_mw: float | None,
    mismatch_limit: float,
    ac_losses_mw: Floats | None = None,
) -> Balance:
    """`scheduled_mw` and `load_mw` are by bus. Unless `losses_mw` states them all, each island's
    `ac_losses_mw` come first, and what is left of its mismatch is treated as the whole would be."""
    grid, island = topology.grid, topology.island
    supply_mw, demand_mw = grid.injection_mw + scheduled_mw, load_mw + grid.shunt_mw
    consumers_mw = load_mw.clip(0)
    supplied_mw, demanded_mw, consumed_mw = (
        np.bincount(island, mw).astype(float) for mw in (supply_mw, demand_mw, consumers_mw)
    )
    mismatch_mw, size_mw = supplied_mw - demanded_mw, np.abs(demanded_mw)
    allowed_mw, has_load = mismatch_limit * size_mw, consumed_mw > 0
    if losses_mw is None:
        left_mw = mismatch_mw if ac_losses_mw is None else mismatch_mw - ac_losses_mw
        # No dispatch meets the AC losses exactly, so an island without load has to be let off.
        too_large = (left_mw > allowed_mw * has_load + OUTSIDE_MW) & (
            has_load | (ac_losses_mw is None)
        )
        if too_large.any():
            raise InputError(
                _surplus_fault(topology, at, supplied_mw[at], demanded_mw[at], mismatch_limit)
                for at in np.flatnonzero(too_large).tolist()
            )
        is_spread = has_load & (left_mw >= -ROUNDING_SHARE * size_mw)
        per_mw = np.divide(left_mw, consumed_mw, np.zeros(len(size_mw)), where=is_spread)
        lost_mw = consumers_mw * per_mw[island]
    else:
        left_mw = mismatch_mw
        carriers = consumers_mw if has_load.any() else grid.bus_in_service.astype(float)
        lost_mw = losses_mw * carriers / carriers.sum()
    deficit_mw = np.bincount(island, lost_mw).astype(float) - left_mw
    deficit_mw[np.abs(deficit_mw) <= OUTSIDE_MW] = 0
    unforeseen_mw = 0 if ac_losses_mw is None else np.abs(ac_losses_mw) * ~has_load
    doubtful = np.abs(deficit_mw) > allowed_mw + unforeseen_mw * (1 + mismatch_limit)
    return Balance(supply_mw - demand_mw - lost_mw, mismatch_mw, deficit_mw, doubtful)


def _surplus_fault(
    topology: Topology, island: int, supplied_mw: float, demanded_mw: float, mismatch_limit: float
) -> Fault:
    reason = (
        f"generation of {supplied_mw:.3f} MW does not match load of {demanded_mw:.3f} MW: "
        f"without losses_mw, the surplus may be at most {100 * mismatch_limit:g}% of load"
    )
    if topology.island_count > 1:
        place = topology.grid.bus_label(topology.reference_bus[island])
        reason = f"in the island of {place}, {reason}, and each island balances for itself"
    return Fault("units", reason)
