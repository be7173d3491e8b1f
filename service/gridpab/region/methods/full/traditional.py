"""Method `full`: the whole region (8), by adaptive constraint generation and without the data.

A box around the region is cut down until all its corners are dispatchable. That is settled face by
face, because a face that lies in the region stays there: first with the corners that LPs reach,
which yield most cuts, and then with the max-min MILP, which finds the rest or proves there is none.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from gridpab.arrays import Floats
from gridpab.deadline import expired
from gridpab.model.constraints import Constraints
from gridpab.model.facet import Facet
from gridpab.region.methods.full.outer import FaceBox, Outer
from gridpab.region.methods.full.subproblem import CUT_MW, Face, LimitSieve, Subproblem
from gridpab.region.methods.selection import Selection
from gridpab.region.oracle import RayOracle, ViolationOracle
from gridpab.region.program import Block
from gridpab.region.search import Search

# A boundary that lies wholly beyond this distance from the centre is not looked for.
REACH_MW = 1e5
# With many plants the boundaries are beyond counting. This many still fit in one message.
MOST_BOUNDARIES = 2000
# Kept back from the deadline for each boundary: to test it for redundancy, and then to word it.
_REDUNDANCY_TEST_S = 5e-4
_WORDING_S = 1.5e-3


def traditional(search: Search, deadline: float | None) -> Selection:
    """The boundaries in the order found. If incomplete, they are valid but bound a larger set."""
    if search.centre is None:
        return Selection(search.facets, complete=True)
    generation = Generation(search.constraints, search.centre.error_mw, deadline)
    complete = generation.run()
    outer, facets = generation.outer, generation.facets
    stop = None if deadline is None else deadline - len(facets) * _WORDING_S
    for row in reversed(facets):
        if outer.live[row] and expired(stop):
            complete = False
        elif outer.live[row]:
            outer.drop_if_redundant(row)
    kept = [facet for row, facet in facets.items() if outer.live[row]]
    return Selection(kept, complete, lps=generation.lps)


@dataclass(frozen=True, eq=False)
class Survey:
    """A face whose corners `inside_mw` are dispatchable, as of the first `rows_then` rows.

    So is any corner on a face that lies in the region: only `open_rows` can make one that is not.
    """

    face: Face
    inside_mw: Floats
    open_rows: set[int]
    rows_then: int


class Generation:
    def __init__(self, constraints: Constraints, centre_mw: Floats, deadline: float | None) -> None:
        self._constraints, self._final_deadline = constraints, deadline
        self.facets: dict[int, Facet] = {}
        self._rays = RayOracle(constraints, centre_mw)
        self._violation = ViolationOracle(constraints)
        # The error is origin + axes @ x. Along any other direction the region never ends.
        self._origin_mw, self._axes = centre_mw, self._spanning_axes()
        self.outer = Outer(self._axes.shape[1], REACH_MW)
        self._sieve = LimitSieve(constraints, centre_mw, self._axes, Block(-REACH_MW, REACH_MW))
        self._subproblem: Subproblem | None = None
        self._row_of: dict[bytes, int] = {}
        self._waiting = deque(range(len(self.outer.live)))
        self.surveyed: dict[int, Survey] = {}
        self._inside_rows: set[int] = set()
        self._inside_corners: set[bytes] = set()
        self._doubtful = False

    @property
    def lps(self) -> int:
        return self._rays.runs + self._violation.runs + self.outer.runs + self._sieve.runs

    @property
    def _deadline(self) -> float | None:
        if self._final_deadline is None:
            return None
        return self._final_deadline - len(self.facets) * (_REDUNDANCY_TEST_S + _WORDING_S)

    def run(self) -> bool:
        """Whether the polytope has been proven to be the region."""
        while (self._waiting or self.surveyed) and not self._stopped():
            if self._waiting:
                row = self._waiting.popleft()
                again = not self.outer.drop_if_redundant(row) and self.survey(row)
            else:
                # Small faces first: each one settled takes a candidate from its neighbours.
                row = min(self.surveyed, key=lambda row: len(self.surveyed[row].open_rows))
                again = self._settle(self.surveyed.pop(row))
            if again:
                self._waiting.append(row)
        return not (self._waiting or self.surveyed or self._doubtful)

    def _stopped(self) -> bool:
        return expired(self._deadline) or len(self.facets) >= MOST_BOUNDARIES

    def _spanning_axes(self) -> Floats:
        """The span of the region's normals: two plants at one bus, say, make one dimension."""
        normals = np.zeros((0, self._constraints.error_count))
        unseen = np.eye(self._constraints.error_count)
        while unseen.shape[1] and not expired(self._deadline):
            hits = (self._rays.shoot(way * unseen[:, 0], REACH_MW) for way in (1, -1))
            if facet := next((hit.facet for hit in hits if hit.facet), None):
                normals = np.vstack([normals, facet.coefficients])
                unseen = unseen @ null_space((facet.coefficients @ unseen)[None])
            else:
                unseen = unseen[:, 1:]
        if len(normals) == normals.shape[1] or unseen.shape[1]:
            return np.eye(normals.shape[1])
        axes: Floats = np.linalg.qr(normals.T).Q
        return axes

    def survey(self, row: int) -> bool:
        """Tries the corners that LPs reach. True if the face has to be looked at again."""
        outer = self.outer
        axes = null_space(outer.normals[[row]]).T if outer.dimension > 1 else np.ones((1, 1))
        ends_mw = outer.corners(row, np.vstack([axes, -axes]), self._deadline)
        if self.cut(ends_mw):
            return True
        if outer.dimension <= 2:  # The face is a point or a segment, and those were its ends.
            return False
        # Faces are slivers, and few other rows reach a box that is aligned with one.
        axes = np.linalg.svd((ends_mw - ends_mw.mean(axis=0)) @ axes.T).Vh @ axes
        ends_mw = np.vstack([ends_mw, outer.corners(row, np.vstack([axes, -axes]), self._deadline)])
        along_mw = (ends_mw - ends_mw[0]) @ axes.T
        box = FaceBox(ends_mw[0] + along_mw.min(axis=0) @ axes, axes.T * np.ptp(along_mw, axis=0))
        near = np.setdiff1d(outer.reaching(box), [row])
        unmet = near[~outer.active(near, ends_mw).any(axis=0)]
        nearest_mw = outer.corners(row, outer.normals[unmet], self._deadline)
        inside_mw = np.vstack([ends_mw, nearest_mw])
        if self.cut(inside_mw):
            return True
        neighbours = near[outer.active(near, inside_mw).any(axis=0)]
        self.surveyed[row] = Survey(
            Face(row, box, neighbours),
            inside_mw,
            set(neighbours.tolist()) - self._inside_rows,
            len(outer.live),
        )
        return False

    def _settle(self, survey: Survey) -> bool:
        """Runs the MILP on a face. True if the face has to be looked at again."""
        outer, face = self.outer, survey.face
        newer = outer.reaching(face.box)
        newer = newer[newer >= survey.rows_then]
        if len(newer) and (
            outer.drop_if_redundant(face.row)
            or outer.active(newer, outer.corners(face.row, outer.normals[newer], None)).any()
        ):
            return bool(outer.live[face.row])
        candidates = np.array(sorted(survey.open_rows), dtype=np.int64)
        cleared = np.unique(outer.active(candidates, survey.inside_mw), axis=0)
        while len(candidates) >= outer.dimension - 1:
            if self._subproblem is None:
                rows = self._sieve.needed(self._deadline)
                if rows is None:
                    return True
                self._subproblem = Subproblem(self._sieve, rows, outer)
            chosen, proven = self._subproblem.worst_corner(
                face, candidates, cleared, self._deadline
            )
            if chosen is None:
                self._doubtful |= not proven
                break
            outward = outer.normals[candidates[chosen]].sum(axis=0, keepdims=True)
            corner_mw = outer.corners(face.row, outward, self._deadline)
            if self.cut(corner_mw):
                return True
            cleared = np.vstack([cleared, chosen, outer.active(candidates, corner_mw)])
        self._inside_rows.add(face.row)
        for other in self.surveyed.values():
            other.open_rows.discard(face.row)
        return False

    def cut(self, corners_mw: Floats) -> bool:
        """Cuts off each corner that is outside. False only if all are known to be inside."""
        outer, first_new = self.outer, len(self.outer.live)
        for corner_mw in corners_mw:
            if self._stopped():
                return True
            key = (corner_mw.round(7) + 0.0).tobytes()
            gone = outer.normals[first_new:] @ corner_mw > outer.limits_mw[first_new:] + CUT_MW
            if key in self._inside_corners or gone.any():
                continue
            facet = self._boundary(self._origin_mw + self._axes @ corner_mw)
            if facet is None:
                self._inside_corners.add(key)
                continue
            normal = facet.coefficients @ self._axes
            row = outer.add(normal, -float(facet.excess_mw(self._origin_mw)))
            self.facets[row], self._row_of[facet.signature] = facet, row
            self._waiting.append(row)
        return len(outer.live) > first_new or self._stopped()

    def _boundary(self, error_mw: Floats) -> Facet | None:
        """A new boundary that this error crosses, or None if it is dispatchable."""
        facet = self._rays.shoot(error_mw - self._origin_mw).facet
        if facet is None or self._cuts(facet, error_mw):
            return facet
        # In a flat region, rounding alone stops a ray at once, and hides what lies farther on.
        violation_mw, proof = self._violation.measure(error_mw)
        if proof is not None and self._cuts(proof, error_mw):
            return proof
        self._doubtful |= violation_mw > 10 * CUT_MW
        return None

    def _cuts(self, facet: Facet, error_mw: Floats) -> bool:
        known = self._row_of.get(facet.signature)
        is_new = known is None or not self.outer.live[known]
        return bool(is_new and facet.excess_mw(error_mw) > CUT_MW)
