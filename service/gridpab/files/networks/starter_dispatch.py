"""The dispatch nearest to a network file's own that balances and, if it can, keeps the ratings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError, SolveError
from gridpab.grid.least_cost import least_cost_dispatch
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import Flow
from gridpab.messages.network import Generator
from gridpab.phrases import counted, listed

_NEGLIGIBLE_MW = 1e-5
_ASSUMED_MAXIMUM = 1.5
_RAISED_RATING = 1.2
# A dispatch exactly at a rating would put the forecast on the edge of its region.
_RATING_FACTORS = (0.95, 1.0)


@dataclass(frozen=True)
class StarterDispatch:
    """`p_mw` is by generator. `unmet_mw` is what each island lacks with all at their limits.

    `raised_mw` holds new ratings by branch id, where no dispatch keeps those of the file.
    """

    p_mw: Floats
    unmet_mw: Floats
    raised_mw: dict[str, float]
    remarks: list[str]
    losses_mw: float | None


def _output_mw(generator: Generator) -> float:
    return generator.p_mw if generator.solved_mw is None else generator.solved_mw


def output_limits_mw(topology: Topology) -> tuple[Floats, Floats]:
    """By generator, widened to hold its own output, and finite where the file gives none."""
    grid = topology.grid
    generators = grid.network.generators
    ample_mw = np.abs(np.r_[grid.load_mw, grid.shunt_mw, grid.injection_mw]).sum()
    ample_mw += sum(abs(each.p_mw) for each in generators)
    low_mw, high_mw = [], []
    for each in generators:
        floor_mw, ceiling_mw = 0.0, _ASSUMED_MAXIMUM * abs(each.p_mw) or ample_mw
        if each.kind == "external":
            floor_mw, ceiling_mw = -ample_mw, ample_mw
        low_mw.append(min(_output_mw(each), floor_mw if each.min_mw is None else each.min_mw))
        high_mw.append(max(_output_mw(each), ceiling_mw if each.max_mw is None else each.max_mw))
    return np.array(low_mw), np.array(high_mw)


def dispatch(
    topology: Topology, running: Bools, movable: Bools, solved: Mapping[int, Flow]
) -> StarterDispatch:
    """`solved` holds the file's own flows by branch row. With any, no overload is relieved."""
    grid, island, count = topology.grid, topology.island, topology.island_count
    home = island[grid.generator_bus]
    p_mw = np.array([_output_mw(each) for each in grid.network.generators]) * running
    low_mw, high_mw = (np.where(movable, mw, p_mw) for mw in output_limits_mw(topology))
    fixed_mw = grid.injection_mw - grid.load_mw - grid.shunt_mw
    remarks = []

    short_mw = -np.bincount(island, fixed_mw) - np.bincount(home, p_mw, count)
    losses_mw = None
    if solved and (load_mw := grid.load_mw.clip(0)).any():
        # A solved state's surplus is its losses, which a base point spreads over the loads.
        losses_mw = max(0.0, round(-short_mw[np.bincount(island, load_mw) > 0].sum(), 6))
        lost_mw = losses_mw * load_mw / load_mw.sum()
        fixed_mw -= lost_mw
        short_mw += np.bincount(island, lost_mw)
    room_mw = np.where(short_mw[home] > 0, high_mw - p_mw, p_mw - low_mw)
    total_room_mw = np.bincount(home, room_mw, count)
    moved_mw = np.clip(short_mw, -total_room_mw, total_room_mw)
    p_mw = p_mw + room_mw * (moved_mw / np.where(total_room_mw > 0, total_room_mw, 1))[home]
    if np.abs(moved_mw).sum() > _NEGLIGIBLE_MW:
        remarks.append(
            f"The file's dispatch does not equal its load, so units move by "
            f"{np.abs(moved_mw).sum():,.1f} MW in all, each in proportion to its room."
        )
    unmet_mw = np.where(np.abs(short_mw - moved_mw) > _NEGLIGIBLE_MW, short_mw - moved_mw, 0)

    injection_mw = fixed_mw + np.bincount(grid.generator_bus, p_mw, len(island))
    injection_mw[topology.reference_bus] += short_mw - moved_mw
    flow_mw = np.abs(topology.flows_mw(injection_mw))
    for row, flow in solved.items():
        flow_mw[row] = np.hypot(flow.p_mw, flow.q_mvar or 0.0)
    if solved:
        remarks.append(
            f"The flows on {counted(len(solved), 'branch')} are those of the file's solved state, "
            "under 'flows' in the base point. Remove them if you change its outputs or loads."
        )
    overloaded = np.flatnonzero((grid.rating_mw > 0) & (flow_mw > grid.rating_mw + _NEGLIGIBLE_MW))
    raised_mw = {}
    if len(overloaded):
        room = p_mw - low_mw, high_mw - p_mw
        change_mw = None if solved else _relief_mw(topology, injection_mw, *room)
        problem = f"At that dispatch {counted(len(overloaded), 'branch')} would be overloaded"
        if change_mw is None:
            raised_mw = {
                grid.network.branches[row].id: float(np.ceil(_RAISED_RATING * flow_mw[row]))
                for row in overloaded
            }
            remarks.append(
                f"{problem}{'' if solved else ', and no dispatch keeps all ratings'}. "
                f"THEIR RATINGS ARE RAISED to {_RAISED_RATING} times their flow, under 'ratings' "
                f"in the base point; check them in the network: {listed(list(raised_mw))}."
            )
        else:
            p_mw = p_mw + change_mw
            shifted_mw = change_mw.clip(0).sum()
            remarks.append(f"{problem}; shifting {shifted_mw:,.1f} MW between units relieves them.")
    return StarterDispatch(p_mw, unmet_mw, raised_mw, remarks, losses_mw)


def _relief_mw(
    topology: Topology, injection_mw: Floats, down_mw: Floats, up_mw: Floats
) -> Floats | None:
    """The least change: each unit is two, one that only rises and one that only falls."""
    rows = np.flatnonzero(down_mw + up_mw > 0)
    none = np.zeros(len(rows))
    for factor in _RATING_FACTORS:
        try:
            found = least_cost_dispatch(
                topology,
                np.tile(topology.grid.generator_bus[rows], 2),
                np.r_[none, -down_mw[rows].clip(0)],
                np.r_[up_mw[rows].clip(0), none],
                np.r_[none + 1, none - 1],
                injection_mw,
                rating_factor=factor,
            )
        except (InputError, SolveError):
            continue
        return np.bincount(np.tile(rows, 2), found.p_mw, len(up_mw)).astype(float)
    return None
