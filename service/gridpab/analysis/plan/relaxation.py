"""The cheapest blend of choices that gives up few enough points on average. It bounds the cost.

This is Dantzig-Wolfe decomposition. The best next choice is a closure, found as a minimum cut.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from gridpab.analysis.plan.cuts import Cuts
from gridpab.arrays import Bools, Floats
from gridpab.backends.highs import LinearProgram
from gridpab.deadline import expired
from gridpab.errors import SolveError

_CLOSE_ENOUGH = 0.002
# Prices that lean towards the best so far swing less, and need half as many choices.
_STEADINESS = 0.5
_MOST_STEPS, _FLIGHTS = 500, 100
# scipy's flows are 32-bit integers.
_ALL_GAINS, _UNLIMITED = 1e9, 2**30


@dataclass(frozen=True, eq=False)
class Blended:
    """`shares` says how far each point is given up, and `prices` what a MW on each cut weighs."""

    weight: float
    bought_mw: Floats
    shares: Floats
    prices: Floats


class Blend:
    """The columns are the purchase and each choice's part in the blend.

    The rows are the sum of the parts, the points given up, and the cuts. With only the choice
    that it starts from, it is the cheapest purchase that meets the cuts for the other points.
    """

    def __init__(self, cuts: Cuts, given_up: Bools) -> None:
        self._cuts, offers = cuts, cuts.offers
        self._highs = LinearProgram(presolve="off", solver="simplex")
        self._highs.add_columns(0 * offers.most_mw, offers.most_mw, offers.weight)
        totals = np.array([1.0, -cuts.allowance]), np.array([1.0, np.inf])
        self._highs.add_rows(np.zeros((2, len(offers.price))), *totals)
        self._choices: list[Bools] = []
        self._cut_count = 0
        self.add(given_up)

    def add(self, given_up: Bools) -> None:
        needs_mw = self._cuts.neediest_kept(given_up)[1][: self._cut_count]
        entries = np.r_[1, -np.count_nonzero(given_up), -needs_mw]
        rows = np.arange(len(entries), dtype=np.int32)
        self._highs.addCol(0, 0, np.inf, len(rows), rows, entries)
        self._choices.append(given_up)

    def solve(self) -> Blended:
        return self._solve()[0]

    def improve(self, most_choices: int, deadline: float | None) -> tuple[Blended, float]:
        """Adds choices that make the blend cheaper. No plan weighs less than the second value."""
        found, prices = self._solve()
        bound, best = 0.0, prices
        for _ in range(most_choices):
            if found.weight - bound <= _CLOSE_ENOUGH * found.weight or expired(deadline):
                break
            prices = _STEADINESS * best + (1 - _STEADINESS) * prices
            given_up, proven = _best_choice(self._cuts, prices[1:], prices[0])
            if proven > bound or not bound:
                bound, best = max(proven, 0), prices
            self.add(given_up)
            found, prices = self._solve()
        return found, bound

    def _solve(self) -> tuple[Blended, Floats]:
        """With it come the prices of a point given up and of each cut."""
        cuts, first = self._cuts, self._cut_count
        if first < len(cuts.relief):
            needs_mw = np.transpose([cuts.neediest_kept(each, first)[1] for each in self._choices])
            self._highs.add_rows(np.hstack([cuts.relief[first:], -needs_mw]), 0, np.inf)
            self._cut_count = len(cuts.relief)
        if not self._highs.settle():
            raise SolveError("HiGHS found no purchase, though all that is on offer would do")
        solution = self._highs.getSolution()
        bought_mw, parts = np.split(np.array(solution.col_value).clip(0), [len(cuts.offers.price)])
        shares = sum(parts[at] * self._choices[at] for at in np.flatnonzero(parts > 1e-9))
        prices = np.array(solution.row_dual[1:]).clip(0)
        weight = self._highs.getObjectiveValue()
        return Blended(weight, bought_mw, np.round(shares, 6), prices[1:]), prices


def _best_choice(cuts: Cuts, prices: Floats, point_price: float) -> tuple[Bools, float]:
    """The points worth giving up at these prices, and the Lagrangian bound that the prices prove.

    Each step down a cut's needs is a gain, which takes the step before it and one more point.
    """
    offers, given_up = cuts.offers, np.zeros(len(cuts.errors_mw), dtype=bool)
    bound = (offers.weight - prices @ cuts.relief).clip(max=0) @ offers.most_mw
    bound += prices @ cuts.needs_mw[:, -1] - point_price * cuts.allowance
    priced = np.flatnonzero(prices)
    gains = -np.diff(cuts.needs_mw[priced]) * prices[priced, None]
    if not gains.any():
        return given_up, float(bound)
    # Many steps go in flights, each gained whole with its first step. That only lowers the bound.
    stride = 1 if cuts.allowance <= _MOST_STEPS else cuts.allowance // _FLIGHTS
    # The first steps are the steepest, so their flights are shorter.
    steep = np.geomspace(1, cuts.allowance, _FLIGHTS).astype(np.int64) - 1
    firsts = np.union1d(np.arange(0, cuts.allowance, stride), steep)
    gains, ranks = np.add.reduceat(gains, firsts, axis=1), np.arange(firsts[-1] + 1)
    points, owner = np.unique(cuts.points[priced, : len(ranks)].ravel(), return_inverse=True)
    source, sink, steps = 0, 1, 2 + np.arange(gains.size).reshape(gains.shape)
    takers, scale = 2 + gains.size + np.arange(len(points)), _ALL_GAINS / gains.sum()
    arcs: list[tuple[ArrayLike, ...]] = [
        (source, steps, gains * scale),
        (steps[:, 1:], steps[:, :-1], _UNLIMITED),
        (steps[:, np.searchsorted(firsts, ranks)].ravel(), takers[owner], _UNLIMITED),
        (takers, sink, min(point_price * scale, _UNLIMITED)),
    ]
    # Capacities are rounded down, which can only lower the bound.
    tails, heads, capacities = np.hstack(
        [np.reshape(np.broadcast_arrays(*each), (3, -1)) for each in arcs]
    ).astype(np.int32)
    graph = sparse.csr_array((capacities, (tails, heads)), shape=(takers[-1] + 1,) * 2)
    flow = maximum_flow(graph, source, sink)
    reached = breadth_first_order(graph > flow.flow, source, return_predecessors=False)
    given_up[points[reached[reached >= takers[0]] - takers[0]]] = True
    return given_up, float(bound + flow.flow_value / scale)
