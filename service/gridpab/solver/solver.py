"""The solver that commands, workers and users call."""

import time
from concurrent.futures import Executor
from dataclasses import replace

from gridpab.analysis.risk.forecaster import Forecaster, Outlook
from gridpab.analysis.risk.observations import observations_of
from gridpab.arrays import Bools, Floats
from gridpab.deadline import OutOfTime, ending_at
from gridpab.errors import InputError
from gridpab.explain.flows import flows_at_base
from gridpab.explain.notes import worded
from gridpab.grid.ac.power_flow import newton_method
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Risk, Timing
from gridpab.messages.flows import BranchFlow, Redispatch
from gridpab.messages.network import Network
from gridpab.model.points import AnyPoints, PointSet, as_checked_rows, as_one_point
from gridpab.solver.boundary_set import find_boundaries
from gridpab.solver.checker import Checker, Checkers
from gridpab.solver.plan import check_target, make_plan
from gridpab.solver.risk import risk_of
from gridpab.solver.types import (
    DEFAULT_MISMATCH_LIMIT,
    Margin,
    Options,
    PlanResult,
    Result,
    Verdict,
)
from gridpab.solver.unprepared import nothing_known
from gridpab.solver.workspace import Workspace

_FEWEST_WORKSPACES_KEPT, _MOST_WORKSPACES_KEPT = 2, 40
_BYTES_KEPT = 400e6
_DEFAULTS = Options()
# Searches stop at the deadline. A step that cannot stop halfway is given up a little later, but
# never so early that a small grid goes without even its forecast's verdict.
_GRACE_S, _LEAST_TIME_S = 0.08, 1.0


