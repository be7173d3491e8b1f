"""Alternates between choosing the points to give up and buying for the rest."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gridpab.analysis.plan.choice import choose, is_small, rounded
from gridpab.analysis.plan.cuts import Cuts
from gridpab.analysis.plan.offers import Offers
from gridpab.analysis.plan.relaxation import Blend, Blended
from gridpab.analysis.plan.top_up import TopUp
from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import expired
from gridpab.model.constraints import Constraints
from gridpab.region.search import INSIDE, Search

_WANTED_GAP, _FAIR_GAP = 0.002, 0.01
_MOST_ROUNDS = 8
_MOST_CUT_SHORT = 2
_MOST_STEPS = 30
_FIRST_CHOICES, _MOST_CHOICES = 4, 12
_MOST_TRIED_AT_ONCE = 30


class Unservable(Exception):
    """This point is inside only by the engine's tolerance, even with all that is on offer."""

    def __init__(self, point: int) -> None:
        self.point = point


def cheapest(
    constraints: Constraints,
    start: Search,
    offers: Offers,
    errors_mw: Floats,
    allowance: int,
    deadline: float | None,
) -> tuple[Floats, float]:
    """A purchase that leaves at most `allowance` points outside, and a cost that none goes below.

    The points are outside in `start` and inside with all that is on offer.
    """
    while len(errors_mw) > allowance:
        planner = Planner(constraints, start, offers, errors_mw, allowance, deadline)
        try:
            planner.run()
        except Unservable as found:
            errors_mw, allowance = np.delete(errors_mw, found.point, axis=0), max(allowance - 1, 0)
        else:
            return planner.best_mw, offers.least_cost(planner.bound)
    return 0 * offers.most_mw, 0.0


class Planner:
    """At any moment `best_mw` holds, and no purchase that holds weighs less than `bound`."""

    def __init__(
        self,
        constraints: Constraints,
        start: Search,
        offers: Offers,
        errors_mw: Floats,
        allowance: int,
        deadline: float | None,
    ) -> None:
        self._constraints, self._offers, self._deadline = constraints, offers, deadline
        self._errors_mw, self._search = errors_mw, start
        self._cuts = Cuts(offers, errors_mw, allowance)
        self._top_up = TopUp(constraints, offers)
        self._suspects: dict[int, None] = {}
        self.best_mw, self.bound = offers.most_mw, 0.0
        for facet in start.facets:
            self._cuts.add(facet)

    def run(self) -> None:
        cuts = self._cuts
        blend = Blend(cuts, np.zeros(len(self._errors_mw), dtype=bool))
        # A rough plan first, so that a deadline finds one. It also shows which points are hard.
        found = self._improved(blend, _FIRST_CHOICES)
        self._complete(found.bought_mw, rounded(cuts, found))
        searches_cut_short, whole = 0, False
        for _ in range(_MOST_ROUNDS):
            self._tighten(partial(self._improved, blend))
            choice = choose(cuts, blend.solve(), self._deadline, whole=whole)
            self._buy_for(choice.given_up)
            self.bound = min(max(self.bound, choice.bound), self._best)
            searches_cut_short += choice.cut_short
            if searches_cut_short == _MOST_CUT_SHORT or expired(self._deadline):
                break
            # Where the new cuts have borne the choice out, CBC would only make it again.
            if _is_near(self._best, max(self.bound, choice.weight)):
                if whole or _is_near(self._best, self.bound, _FAIR_GAP) or not is_small(cuts):
                    break
                whole = True
            blend.add(choice.given_up)

    def _improved(self, blend: Blend, most_choices: int = _MOST_CHOICES) -> Blended:
        found, bound = blend.improve(most_choices, self._deadline)
        self.bound = max(self.bound, bound)
        return found

    @property
    def _best(self) -> float:
        return self._weight(self.best_mw)

    def _weight(self, bought_mw: Floats) -> float:
        return float(self._offers.weight @ bought_mw)

    def _buy_for(self, given_up: Bools) -> None:
        program = Blend(self._cuts, given_up)
        for _ in range(_MOST_ROUNDS):
            found, bought_mw = self._tighten(program.solve)
            self._cuts.decisive.update(np.flatnonzero(found.prices).tolist())
            if found.weight >= self._best or expired(self._deadline):
                return
            self._complete(bought_mw, given_up)
            if _is_near(self._best, found.weight):
                return

    def _tighten(self, solve: Callable[[], Blended]) -> tuple[Blended, Floats]:
        """Adds cuts until the program's purchase nearly serves the suspects that it keeps whole.

        Also gives the cheapest purchase seen that serves them.
        """
        for _ in range(_MOST_STEPS):
            found = solve()
            neediest = self._cuts.neediest_kept(found.shares > 0)[0][found.prices > 0].tolist()
            tried = np.array(list(dict.fromkeys([*neediest, *self._suspects])), dtype=np.int64)
            bought_mw = self._serve(found.bought_mw, tried[found.shares[tried] == 0])
            done = _is_near(self._weight(bought_mw), found.weight) or found.weight >= self._best
            if done or expired(self._deadline):
                break
        return found, bought_mw

    def _serve(self, bought_mw: Floats, points: Ints) -> Floats:
        for point in points.tolist():
            if expired(self._deadline):
                break
            if (served := self._top_up.serve(bought_mw, self._errors_mw[point])) is None:
                raise Unservable(point)
            bought_mw, facet = served
            if facet is not None:
                self._cuts.add(facet)
                self._suspects[point] = None
        return bought_mw

    def _complete(self, bought_mw: Floats, given_up: Bools) -> None:
        """Adds to a purchase until the engine finds every kept point inside; keeps it if best."""
        left = np.flatnonzero(~given_up)
        while not expired(self._deadline):
            bought_mw = self._offers.rounded(bought_mw)
            search = Search(self._offers.constraints_with(bought_mw, self._constraints))
            search.inherit(self._search)
            self._search = search
            left = left[search.classify(self._errors_mw[left], self._deadline) != INSIDE]
            if not len(left):
                self.best_mw = min(self.best_mw, bought_mw, key=self._weight)
                break
            # The point farthest beyond each facet; serving it tends to serve the rest.
            farthest = [facet.excess_mw(self._errors_mw[left]) for facet in search.facets]
            farthest.sort(key=lambda excess_mw: -excess_mw.max())
            points = dict.fromkeys(left[each.argmax()] for each in farthest if each.max() > 0)
            worst = np.array(list(points) or left)[:_MOST_TRIED_AT_ONCE]
            bought_mw = self._serve(bought_mw, worst)
            left = np.setdiff1d(left, worst)


def _is_near(weight: float, bound: float, gap: float = _WANTED_GAP) -> bool:
    return weight - bound <= gap * weight
