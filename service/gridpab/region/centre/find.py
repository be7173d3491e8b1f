"""Tries the ways to a centre, the cheapest first."""

from gridpab.model.constraints import Constraints
from gridpab.model.facet import Facet
from gridpab.region.centre.anywhere import anywhere
from gridpab.region.centre.nearby import beside_the_forecast, off_the_edge
from gridpab.region.centre.point import Centre


def find_centre(constraints: Constraints) -> tuple[Constraints, Centre | Facet]:
    """The centre or, for an empty region, the inequality that no error meets.

    With it come the constraints that hold it: an eased copy where rounding left no room.
    It depends on the base point alone, so that every process names the same boundary for a point.
    """
    if centre := beside_the_forecast(constraints):
        return constraints, centre
    return off_the_edge(constraints) or anywhere(constraints)
