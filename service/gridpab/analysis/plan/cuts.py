"""Facets as demands on a purchase: a point is inside only if `relief` @ purchase >= its need."""

import numpy as np

from gridpab.analysis.plan.offers import Offers
from gridpab.arrays import Bools, Floats, Ints
from gridpab.model.facet import Facet

# Less than the engine forgives a point, and more than the solvers' rounding.
_UNMET_MW = 1e-5


class Cuts:
    """A row for each facet. At most `allowance` of the points may be given up.

    So only a facet's neediest points matter: `points` lists one more than the allowance, neediest
    first, and `needs_mw` their needs. The last need must be met whatever is given up.
    """

    def __init__(self, offers: Offers, errors_mw: Floats, allowance: int) -> None:
        self.offers, self.errors_mw, self.allowance = offers, errors_mw, allowance
        # The cuts that have set the cost of some choice.
        self.decisive: set[int] = set()
        self._known: set[bytes] = set()
        self._relief: Floats = np.zeros((0, len(offers.price)))
        self._points: Ints = np.zeros((0, allowance + 1), dtype=np.int64)
        self._needs_mw: Floats = np.zeros((0, allowance + 1))
        self._show(0)

    def add(self, facet: Facet) -> None:
        """The facet's limit must be the one that holds with nothing bought."""
        relief = self.offers.relief(facet)
        if facet.signature in self._known or not relief.any():
            return
        self._known.add(facet.signature)
        # All that is on offer serves every point here, so any need beyond it is rounding.
        needs_mw = facet.excess_mw(self.errors_mw).clip(0, relief @ self.offers.most_mw)
        neediest = np.argpartition(-needs_mw, self.allowance)[: self.allowance + 1]
        neediest = neediest[np.argsort(-needs_mw[neediest], kind="stable")]
        if (row := len(self.relief)) == len(self._relief):
            more = (0, row + 8), (0, 0)
            self._relief, self._points = np.pad(self._relief, more), np.pad(self._points, more)
            self._needs_mw = np.pad(self._needs_mw, more)
        self._relief[row], self._points[row] = relief, neediest
        self._needs_mw[row] = needs_mw[neediest]
        self._show(row + 1)

    def _show(self, count: int) -> None:
        self.relief, self.points = self._relief[:count], self._points[:count]
        self.needs_mw = self._needs_mw[:count]

    def neediest_kept(self, given_up: Bools, first: int = 0) -> tuple[Ints, Floats]:
        """For each cut from `first` on, the neediest point that is not given up, and its need."""
        is_kept = ~given_up[self.points[first:]]
        is_kept[:, -1] = True
        place = np.arange(first, len(self.points)), is_kept.argmax(axis=1)
        return self.points[place], self.needs_mw[place]

    def depths(self, bought_mw: Floats) -> Floats:
        """How many places each point stands beyond what the purchase serves, on its worst cut.

        It is negative for a point that is served, and -inf for one that no choice can matter to.
        """
        needs_mw, depths = self.needs_mw[:, :-1], np.full(len(self.errors_mw), -np.inf)
        unserved = (needs_mw > (self.relief @ bought_mw)[:, None] + _UNMET_MW).sum(axis=1)
        places = unserved[:, None] - np.arange(self.allowance) - 0.5
        matters = needs_mw > self.needs_mw[:, -1:]
        np.maximum.at(depths, self.points[:, :-1][matters], places[matters])
        return depths
