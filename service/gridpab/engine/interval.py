"""The work done so far for one base point: its search, its verdicts and its wording."""

from functools import cached_property

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.engine.causes import describe
from gridpab.engine.problem import Problem
from gridpab.messages.boundaries import Boundary
from gridpab.region.facet import Facet
from gridpab.region.search import OUTSIDE, UNDECIDED, Search, Verdicts


class Interval:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._described: dict[bytes, Boundary] = {}
        self._errors_mw: Floats = np.zeros((0, len(problem.plant_ids)))
        self._verdicts: Verdicts = np.zeros(0, dtype=np.int8)

    @cached_property
    def search(self) -> Search:
        return Search(self.problem.constraints)

    @property
    def lps(self) -> int:
        return self.search.lps if "search" in vars(self) else 0

    @cached_property
    def forecast_violation_mw(self) -> float:
        forecast = np.zeros((1, len(self.problem.plant_ids)))
        outside = self.search.classify(forecast)[0] == OUTSIDE
        return self.search.violation_mw(forecast[0]) if outside else 0.0

    def boundary(self, facet: Facet) -> Boundary:
        key = facet.signature + facet.weights.tobytes()
        if key not in self._described:
            self._described[key] = describe(self.problem, facet)
        return self._described[key]

    def classify_window(self, errors_mw: Floats, deadline: float | None) -> tuple[Verdicts, int]:
        """Verdicts, and how many were taken over from the last window. Keeps `errors_mw`."""
        verdicts = np.full(len(errors_mw), UNDECIDED, dtype=np.int8)
        now, before = _same_rows(errors_mw, self._errors_mw)
        verdicts[now] = self._verdicts[before]
        new = np.flatnonzero(verdicts == UNDECIDED)
        unjudged_mw = errors_mw if len(new) == len(errors_mw) else errors_mw[new]
        verdicts[new] = self.search.classify(unjudged_mw, deadline)
        self._errors_mw, self._verdicts = errors_mw, verdicts
        return verdicts, len(errors_mw) - len(new)


def _same_rows(now_mw: Floats, before_mw: Floats) -> tuple[Ints, Ints]:
    """Pairs of equal rows, found by hash and confirmed by comparing them."""
    if not len(before_mw):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    salt = np.random.default_rng(0).integers(2**62, size=now_mw.shape[1]) * 2 + 1
    now_hash, before_hash = now_mw.view(np.int64) @ salt, before_mw.view(np.int64) @ salt
    order = np.argsort(before_hash)
    before = order[np.searchsorted(before_hash[order], now_hash).clip(max=len(order) - 1)]
    now = np.flatnonzero((now_mw == before_mw[before]).all(axis=1))
    return now, before[now]
