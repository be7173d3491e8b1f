"""One plan: sorts the points, has the purchase chosen, and judges it as a new base point."""

import math
import time
from collections.abc import Callable

import numpy as np

from gridpab.analysis.plan.offers import Offers
from gridpab.analysis.plan.planner import cheapest
from gridpab.arrays import Bools, Floats
from gridpab.deadline import expired
from gridpab.errors import InputError, SolveError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.plan import BlockingLimit, Obstacle, Plan, Purchase
from gridpab.region.search import OUTSIDE
from gridpab.solver.risk import likely_boundaries
from gridpab.solver.types import PlanResult
from gridpab.solver.workspace import Workspace

_MOST_OBSTACLES = 5
_DIGITS = 9


def check_target(target: float, field: str = "risk") -> None:
    if not 0 <= target <= 1:
        raise InputError.of(field, f"must be a share between 0 and 1, such as 0.01, not {target}")


def make_plan(
    workspace: Workspace,
    new_workspace: Callable[[BasePoint], Workspace],
    errors_mw: Floats,
    target: float,
    deadline: float | None,
    note: str | None,
) -> PlanResult:
    """No deadline stops the three passes over the points: a plan needs them in order to hold."""
    started, problem, total = time.monotonic(), workspace.problem, len(errors_mw)
    offers = Offers.of(problem)
    # The product may round either way, and the share is what counts.
    allowed = math.floor(target * total) + 1
    while allowed / total > target:
        allowed -= 1
    outside_mw = errors_mw[_outside(workspace, errors_mw)]
    bought_mw, least_cost, complete = 0 * offers.most_mw, 0.0, True
    base_point, left = problem.base_point, len(outside_mw)
    obstacles: list[Obstacle] = []
    if left > allowed:
        full = new_workspace(offers.base_point_with(offers.most_mw, base_point))
        lost = _outside(full, outside_mw)
        # The recheck takes about as long as the slower of the passes so far.
        stop = None if deadline is None else deadline - (time.monotonic() - started)
        allowance = max(allowed - int(lost.sum()), 0)
        # Its limits are eased where the base point's rounding leaves no room for any purchase.
        constraints = full.search.constraints.with_levers(problem.constraints.levers)
        bought_mw, least_cost = cheapest(
            constraints, workspace.search, offers, outside_mw[~lost], allowance, stop
        )
        complete = not (bought_mw.any() and expired(stop))
        base_point = offers.base_point_with(bought_mw, base_point)
        left = int(_outside(new_workspace(base_point), errors_mw).sum())
        if left > allowed:
            obstacles = _obstacles(full, outside_mw[lost], total)
        if left > max(allowed, lost.sum()):
            # Some point is inside only by the tolerance, and only with everything bought.
            bought_mw, base_point = offers.most_mw, full.problem.base_point
            if (left := int(_outside(full, errors_mw).sum())) > max(allowed, lost.sum()):
                raise SolveError("more reserve left more points outside")
    cost = float(offers.price @ bought_mw)
    plan = Plan(
        target=target,
        flow_model=problem.flow_model,
        reached=left <= allowed,
        probability_before=len(outside_mw) / total,
        probability=left / total,
        points=total,
        cost=round(cost, _DIGITS),
        gap=round(max(1 - least_cost / cost, 0), 6) if cost else 0.0,
        complete=complete,
        purchases=_purchases(base_point, offers, bought_mw),
        obstacles=obstacles if left > allowed else [],
        note=note,
    )
    return PlanResult(plan, base_point, tuple(workspace.warnings))


def _outside(workspace: Workspace, errors_mw: Floats) -> Bools:
    return np.asarray(workspace.search.classify(errors_mw) == OUTSIDE)


def _purchases(base_point: BasePoint, offers: Offers, bought_mw: Floats) -> list[Purchase]:
    return [
        Purchase(
            unit=base_point.units[offers.unit[at]].id,
            direction="up" if offers.upward[at] else "down",
            mw=round(bought_mw[at], _DIGITS),
            cost=round(bought_mw[at] * offers.price[at], _DIGITS),
        )
        for at in np.argsort(-bought_mw, kind="stable")[: np.count_nonzero(bought_mw)]
    ]


def _obstacles(full: Workspace, lost_mw: Floats, total: int) -> list[Obstacle]:
    return [
        Obstacle(
            cause=boundary.cause,
            probability=boundary.probability,
            limits=[
                BlockingLimit(**vars(each)) for each in boundary.limits if each.kind != "reserve"
            ],
        )
        for boundary in likely_boundaries(full, lost_mw, total)[:_MOST_OBSTACLES]
    ]
