"""The grid around a boundary's branch, with the plants that push it and the units that help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridpab.arrays import Ints
from gridpab.explain.limits import titled
from gridpab.grid.sparse_rows import SparseRows
from gridpab.messages.boundaries import Boundary
from gridpab.model.problem import Problem

MOST_ON_A_SIDE = 4
_MOST_OF_A_ROLE = 4
_LEAST_WEIGHT = 0.05


class Actor(NamedTuple):
    """A plant or load that `pushes` the flow, or a control that relieves it, by moving one `way`.

    It lies `hops` branches beyond the `bus` that is drawn, or on another island if that is None.
    `size` is its weight in the boundary, or for a control its range that way in its own unit.
    """

    name: str
    kind: str
    pushes: bool
    way: str
    size: float
    bus: int
    hops: int | None


class Side(NamedTuple):
    """One end of the branch. Buses are rows of the grid."""

    end: int
    neighbours: list[int]
    actors: list[Actor]


@dataclass(frozen=True)
class Surroundings:
    """The flow runs from the first side to the second. `lines` are the other branches among
    `buses`: their two ends, and whether the boundary's contingency loses them."""

    title: str
    sides: tuple[Side, Side]
    buses: dict[int, str]
    lines: list[tuple[int, int, bool]]
    actors_left_out: int


def has_branch(boundary: Boundary) -> bool:
    return any(each.kind == "branch" for each in boundary.limits)


def surroundings(problem: Problem, boundary: Boundary) -> Surroundings:
    """For a boundary of this problem that `has_branch`."""
    grid, limit = problem.grid, next(each for each in boundary.limits if each.kind == "branch")
    row = grid.branches.by_id[limit.id]
    ends = [int(grid.from_bus[row]), int(grid.to_bus[row])]
    ends = ends[::-1] if limit.direction == "reverse" else ends
    others = np.setdiff1d(np.flatnonzero(problem.topology.in_service), [row])
    pairs = np.c_[grid.from_bus[others], grid.to_bus[others]]
    graph = sparse.csr_matrix((np.ones(len(pairs)), pairs.T), [len(grid.load_mw)] * 2)
    hops, before, source = dijkstra(
        graph, False, ends, return_predecessors=True, unweighted=True, min_only=True
    )
    first, second = (Side(end, [], []) for end in ends)
    pushing, relieving = _pushing(problem, boundary), _relieving(problem, boundary)
    chosen = [
        group[at]
        for at in range(_MOST_OF_A_ROLE)
        for group in (pushing, relieving)
        if at < len(group)
    ]
    for actor, buses in chosen:
        bus = int(buses[hops[buses].argmin()])
        side = second if source[bus] == second.end else first
        if len(side.actors) == MOST_ON_A_SIDE:
            continue
        if not np.isfinite(hops[bus]):
            side.actors.append(actor._replace(bus=side.end, hops=None))
            continue
        beyond = max(int(hops[bus]) - 1, 0)
        for _ in range(beyond):
            bus = int(before[bus])
        side.actors.append(actor._replace(bus=bus, hops=beyond))
        if bus != side.end and bus not in side.neighbours:
            side.neighbours.append(bus)
    for side in (first, second):
        near = np.flatnonzero((hops == 1) & (source == side.end)).tolist()
        side.neighbours[:] = list(dict.fromkeys(side.neighbours + near))[:MOST_ON_A_SIDE]
    drawn = [*ends, *first.neighbours, *second.neighbours]
    losses = problem.placement.contingencies
    lost = next((each.branches for each in losses if each.id == limit.contingency), ())
    among = np.isin(pairs, drawn).all(axis=1)
    lines = zip(pairs[among].tolist(), others[among].tolist(), strict=True)
    return Surroundings(
        title=titled(limit.kind, limit.id),
        sides=(first, second),
        buses={bus: grid.bus_label(bus).removeprefix("bus ") for bus in drawn},
        lines=sorted({(min(pair), max(pair), at in lost) for pair, at in lines}),
        actors_left_out=len(pushing) + len(relieving) - len(first.actors) - len(second.actors),
    )


def _pushing(problem: Problem, boundary: Boundary) -> list[tuple[Actor, Ints]]:
    """The heaviest first, each with the buses at which it acts."""
    injections, weights, found = problem.injections, np.array(boundary.coefficients), []
    for at in np.argsort(-np.abs(weights), kind="stable").tolist():
        if (weight := abs(weights[at])) >= _LEAST_WEIGHT:
            kind, way = "plant" if injections.curtailable[at] else "load", weights[at] > 0
            actor = Actor(injections.id[at], kind, True, "up" if way else "down", weight, 0, 0)
            found.append((actor, _buses(problem, injections.pattern, at)))
    return found


def _relieving(problem: Problem, boundary: Boundary) -> list[tuple[Actor, Ints]]:
    """Those whose whole range buys the most room first."""
    controls, found = problem.controls, []
    row_of = {key: at for at, key in enumerate(zip(controls.kind, controls.id, strict=True))}
    for limit in boundary.limits:
        if (at := row_of.get((limit.kind, limit.id))) is None:  # type: ignore[arg-type]
            continue
        held_mw = (controls.up_mw if limit.direction == "up" else controls.down_mw)[at]
        if size := float(held_mw * controls.per_mw[at]):
            kind = "unit" if limit.kind == "reserve" else limit.kind
            actor = Actor(limit.id, kind, False, limit.direction, size, 0, 0)
            found.append((size * limit.relief_mw_per_mw, actor, at))
    found.sort(key=lambda each: -each[0])
    return [(actor, _buses(problem, controls.pattern, at)) for _, actor, at in found]


def _buses(problem: Problem, pattern: SparseRows, row: int) -> Ints:
    """A pattern's columns are the buses and then, for shifters, the branches."""
    grid = problem.grid
    columns = pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]
    return np.asarray(np.append(np.arange(len(grid.load_mw)), grid.from_bus)[columns])
