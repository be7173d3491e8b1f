"""Method `milp`, Section III-B: each boundary excludes the most points that are still enclosed."""

import time

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.deadline import expired
from gridpab.model.facet import NEGLIGIBLE, ROUNDING_MW, Facet, crossings
from gridpab.region.centre.point import Centre
from gridpab.region.methods.milp.hull import HullOracle
from gridpab.region.methods.milp.step import Step, StepSearch
from gridpab.region.methods.selection import Selection
from gridpab.region.search import INSIDE, Search

# The search keeps a table of pairs. With more points than this, a step sees a sample of them.
MOST_POINTS = 2000
# Without a deadline, a step that is not proven by then keeps the best boundary found.
_LONGEST_STEP_S = 30.0
# Of the time left, so that a hard first step leaves some to the others.
_STEP_SHARE = 0.8
_PRESOLVE_SHARE = 0.6
_CELLS_AT_ONCE = 500_000


def progressive(search: Search, outside_mw: Floats, deadline: float | None) -> Selection:
    """`search` has judged these points. All end up excluded, whatever the deadline."""
    pool = KnownFacets(search.facets, outside_mw)
    left = pool.excluded.copy()
    steps: list[Step] = []
    seen = np.zeros(len(left), dtype=bool)
    hulls = []
    while left.any():
        step = pool.best(left)
        if not step.proven and not expired(deadline):
            stop = step_deadline(deadline)
            if (left & ~seen).any():
                seen = sample(left)
                points_mw = outside_mw[seen]
                hulls.append(HullOracle(search.constraints, centre_of(search), points_mw))
                searcher = StepSearch(hulls[-1], points_mw, clashes(search, points_mw, stop), [])
                pool = KnownFacets(search.facets, outside_mw)  # The presolve has found more.
                step = pool.best(left)
            found = searcher.best(left[seen], step.facet, stop)
            if not (left & ~seen).any():
                step = found
            elif _count(found, outside_mw[left]) > _count(step, outside_mw[left]):
                step = Step(found.facet, proven=False)
        steps.append(step)
        left &= ~crossings([step.facet], outside_mw)[0]
    proven = [step.proven for step in steps]
    lps = sum(hull.runs for hull in hulls)
    return Selection([step.facet for step in steps], all(proven), proven, lps)


class KnownFacets:
    """The facets that gave the points their verdicts: a start for each step, and its fallback."""

    def __init__(self, facets: list[Facet], points_mw: Floats) -> None:
        self.facets = facets
        self.crossed = crossings(facets, points_mw)
        self.excluded: Bools = np.asarray(self.crossed.any(axis=0))

    def best(self, left: Bools) -> Step:
        counts = self.crossed[:, left].sum(axis=1)
        return Step(self.facets[int(counts.argmax())], proven=bool(counts.max() == left.sum()))


def clashes(search: Search, points_mw: Floats, deadline: float) -> Bools:
    """Presolve: the pairs of points with a dispatchable error between them, judged in bulk.

    A segment that meets the region does so within all known facets. If the middle of that stretch
    is outside, its verdict brings a facet that shortens the stretch, and the pair is tried again.
    Pairs that there is no time for count as not clashing, which costs effort but not exactness.
    """
    now = time.monotonic()
    stop = now + _PRESOLVE_SHARE * (deadline - now)
    found = np.zeros((len(points_mw), len(points_mw)), dtype=bool)
    crossed = crossings(search.facets, points_mw).astype(np.float32)
    pairs = np.argwhere(np.triu(crossed.T @ crossed == 0, 1))
    while len(pairs) and not expired(stop):
        known = len(search.facets)
        batch, pairs = np.split(pairs, [1 + _CELLS_AT_ONCE // known])
        excess_mw = np.array([facet.excess_mw(points_mw) for facet in search.facets]).T
        here_mw, there_mw = excess_mw[batch[:, 0]], excess_mw[batch[:, 1]]
        rise_mw = there_mw - here_mw
        cuts = -here_mw / np.where(np.abs(rise_mw) > NEGLIGIBLE, rise_mw, NEGLIGIBLE)
        enters = np.where(here_mw > ROUNDING_MW, cuts, 0).max(axis=1)
        leaves = np.where(there_mw > ROUNDING_MW, cuts, 1).min(axis=1)
        shared = np.minimum(here_mw, there_mw).max(axis=1) > ROUNDING_MW
        meets = (enters <= leaves + NEGLIGIBLE) & ~shared
        batch, share = batch[meets], ((enters + leaves) / 2)[meets, None].clip(0, 1)
        between_mw = (1 - share) * points_mw[batch[:, 0]] + share * points_mw[batch[:, 1]]
        inside = search.classify(between_mw, stop) == INSIDE
        found[tuple(batch[inside].T)] = True
        if len(search.facets) > known:
            pairs = np.vstack([pairs, batch[~inside]])
    return found | found.T


def centre_of(search: Search) -> Centre:
    assert search.centre, "in an empty region one facet excludes all points"
    return search.centre


def step_deadline(deadline: float | None) -> float:
    now = time.monotonic()
    return now + (_LONGEST_STEP_S if deadline is None else _STEP_SHARE * (deadline - now))


def sample(left: Bools) -> Bools:
    """At most `MOST_POINTS` of the marked points, evenly spaced."""
    rows = np.flatnonzero(left)
    kept = np.zeros(len(left), dtype=bool)
    kept[rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_POINTS)).astype(int)]] = True
    return kept


def _count(step: Step, points_mw: Floats) -> int:
    return int(step.facet.crossed_by(points_mw).sum())
