"""The exact polygon in which a plane cuts the region."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW
from gridpab.region.oracle import ViolationOracle


def outline(constraints: Constraints, origin_mw: Floats, axes: Floats, half_width: float) -> Floats:
    """Corners (s, t) of the points origin + s * axes[0] + t * axes[1] inside, within a square.

    Cuts the square at each corner that is outside; the region is convex, so the rest is inside.
    """
    oracle = ViolationOracle(constraints)
    corners: Floats = half_width * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    inside: set[bytes] = set()
    while unchecked := [corner for corner in corners if corner.tobytes() not in inside]:
        violation_mw, facet = oracle.measure(origin_mw + unchecked[0] @ axes)
        if facet is None or violation_mw <= OUTSIDE_MW:
            inside.add(unchecked[0].tobytes())
        else:
            excess_mw = facet.excess_mw(origin_mw + corners @ axes)
            corners = _cut(corners, excess_mw / facet.largest_multiplier)
    return corners


def _cut(corners: Floats, excess_mw: Floats) -> Floats:
    excess_mw = np.where(np.abs(excess_mw) < 1e-8, 0, excess_mw)
    kept = []
    for at, here_mw in enumerate(excess_mw):
        following = (at + 1) % len(corners)
        if here_mw <= 0:
            kept.append(corners[at])
        if here_mw * excess_mw[following] < 0:
            share = here_mw / (here_mw - excess_mw[following])
            kept.append(corners[at] + share * (corners[following] - corners[at]))
    return np.array(kept).reshape(-1, 2)
