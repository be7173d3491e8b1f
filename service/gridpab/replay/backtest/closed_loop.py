"""Follows each interval's plan, and sets the reserve bought against a fixed requirement."""

from dataclasses import dataclass, replace

import numpy as np

from gridpab.analysis.plan.offers import Offers
from gridpab.analysis.plan.top_up import TopUp
from gridpab.analysis.risk.forecaster import Forecaster
from gridpab.arrays import Floats
from gridpab.messages.base_point import BasePoint
from gridpab.messages.plan import Plan
from gridpab.replay.backtest.records import FollowedPlan, JudgedInterval
from gridpab.solver.solver import Solver


class HindsightSolver(Solver):
    def forecast_with(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster

    def move_on(self) -> None:
        """No interval comes back, so only the newest is kept, for the next to start from."""
        self._workspaces = [each for each in self._workspaces if each.solved][:1]

    def followed(self, base_point: BasePoint, plan: Plan, live_mw: Floats) -> FollowedPlan:
        """With the fewest MW that would have served each live point, bought at the best units."""
        problem = self._workspace(base_point).problem
        offers = Offers.of(problem)
        top_up = TopUp(problem.constraints, replace(offers, price=np.ones(len(offers.price))))
        ways, needed_mw = np.c_[offers.upward, ~offers.upward], np.full((len(live_mw), 2), np.inf)
        for row, error_mw in enumerate(live_mw):
            if served := top_up.serve(0 * offers.most_mw, error_mw):
                needed_mw[row] = served[0] @ ways
        units = slice(len(base_point.units))
        held_mw = np.array([problem.controls.up_mw[units], problem.controls.down_mw[units]])
        bought_mw = [
            sum(each.mw for each in plan.purchases if each.direction == way)
            for way in ("up", "down")
        ]
        return FollowedPlan(
            plan.cost,
            plan.probability,
            plan.reached,
            np.array(bought_mw, dtype=float),
            held_mw.sum(axis=1),
            offers.most_mw @ ways,
            needed_mw.round(6),
        )


@dataclass(frozen=True)
class ClosedLoop:
    """Totals over the planned intervals. MW bought are means, upward and downward together.

    `unavoidable` counts the live points that no purchase serves. `missed_in_reach` is the share
    missed in the intervals whose plan reached the target.
    """

    target: float
    intervals: int
    out_of_reach: int
    live_points: int
    predicted: float
    misses: int
    unavoidable: int
    missed_in_reach: float | None
    mean_cost: float
    bought_mw: float
    fixed_up_mw: float
    fixed_down_mw: float
    fixed_misses: int
    fixed_bought_mw: float

    @property
    def saving(self) -> float | None:
        return 1 - self.bought_mw / self.fixed_bought_mw if self.fixed_bought_mw else None


def closed_loop(records: list[JudgedInterval], target: float) -> ClosedLoop | None:
    """None unless some planned interval has a live point."""
    planned = [(each, each.plan) for each in records if each.plan and each.live_points]
    if not planned:
        return None
    plans = [plan for _, plan in planned]
    points, misses = np.transpose([(r.live_points, len(r.violations)) for r, _ in planned])
    reached = np.array([each.reached for each in plans])
    held_mw = np.array([each.held_mw for each in plans])
    offered_mw = np.array([each.offered_mw for each in plans])
    needed_mw = np.vstack([(p.needed_mw + p.held_mw) * (p.needed_mw > 0) for p in plans])
    fixed_mw, fixed_bought_mw = _best_fixed(needed_mw, held_mw, offered_mw, int(misses.sum()))
    return ClosedLoop(
        target=target,
        intervals=len(plans),
        out_of_reach=int((~reached).sum()),
        live_points=int(points.sum()),
        predicted=float(points @ [each.probability for each in plans]),
        misses=int(misses.sum()),
        unavoidable=int(np.isinf(needed_mw[:, 0]).sum()),
        missed_in_reach=float(misses @ reached / (points @ reached)) if reached.any() else None,
        mean_cost=float(np.mean([each.cost for each in plans])),
        bought_mw=float(np.mean([each.bought_mw.sum() for each in plans])),
        fixed_up_mw=float(fixed_mw[0]),
        fixed_down_mw=float(fixed_mw[1]),
        fixed_misses=int((needed_mw > fixed_mw).any(axis=1).sum()),
        fixed_bought_mw=fixed_bought_mw,
    )


def _best_fixed(
    needed_mw: Floats, held_mw: Floats, offered_mw: Floats, most_misses: int
) -> tuple[Floats, float]:
    """The totals to hold, up and down, that buy least and miss no more; and the mean bought."""
    servable = np.isfinite(needed_mw[:, 0])
    spare = max(most_misses - int((~servable).sum()), 0)
    # Rows of zeros stand for holding nothing, however many points may be missed.
    needed_mw = np.vstack([needed_mw[servable], np.zeros((spare + 1, 2))])
    up_mw, down_mw = needed_mw[np.argsort(-needed_mw[:, 0])].T
    candidates = [
        np.array([up_mw[short], -np.partition(-down_mw[short:], spare - short)[spare - short]])
        for short in range(spare + 1)
    ]
    bought_mw = [np.clip(each - held_mw, 0, offered_mw).sum(axis=1).mean() for each in candidates]
    return candidates[int(np.argmin(bought_mw))], float(min(bought_mw))
