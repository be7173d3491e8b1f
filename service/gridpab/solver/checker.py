"""Exact verdicts against one base point. Checkers of one network share its factors."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from gridpab.analysis.ac_moves import AcMoves, ac_moves
from gridpab.analysis.agc import Agc
from gridpab.analysis.moves import least_moves
from gridpab.analysis.ranges import count_inside
from gridpab.analysis.remedy import find_remedy
from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError, SolveError
from gridpab.explain.ac import doubt_about
from gridpab.explain.advice import advise
from gridpab.explain.agc import agc_overload
from gridpab.explain.flows import described, flows_after
from gridpab.explain.moves import moves_of
from gridpab.grid.ac.linearisation import COMPONENTS
from gridpab.grid.ac.solved import PowerFlows
from gridpab.grid.factors import Factors
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.flows import AgcOverload, Redispatch
from gridpab.messages.network import Network
from gridpab.model.ac.problem import AcProblem
from gridpab.model.capped import at_cap
from gridpab.model.facet import crossings
from gridpab.model.injections import UncertainInjections
from gridpab.model.placement import place
from gridpab.model.problem import Problem
from gridpab.region.oracle import RayOracle, ViolationOracle, outline
from gridpab.region.search import OUTSIDE
from gridpab.solver.types import Margin, Verdict
from gridpab.solver.workspace import Workspace

Timed = Callable[[], AbstractContextManager[object]]

_TOPOLOGIES_KEPT = 2


class Checker:
    """Use it from one thread at a time. Errors are finite, in the order of the columns."""

    def __init__(self, workspace: Workspace, timed: Timed = nullcontext) -> None:
        self.workspace, self._timed = workspace, timed

    def warm_up(self) -> Verdict:
        """Builds all that a check needs, and gives the verdict on the schedule."""
        return self._verdicts(self.workspace.problem.injections.scheduled_error_mw[None])[0]

    def start_afresh(self) -> None:
        self.workspace = Workspace(self.workspace.problem, factors_reused=True)

    def check(self, errors_mw: Floats) -> list[Verdict]:
        with self._timed():
            return self._verdicts(errors_mw)

    def check_range(self, low_mw: Floats, high_mw: Floats) -> tuple[Verdict | None, Floats]:
        """The verdict that holds for every error between the two, if one does.

        An outside verdict is that on the error which comes nearest to inside, also returned.
        """
        search = self.workspace.search
        if (low_mw == high_mw).all():
            return self.check(low_mw[None])[0], low_mw
        with self._timed():
            all_inside, some_inside = count_inside(search, low_mw, high_mw)
            if all_inside:
                # For AGC, an output that is unknown is taken to be as scheduled.
                scheduled_mw = self.workspace.problem.injections.scheduled_error_mw
                return self._verdicts(scheduled_mw.clip(low_mw, high_mw)[None])[0], low_mw
            if some_inside:
                return None, low_mw
            nearest_mw = ViolationOracle(search.constraints).nearest(low_mw, high_mw)
            (verdict,) = self._verdicts(nearest_mw[None])
        return verdict if verdict.outside else None, nearest_mw

    def margin(self, error_mw: Floats) -> Margin:
        workspace, model = self.workspace, self.workspace.problem.flow_model
        controls, injections = workspace.problem.controls, workspace.problem.injections
        if workspace.search.violation_mw(error_mw) > 0:
            facet = workspace.search.boundary_of(error_mw)
            return Margin(0.0, 0.0, workspace.boundary(facet) if facet else None, model)
        plants = injections.curtailable
        forecast_mw = injections.forecast_mw
        free = plants & ~at_cap(forecast_mw + error_mw, forecast_mw, injections.limit_mw)
        rising, falling = (
            _shares(injections, each) for each in (free if free.any() else plants, plants)
        )
        reserves_mw = controls.up_mw.sum() + controls.down_mw.sum()
        beyond_all_mw = 1 + workspace.search.constraints.exchange * reserves_mw
        rays = RayOracle(workspace.search.constraints, error_mw)
        up, down = rays.shoot(rising, beyond_all_mw), rays.shoot(-falling, beyond_all_mw)
        nearer = min(up, down, key=lambda hit: hit.reach)
        if nearer.facet is None:
            raise SolveError("a ray passed the whole reserve without meeting a boundary")
        return Margin(
            max(up.reach, 0.0), max(down.reach, 0.0), workspace.boundary(nearer.facet), model
        )

    def redispatch(self, error_mw: Floats) -> Redispatch | None:
        problem, search = self.workspace.problem, self.workspace.search
        if search.classify(error_mw[None])[0] == OUTSIDE:
            return None
        if isinstance(problem, AcProblem):
            return _ac_redispatch(
                problem, ac_moves(problem, search.constraints, error_mw), error_mw
            )
        still_mw = np.zeros(len(problem.controls.id))
        moves_mw = least_moves(search.constraints, problem.controls, error_mw, still_mw)
        flows = flows_after(problem, moves_mw, error_mw)
        return Redispatch(moves=moves_of(problem, moves_mw), flows=flows)

    def outline(self, origin_mw: Floats, axes_mw: Floats, half_width_mw: float) -> Floats:
        return outline(self.workspace.search.constraints, origin_mw, axes_mw, half_width_mw)

    def _verdicts(self, errors_mw: Floats) -> list[Verdict]:
        workspace = self.workspace
        warnings, model = tuple(workspace.warnings), workspace.problem.flow_model
        verdicts = [Verdict(outside=False, warnings=warnings, flow_model=model)] * len(errors_mw)
        search = workspace.search
        outside = search.classify(errors_mw) == OUTSIDE
        if agc := workspace.agc:
            inside = np.flatnonzero(~outside)
            for row in inside[agc.overloading(errors_mw[inside])]:
                verdicts[row] = replace(verdicts[row], agc=self._agc_overload(agc, errors_mw[row]))
        for row in np.flatnonzero(outside):
            error_mw = errors_mw[row]
            facet = search.boundary_of(error_mw)
            if facet is None:
                # Within rounding of the tolerance, two proofs can disagree; outside prevails.
                crossed = crossings(search.facets, errors_mw[[row]])
                facet = search.facets[int(crossed.argmax())]
            verdicts[row] = Verdict(
                outside=True,
                violation_mw=round(search.violation_mw(error_mw), 6),
                boundary=workspace.boundary(facet),
                advice=advise(workspace.problem, find_remedy(search.constraints, error_mw)),
                warnings=warnings,
                flow_model=model,
            )
        return verdicts

    def _agc_overload(self, agc: Agc, error_mw: Floats) -> AgcOverload | None:
        problem, (keys, over_mw) = self.workspace.problem, agc.overloads(error_mw)
        if not len(keys):
            return None
        agc_mw = agc.moves_mw(error_mw[None])[:, 0]
        cure_mw = least_moves(self.workspace.search.constraints, problem.controls, error_mw, agc_mw)
        return agc_overload(problem, keys, over_mw, agc_mw, cure_mw)


def _shares(injections: UncertainInjections, moving: Bools) -> Floats:
    """By scheduled output or, where that is all 0, equal."""
    weights = injections.scheduled_mw.clip(0) * moving
    weights = weights if weights.any() else moving.astype(float)
    return np.asarray(weights / weights.sum())


def _ac_redispatch(problem: AcProblem, found: AcMoves, error_mw: Floats) -> Redispatch:
    if found.flow_mw is None:
        flows = flows_after(problem, found.moves_mw, error_mw)
    else:
        flows = described(problem, found.flow_mw)
    moves = moves_of(problem, found.moves_mw)
    return Redispatch(moves=moves, flows=flows, flow_model="ac", note=doubt_about(found))


class Checkers:
    """Makes the checkers of one network, on any thread. `budget_mb` bounds what each may need."""

    def __init__(
        self,
        network: Network,
        mismatch_limit: float,
        budget_mb: float = np.inf,
        timed: Timed = nullcontext,
        *,
        ac: bool = False,
    ) -> None:
        self._grid = Grid(network)
        self._power_flows = PowerFlows(self._grid) if ac else None
        self.flow_count = len(network.branches) * (COMPONENTS if ac else 1)
        self._mismatch_limit, self._budget_mb, self._timed = mismatch_limit, budget_mb, timed
        self._factors: dict[frozenset[int], Factors] = {}

    def require_data(self) -> None:
        """Raises an InputError if the network lacks what its flows need."""
        if self._power_flows:
            _ = self._power_flows.equipment

    def of(self, base_point: BasePoint) -> Checker:
        """Quick, as the costly parts are built when first used. Raises an InputError."""
        return Checker(self.workspace(base_point), self._timed)

    def workspace(self, base_point: BasePoint) -> Workspace:
        placement = place(self._grid, base_point)
        known = self._factors.get(placement.outages)
        factors = known or Factors(self._grid, placement.outages)
        given = base_point, placement, factors, self._mismatch_limit
        problem = AcProblem(*given, self._power_flows) if self._power_flows else Problem(*given)
        workspace = Workspace(problem, factors_reused=known is not None)
        if (needed_mb := workspace.approximate_bytes / 1e6) > self._budget_mb:
            field = "contingencies" if placement.contingencies else "plants"
            reason = (
                f"would need about {needed_mb:,.0f} MB of memory, and --memory-budget is "
                f"{self._budget_mb:,.0f} MB; list fewer, or raise the budget"
            )
            raise InputError.of(field, reason)
        # Replaced whole, so that another thread may read it meanwhile.
        others = [each for each in self._factors.items() if each[0] != placement.outages]
        self._factors = dict([(placement.outages, factors), *others][:_TOPOLOGIES_KEPT])
        return workspace

    def fitting(self, checkers: Sequence[Checker]) -> int:
        """How many of these, from the first on, fit in the budget together."""
        return Workspace.fitting([each.workspace for each in checkers], 1e6 * self._budget_mb)