class Solver:
    """Answers for one network. Use it from one thread at a time.

    It keeps factorisations, facets and verdicts between calls, so a call that differs little from
    an earlier one costs little. Errors are rows of MW, in the order of the base point's plants
    and then its uncertain loads, or a table with their ids as its column names.

    `ac` says which flows every answer has. Without it they are DC, but for a solve whose options
    ask for AC; after such a solve, the calls that have no options refuse to guess.
    """

    def __init__(
        self,
        network: Network,
        *,
        mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
        ac: bool | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError.of("network", _wrong_type(network, "Network", "read_network"))
        if not 0 <= mismatch_limit <= 1:
            raise InputError.of("mismatch_limit", "must be a share of load between 0 and 1")
        if ac:
            newton_method()
        started = time.monotonic()
        self._checkers = Checkers(network, mismatch_limit, ac=bool(ac))
        self._checkers.require_data()
        self._ac, self._network, self._mismatch_limit = ac, network, mismatch_limit
        self._for_ac: Solver | None = None
        # Set-up counts towards the first solve's time.
        self._unreported_s = time.monotonic() - started
        self._workspaces: list[Workspace] = []
        self._forecaster = Forecaster()

    def validate(self, base_point: BasePoint) -> None:
        """Raises an InputError with all that stops this base point being used on the network."""
        started = time.monotonic()
        self._workspace(base_point)
        if self._unreported_s:
            self._unreported_s += time.monotonic() - started

    def solve(
        self,
        base_point: BasePoint,
        errors_mw: AnyPoints,
        options: Options = _DEFAULTS,
        *,
        live: Bools | None = None,
        capped: AnyPoints | None = None,
        pinned_mw: AnyPoints | None = None,
        executor: Executor | None = None,
    ) -> Result:
        """The boundary set for a window of errors, oldest first.

        Rows marked `live` are not clipped to capacities or caps. The boundary that `check`
        gives for each row of `pinned_mw` is kept in the set. `executor` runs the `parts`.
        `capped` marks each error that was measured with its plant at a cap.
        Errors with times also give the set its `risk`.
        """
        if options.ac and self._ac is None:
            limit = self._mismatch_limit
            self._for_ac = self._for_ac or Solver(self._network, mismatch_limit=limit, ac=True)
            return self._for_ac.solve(
                base_point,
                errors_mw,
                options,
                live=live,
                capped=capped,
                pinned_mw=pinned_mw,
                executor=executor,
            )
        if options.ac not in (None, bool(self._ac)):
            raise InputError.of(
                "ac", f"is {options.ac} in the options, but {self._ac} in the Solver"
            )
        started, self._unreported_s = time.monotonic() - self._unreported_s, 0.0
        workspace = self._workspace(base_point, has_options=True)
        points = PointSet.of(base_point, errors_mw, live, capped)
        pinned_mw = as_checked_rows(base_point, [] if pinned_mw is None else pinned_mw)
        earlier = next((each for each in self._workspaces if each.solved), None)
        if earlier and not workspace.solved:
            workspace.window.follow(earlier.window)
        workspace.window.move_to(points)
        deadline = None if options.deadline_s is None else started + options.deadline_s
        with ending_at(deadline and max(deadline, started + _LEAST_TIME_S) + _GRACE_S):
            try:
                if earlier and not workspace.solved:
                    workspace.inherit(earlier)
                result = find_boundaries(workspace, pinned_mw, options, executor, started)
            except OutOfTime:
                return nothing_known(workspace, options, started)
            solved = time.monotonic()
            if not (options.risk and (outlook := self._outlook(workspace, errors_mw, deadline))):
                return result
            found, risk = result.boundary_set, risk_of(workspace, outlook, deadline)
        timing = Timing(solve_s=found.timing.solve_s + time.monotonic() - solved)
        return replace(
            result, boundary_set=found.model_copy(update={"risk": risk, "timing": timing})
        )

    def risk(
        self, base_point: BasePoint, points: AnyPoints, *, deadline_s: float | None = None
    ) -> Risk | None:
        """The chance that this interval's point will be outside: the share of `likely_points`.

        `points` are `Observations`, or a table with times. For points without times it is None.
        """
        deadline = _deadline(deadline_s)
        workspace = self._workspace(base_point)
        outlook = self._outlook(workspace, points, deadline)
        return None if outlook is None else risk_of(workspace, outlook, deadline)

    def likely_points(self, base_point: BasePoint, points: AnyPoints) -> Floats | None:
        """Equally likely errors for this interval, within capacity; None without times."""
        outlook = self._outlook(self._workspace(base_point), points, None)
        return None if outlook is None else outlook.errors_mw

    def plan(
        self,
        base_point: BasePoint,
        points: AnyPoints,
        risk: float,
        *,
        deadline_s: float | None = None,
    ) -> PlanResult:
        """The cheapest purchase from the units' offers that leaves a share of `risk` outside.

        The share is of the `likely_points` or, for points without times, of those given.
        """
        check_target(risk)
        deadline = _deadline(deadline_s)
        workspace = self._workspace(base_point)
        if outlook := self._outlook(workspace, points, None):
            errors_mw, note = outlook.errors_mw, worded(outlook.notes)
        else:
            given_mw = as_checked_rows(base_point, points)
            errors_mw, note = workspace.problem.injections.clipped(given_mw), None
        if not len(errors_mw):
            raise InputError.of("odps", f"has no point to plan for. {note or ''}".strip())
        return make_plan(workspace, self._checkers.workspace, errors_mw, risk, deadline, note)

    def check(self, base_point: BasePoint, errors_mw: AnyPoints) -> list[Verdict]:
        """The exact verdict on each row, unclipped and whatever any boundary set says."""
        return Checker(self._workspace(base_point)).check(as_checked_rows(base_point, errors_mw))

    def margin(self, base_point: BasePoint, error_mw: AnyPoints) -> Margin:
        """How far the plants' total output can rise and fall from this point; 0 if outside."""
        return Checker(self._workspace(base_point)).margin(as_one_point(base_point, error_mw))

    def flows(self, base_point: BasePoint) -> list[BranchFlow]:
        """The flow and loading of each branch in service, at the base point."""
        return flows_at_base(self._workspace(base_point).problem)

    def redispatch(self, base_point: BasePoint, error_mw: AnyPoints) -> Redispatch | None:
        """The least moves that prove this point inside, and the flows then; None if outside."""
        return Checker(self._workspace(base_point)).redispatch(as_one_point(base_point, error_mw))

    def outline(
        self, base_point: BasePoint, origin_mw: AnyPoints, axes_mw: AnyPoints, half_width_mw: float
    ) -> Floats:
        """Corners (s, t) of the region's slice origin + s * axes[0] + t * axes[1], in a square."""
        checker = Checker(self._workspace(base_point))
        origin_mw = as_one_point(base_point, origin_mw)
        return checker.outline(origin_mw, as_checked_rows(base_point, axes_mw), half_width_mw)

    def _outlook(
        self, workspace: Workspace, points: AnyPoints, deadline: float | None
    ) -> Outlook | None:
        if (known := observations_of(points)) is None:
            return None
        problem = workspace.problem
        return self._forecaster.outlook(problem.base_point, problem.injections, known, deadline)

    def _workspace(self, base_point: BasePoint, *, has_options: bool = False) -> Workspace:
        if self._for_ac and not has_options:
            reason = (
                "this Solver has solved with Options(ac=True), but this call has no options and "
                "would answer with DC flows; make the Solver with ac=True or ac=False"
            )
            raise InputError.of("ac", reason)
        if not isinstance(base_point, BasePoint):
            reason = _wrong_type(base_point, "BasePoint", "read_base_point or BasePoint(**fields)")
            raise InputError.of("base_point", reason)
        workspace = next((each for each in self._workspaces if each.serves(base_point)), None)
        workspace = workspace or self._checkers.workspace(base_point)
        workspace.problem.base_point = base_point
        others = [each for each in self._workspaces if each is not workspace]
        # Look-ahead intervals are solved in turn, so all should stay warm while memory allows.
        fitting = Workspace.fitting([workspace, *others], _BYTES_KEPT)
        kept = min(max(fitting, _FEWEST_WORKSPACES_KEPT), _MOST_WORKSPACES_KEPT)
        self._workspaces = [workspace, *others[: kept - 1]]
        return workspace


def _deadline(deadline_s: float | None) -> float | None:
    allowed_s = Options(deadline_s=deadline_s).deadline_s
    return None if allowed_s is None else time.monotonic() + allowed_s


def _wrong_type(value: object, wanted: str, maker: str) -> str:
    return f"must be a {wanted}, not {type(value).__name__}; {maker} makes one"
