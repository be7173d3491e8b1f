"""The solver that commands, workers and users call."""

import time
from collections import OrderedDict
from concurrent.futures import Executor

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError, SolveError
from gridpab.grid.factors import Factors
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.model.checks import base_point_faults
from gridpab.model.facet import crossings
from gridpab.model.placement import place
from gridpab.model.points import AnyPoints, as_checked_rows, as_one_point, as_rows
from gridpab.model.problem import Problem
from gridpab.region.oracle import RayOracle
from gridpab.region.outline import outline
from gridpab.region.search import OUTSIDE
from gridpab.solver import additions
from gridpab.solver.results import solve_interval
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT, Margin, Options, Result, Verdict
from gridpab.solver.workspace import Workspace

__all__ = ["Solver", "base_point_faults"]

_TOPOLOGIES_KEPT = 2
_FEWEST_INTERVALS_KEPT, _MOST_INTERVALS_KEPT = 2, 40
_INTERVAL_BYTES_KEPT = 400e6
_DEFAULTS = Options()


class Solver:
    """Answers for one network. Use it from one thread at a time.

    It keeps factorisations, facets and verdicts between calls, so a call that differs little from
    an earlier one costs little. Errors are rows of MW, in the order of the base point's plants,
    or a table with their ids as its column names.
    """

    def __init__(self, network: Network, *, mismatch_limit: float = DEFAULT_MISMATCH_LIMIT) -> None:
        if not isinstance(network, Network):
            raise InputError.of("network", _wrong_type(network, "Network", "read_network"))
        if not 0 <= mismatch_limit <= 1:
            raise InputError.of("mismatch_limit", "must be a share of load between 0 and 1")
        started = time.monotonic()
        self._grid = Grid(network)
        # Set-up counts towards the first solve's time.
        self._unreported_s = time.monotonic() - started
        self._mismatch_limit = mismatch_limit
        self._factors: OrderedDict[frozenset[int], Factors] = OrderedDict()
        self._intervals: list[Workspace] = []

    def validate(self, base_point: BasePoint) -> None:
        """Raises an InputError with all that stops this base point being used on the network."""
        started = time.monotonic()
        self._interval(base_point)
        if self._unreported_s:
            self._unreported_s += time.monotonic() - started

    def solve(
        self,
        base_point: BasePoint,
        errors_mw: AnyPoints,
        options: Options = _DEFAULTS,
        *,
        live: Bools | None = None,
        pinned_mw: AnyPoints | None = None,
        executor: Executor | None = None,
    ) -> Result:
        """The boundary set for a window of errors, oldest first.

        Rows marked `live` are not clipped to the plants' capacities. The boundary that `check`
        gives for each row of `pinned_mw` is kept in the set. `executor` runs the `parts`.
        """
        started, self._unreported_s = time.monotonic() - self._unreported_s, 0.0
        interval = self._interval(base_point)
        given_mw = as_rows(base_point, errors_mw)
        live = np.zeros(len(given_mw), dtype=bool) if live is None else np.asarray(live)
        if live.shape != (len(given_mw),) or live.dtype != bool:
            raise InputError.of("live", "must hold one truth value for each row of errors")
        pinned_mw = given_mw[:0] if pinned_mw is None else as_checked_rows(base_point, pinned_mw)
        interval.window.move_to(given_mw, live)
        if not interval.solved and (
            earlier := next((i for i in self._intervals if i.solved), None)
        ):
            interval.inherit(earlier)
        return solve_interval(interval, pinned_mw, options, executor, started)

    def check(self, base_point: BasePoint, errors_mw: AnyPoints) -> list[Verdict]:
        """The exact verdict on each row, unclipped and whatever any boundary set says."""
        interval = self._interval(base_point)
        errors_mw = as_checked_rows(base_point, errors_mw)
        warnings = tuple(interval.warnings)
        verdicts = [Verdict(outside=False, warnings=warnings)] * len(errors_mw)
        search = interval.search
        for row in np.flatnonzero(search.classify(errors_mw) == OUTSIDE):
            error_mw = errors_mw[row]
            facet = search.boundary_of(error_mw)
            if facet is None:
                # Within rounding of the tolerance, two proofs can disagree; outside prevails.
                crossed = crossings(search.facets, errors_mw[[row]])
                facet = search.facets[int(crossed.argmax())]
            verdicts[row] = Verdict(
                outside=True,
                violation_mw=round(search.violation_mw(error_mw), 6),
                boundary=interval.boundary(facet),
                advice=additions.advice(interval.problem, error_mw),
                warnings=warnings,
            )
        return verdicts

    def margin(self, base_point: BasePoint, error_mw: AnyPoints) -> Margin:
        """How far the plants' total output can rise and fall from this point; 0 if outside."""
        interval = self._interval(base_point)
        problem = interval.problem
        error_mw = as_one_point(base_point, error_mw)
        if interval.search.violation_mw(error_mw) > 0:
            facet = interval.search.boundary_of(error_mw)
            return Margin(0.0, 0.0, interval.boundary(facet) if facet else None)
        shares = problem.forecast_mw.clip(0) if problem.forecast_mw.max() > 0 else None
        shares = np.ones(len(error_mw)) if shares is None else shares
        beyond_all_mw = 1 + problem.reserve_up_mw.sum() + problem.reserve_down_mw.sum()
        rays = RayOracle(problem.constraints, error_mw)
        up, down = (rays.shoot(way * shares / shares.sum(), beyond_all_mw) for way in (1, -1))
        nearer = min(up, down, key=lambda hit: hit.reach)
        if nearer.facet is None:
            raise SolveError("a ray passed the whole reserve without meeting a boundary")
        return Margin(max(up.reach, 0.0), max(down.reach, 0.0), interval.boundary(nearer.facet))

    def outline(
        self, base_point: BasePoint, origin_mw: AnyPoints, axes_mw: AnyPoints, half_width_mw: float
    ) -> Floats:
        """Corners (s, t) of the region's slice origin + s * axes[0] + t * axes[1], in a square."""
        constraints = self._interval(base_point).problem.constraints
        origin_mw = as_one_point(base_point, origin_mw)
        return outline(constraints, origin_mw, as_checked_rows(base_point, axes_mw), half_width_mw)

    def _interval(self, base_point: BasePoint) -> Workspace:
        if not isinstance(base_point, BasePoint):
            reason = _wrong_type(base_point, "BasePoint", "read_base_point or BasePoint(**fields)")
            raise InputError.of("base_point", reason)
        for interval in self._intervals:
            if interval.problem.base_point is base_point:
                break
        else:
            start = base_point.interval_start
            equal = (
                each
                for each in self._intervals
                if each.problem.base_point.interval_start == start
                and each.problem.base_point == base_point
            )
            interval = next(equal, None) or Workspace(self._problem(base_point))
            interval.problem.base_point = base_point
        others = [each for each in self._intervals if each is not interval]
        # Look-ahead intervals are solved in turn, so all should stay warm while memory allows.
        fitting = int(_INTERVAL_BYTES_KEPT / (others[0] if others else interval).approximate_bytes)
        kept = min(max(fitting, _FEWEST_INTERVALS_KEPT), _MOST_INTERVALS_KEPT)
        self._intervals = [interval, *others[: kept - 1]]
        return interval

    def _problem(self, base_point: BasePoint) -> Problem:
        placement = place(self._grid, base_point)
        factors = self._factors.get(placement.outages) or Factors(self._grid, placement.outages)
        problem = Problem(base_point, placement, factors, self._mismatch_limit)
        self._factors[placement.outages] = factors
        self._factors.move_to_end(placement.outages)
        if len(self._factors) > _TOPOLOGIES_KEPT:
            self._factors.popitem(last=False)
        return problem


def _wrong_type(value: object, wanted: str, maker: str) -> str:
    return f"must be a {wanted}, not {type(value).__name__}; {maker} makes one"
