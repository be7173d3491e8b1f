"""The least room at a point, with the boundary that sets it."""

import math
from collections.abc import Sequence

import numpy as np

from gridpab.analysis.room import Position, RoomSearch
from gridpab.messages.boundaries import Boundary
from gridpab.messages.fields import Output
from gridpab.solver.workspace import Workspace

_DIGITS = 6


class Room(Output):
    """`mw` is the sum of `moves_mw`, which lead to `boundary`; it is negative outside.

    It is None if the plants cannot get to any boundary, or back. No move of less than `proven_mw`
    leaves the region; that is None where no move at all does, or where the search was not
    `complete`.
    """

    mw: float | None
    boundary: Boundary | None
    moves_mw: dict[str, float]
    proven_mw: float | None = None
    complete: bool = True


def least_room(position: Position, plants: Sequence[str], among: Sequence[Boundary]) -> Room:
    """Of equals, the first."""
    ways = [position.way_to(each.coefficients, each.limit_mw) for each in among]
    at = min(range(len(ways)), key=lambda at: round(ways[at][0], _DIGITS), default=None)
    if at is None or ways[at][0] == math.inf:
        return Room(mw=None, boundary=None, moves_mw={})
    mw, moves_mw = ways[at]
    largest = np.argsort(-np.abs(moves_mw), kind="stable")[: np.count_nonzero(moves_mw)]
    return Room(
        mw=round(mw, _DIGITS) if math.isfinite(mw) else None,
        boundary=among[at],
        moves_mw={plants[each]: round(moves_mw[each], _DIGITS) for each in largest},
    )


class RoomFinder:
    """For points inside one base point's region. Use it from one thread at a time."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._search = workspace, RoomSearch(workspace.search.constraints)

    def room(
        self, position: Position, known: Sequence[Boundary], budget_s: float = math.inf
    ) -> Room:
        workspace, plants = self._workspace, self._workspace.problem.injections.id
        room = least_room(position, plants, known)
        middle_mw = (position.low_mw + position.high_mw) / 2
        if workspace.search.violation_mw(middle_mw) > 0:
            # It is inside only by the tolerance, and no ray can start there.
            return room.model_copy(update={"mw": 0.0, "moves_mw": {}})
        hint_mw = np.array([room.moves_mw.get(plant, 0.0) for plant in plants])
        facet, proven_mw = self._search.nearest(position, hint_mw, budget_s)
        if facet:
            room = least_room(position, plants, [*known, workspace.boundary(facet)])
        mw = None if room.mw is None else max(room.mw, 0.0)
        complete = proven_mw is not None
        if proven_mw is not None:
            proven_mw = min(round(proven_mw, _DIGITS), math.inf if mw is None else mw)
        proven_mw = None if proven_mw == math.inf else proven_mw
        return room.model_copy(update={"mw": mw, "proven_mw": proven_mw, "complete": complete})
