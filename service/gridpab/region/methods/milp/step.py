"""One step of Section III-B: the valid boundary that excludes the most points.

The MILP (11)-(17) is solved with u projected out. What remains is a MILP over z alone with one row
per conflict, a set of points that no valid boundary excludes together, and no big M. Conflicts are
generated as needed. Leaving some out can only raise the optimum, so when the MILP cannot beat the
best boundary found, no valid boundary can.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import expired
from gridpab.model.facet import Facet
from gridpab.region.methods.milp.hull import Conflict, HullOracle
from gridpab.region.methods.milp.master import Master


@dataclass(frozen=True)
class Step:
    facet: Facet
    proven: bool


class StepSearch:
    """Conflicts stay true when points are removed, so one object serves all steps.

    `clashes` marks the pairs of points known to conflict.
    """

    def __init__(
        self, hull: HullOracle, points_mw: Floats, clashes: Bools, conflicts: list[Conflict]
    ) -> None:
        self._hull, self._points_mw, self._clashes = hull, points_mw, clashes
        self.conflicts: list[Conflict] = []
        self._larger: list[Ints] = []
        for conflict in conflicts:
            self._keep(conflict)

    def best(self, left: Bools, start: Facet, deadline: float | None) -> Step:
        """Improves on `start`, which wins a tie, for the points marked `left`."""
        self._left, self._deadline = left, deadline
        self._facet, self._count = start, int(self._excluded(start).sum())
        self._grow(self._excluded(start))
        groups = [np.flatnonzero(left)]
        while groups:
            if expired(deadline):
                return Step(self._facet, proven=False)
            parts = list(self._split(groups.pop()))
            if len(parts) != 1:
                groups += sorted(parts, key=len)
                continue
            group = parts[0]
            chosen, settled = self._master(group).at_least(self._count + 1, deadline)
            if chosen is not None:
                self._repair(group[chosen])
                groups.append(group)
            elif not settled:
                return Step(self._facet, proven=False)
        return Step(self._facet, proven=True)

    def _split(self, group: Ints) -> Iterator[Ints]:
        """Sets of points, one of which holds all that a better boundary would exclude."""
        while len(group) > self._count:
            together = ~self._clashes[np.ix_(group, group)]
            sociable = together.sum(axis=1) > self._count
            if sociable.all():
                count, labels = connected_components(sparse.csr_array(together), directed=False)
                parts = (group[labels == label] for label in range(count))
                yield from (part for part in parts if len(part) > self._count)
                return
            group = group[sociable]

    def _master(self, group: Ints) -> Master:
        place = np.full(len(self._points_mw), -1)
        place[group] = np.arange(len(group))
        larger = [at.tolist() for points in self._larger if (at := place[points]).min() >= 0]
        return Master(self._clashes[np.ix_(group, group)], larger)

    def _repair(self, points: Ints) -> None:
        """Drops points, learning a conflict from each, until a boundary excludes the rest."""
        while len(points) and not expired(self._deadline):
            found = self._hull.separate(points)
            if isinstance(found, Facet):
                if self._offer(found):
                    self._grow(self._excluded(found))
                return
            conflict = self._hull.reduced(found)
            self._keep(conflict)
            points = points[points != conflict.points[0]]

    def _grow(self, members: Bools) -> None:
        """Tries to add each other point to those that a boundary excludes, the nearest first."""
        for point in np.argsort(-self._facet.excess_mw(self._points_mw), kind="stable"):
            if not self._left[point] or members[point] or (self._clashes[point] & members).any():
                continue
            if expired(self._deadline):
                return
            found = self._hull.separate(np.append(np.flatnonzero(members), point))
            if isinstance(found, Facet):
                self._offer(found)
                members = self._excluded(found)
            else:
                self._keep(self._hull.reduced(found))

    def _offer(self, facet: Facet) -> bool:
        count = int(self._excluded(facet).sum())
        if better := count > self._count:
            self._facet, self._count = facet, count
        return better

    def _keep(self, conflict: Conflict) -> None:
        self.conflicts.append(conflict)
        if len(conflict.points) == 2:
            self._clashes[conflict.points, conflict.points[::-1]] = True
        else:
            self._larger.append(conflict.points)

    def _excluded(self, facet: Facet) -> Bools:
        return self._left & facet.crossed_by(self._points_mw)
