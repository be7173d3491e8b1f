"""Exact verdicts on points, and the facets behind them, for one base point."""

import time

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Floats
from gridpab.region.admission import admit
from gridpab.region.centre import Centre, find_centre
from gridpab.region.constraints import Constraints
from gridpab.region.facet import OUTSIDE_MW, Facet
from gridpab.region.oracle import RayOracle, ViolationOracle

UNDECIDED, INSIDE, OUTSIDE = 0, 1, 2
Verdicts = NDArray[np.int8]


def expired(deadline: float | None) -> bool:
    """A deadline is an instant of `time.monotonic`."""
    return deadline is not None and time.monotonic() >= deadline


class Search:
    """Keeps every facet found, so later points meet those before any LP is solved."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        found = find_centre(constraints)
        self.centre = found if isinstance(found, Centre) else None
        self._facets = {} if isinstance(found, Centre) else {found.signature: found}
        self._violation = ViolationOracle(constraints)
        if self.centre:
            self._rays = RayOracle(constraints, self.centre.error_mw)

    @property
    def facets(self) -> list[Facet]:
        """Each point judged outside crosses at least one. An empty region has exactly one."""
        return list(self._facets.values())

    @property
    def lps(self) -> int:
        return self._violation.runs + (self.centre.lps + self._rays.runs if self.centre else 0)

    def classify(self, errors_mw: Floats, deadline: float | None = None) -> Verdicts:
        verdicts = np.full(len(errors_mw), UNDECIDED if self.centre else OUTSIDE, dtype=np.int8)
        if self.centre is None or not len(errors_mw):
            return verdicts
        verdicts[admit(self.constraints, self.centre, errors_mw)] = INSIDE
        left = np.flatnonzero(verdicts == UNDECIDED)
        for facet in self.facets:
            beyond = facet.proves_outside(errors_mw[left])
            verdicts[left[beyond]], left = OUTSIDE, left[~beyond]
        while len(left) and not expired(deadline):
            row, left = left[0], left[1:]
            found = self.boundary_of(errors_mw[row])
            verdicts[row] = OUTSIDE if found else INSIDE
            if found:
                beyond = found.proves_outside(errors_mw[left])
                verdicts[left[beyond]], left = OUTSIDE, left[~beyond]
        return verdicts

    def boundary_of(self, error_mw: Floats) -> Facet | None:
        """None for a point inside; else the facet between it and the centre, which is kept."""
        if self.centre is None:
            return self.facets[0]
        hit = self._rays.shoot(error_mw - self.centre.error_mw)
        if hit.facet is None:
            return None
        facet = hit.facet
        if not facet.proves_outside(error_mw):
            violation_mw, proof = self._violation.measure(error_mw)
            if violation_mw <= OUTSIDE_MW or proof is None:
                return None
            if not facet.crossed_by(error_mw):
                facet = proof
        return self._facets.setdefault(facet.signature, facet)

    def violation_mw(self, error_mw: Floats) -> float:
        return self._violation.measure(error_mw)[0]
