"""Whether every error in a box is inside the region, or none is."""

from itertools import product

import numpy as np

from gridpab.analysis.do_not_exceed.certificate import Inspection, ServedBox
from gridpab.analysis.do_not_exceed.outset import outset
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.analysis.do_not_exceed.walk import Walk
from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.search import INSIDE, Search

MOST_CORNER_AXES = 10
_MOST_ROUNDS = 10
# The faces are fixed, so there is nothing to gain.
_ANY_GAP = 100.0


def count_inside(search: Search, low_mw: Floats, high_mw: Floats) -> tuple[bool, bool]:
    """Whether all of the box is proven inside, and whether some of it is known to be.

    The region is convex, so it holds a box if it holds the corners. Where those are too many, one
    linear rule of redispatch must serve the whole box, which can fail for a box that is inside.
    """
    bounded = np.isfinite(high_mw - low_mw)
    if not bounded.all():
        near_mw = np.where(bounded, low_mw, np.clip(0, low_mw, high_mw))
        return False, bool(search.classify(near_mw[None])[0] == INSIDE)
    inside = search.classify(np.array([low_mw, high_mw, (low_mw + high_mw) / 2])) == INSIDE
    if not inside.all():
        return False, bool(inside.any())
    sides_mw = _sides(search.constraints, high_mw - low_mw)
    if len(sides_mw) <= 1:
        return True, True
    if len(sides_mw) > MOST_CORNER_AXES:
        return _one_rule_serves(search, low_mw, high_mw), True
    corners_mw = low_mw + np.array(list(product((0, 1), repeat=len(sides_mw)))) @ sides_mw
    return bool((search.classify(corners_mw) == INSIDE).all()), True


def _sides(constraints: Constraints, width_mw: Floats) -> Floats:
    """The box's edges from its lowest corner. Errors that act alike make one edge."""
    columns = np.flatnonzero(width_mw)
    if len(columns) <= 1:
        return np.diag(width_mw)[columns]
    pattern = constraints.injections.pattern.csr[columns].toarray()
    _, group = np.unique(pattern[:, pattern.any(axis=0)], axis=0, return_inverse=True)
    sides_mw = np.zeros((group.max() + 1, len(width_mw)))
    sides_mw[group.ravel(), columns] = width_mw[columns]
    return sides_mw


def _one_rule_serves(search: Search, low_mw: Floats, high_mw: Floats) -> bool:
    assert search.centre
    constraints, centre, faces_mw = search.constraints, search.centre, np.r_[high_mw, -low_mw]
    anchor = ServedBox.at(centre.redispatch_mw, centre.error_mw)
    groups, keys = outset(
        constraints, (low_mw + high_mw) / 2, (high_mw - low_mw) / 2, centre.binding
    )
    program = BoxProgram(constraints, anchor, groups, keys, np.c_[faces_mw, faces_mw])
    walk = Walk(constraints, program, Inspection(constraints, anchor), None)
    is_proven = walk.arrive(_ANY_GAP, _MOST_ROUNDS) and walk.proven.is_proven
    return is_proven and bool((walk.proven.box.faces_mw >= faces_mw - ROUNDING_MW).all())
