"""Room: the fewest MW that the plants must move, in all, to reach a limit.

No plant goes below zero or above what it can give. For one boundary the heaviest plants move
first, which is exact. Rays from the point look for the nearest boundary of the whole region.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridpab.arrays import Floats, Ints
from gridpab.model.capped import cap_tolerance_mw
from gridpab.model.constraints import Constraints
from gridpab.model.facet import NEGLIGIBLE, ROUNDING_MW, Facet
from gridpab.region.oracle import RayOracle

_MOST_FACETS = 400
_MOST_REFINEMENTS = 8


@dataclass(frozen=True, eq=False)
class Position:
    """Each error lies from `low_mw` to `high_mw`, which differ only where it is not known.

    From there it can fall by `fall_mw` and rise by `rise_mw`.
    """

    low_mw: Floats
    high_mw: Floats
    fall_mw: Floats
    rise_mw: Floats

    @classmethod
    def of(
        cls, error_mw: Floats, forecast_mw: Floats, highest_mw: Floats, limit_mw: Floats
    ) -> "Position":
        """An error of NaN may be anything up to `highest_mw`. A cap holds until it is ignored."""
        lowest_mw = np.where(forecast_mw >= 0, -forecast_mw, -np.inf)
        low_mw = np.where(np.isnan(error_mw), lowest_mw, error_mw)
        high_mw = np.where(np.isnan(error_mw), highest_mw, error_mw)
        obeys = forecast_mw + high_mw <= limit_mw + cap_tolerance_mw(limit_mw)
        ceiling_mw = np.where(obeys, np.minimum(highest_mw, limit_mw - forecast_mw), highest_mw)
        with np.errstate(invalid="ignore"):
            fall_mw, rise_mw = np.fmax(low_mw - lowest_mw, 0), np.fmax(ceiling_mw - high_mw, 0)
        return cls(low_mw, high_mw, fall_mw, rise_mw)

    def way_to(self, coefficients: ArrayLike, limit_mw: float) -> tuple[float, Floats]:
        """The room to a boundary, and the moves that use it up.

        Beyond the boundary it is negative, and the moves lead back. It is infinite where the plants
        cannot get there. An error that is not known counts at its worst.
        """
        weights = np.asarray(coefficients, dtype=float)
        worst_mw = np.where(weights > 0, self.high_mw, np.where(weights < 0, self.low_mw, 0))
        slack_mw = limit_mw - float(weights @ worst_mw)
        side = 1 if slack_mw >= -ROUNDING_MW else -1
        way = side * np.sign(weights)
        most_mw = np.where(way > 0, self.rise_mw, self.fall_mw)
        needed_mw = max(side * slack_mw, 0)
        moves_mw = _heaviest_first(np.abs(weights), most_mw, needed_mw, spare=side * ROUNDING_MW)
        if moves_mw is None:
            return side * math.inf, 0 * weights
        return side * float(moves_mw.sum()), way * moves_mw


def _heaviest_first(weights: Floats, most_mw: Floats, needed: float, spare: float) -> Floats | None:
    """The least moves whose weighted sum is `needed`. None unless `spare` more is possible."""
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > NEGLIGIBLE)]
    gains = np.minimum(weights[order] * most_mw[order], needed + 1)
    if gains.sum() < needed + spare:
        return None
    moves_mw = np.zeros(len(weights))
    moves_mw[order] = (needed - (gains.cumsum() - gains)).clip(0, gains) / weights[order]
    return moves_mw


class RoomSearch:
    """For one base point. It keeps the facets that it has met, and goes on where it left off."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self._facets: dict[bytes, Facet] = {}
        self._keys: Ints = np.zeros(0, dtype=np.int64)
        self._next_axis = 0

    def nearest(
        self, position: Position, hint_mw: Floats, budget_s: float
    ) -> tuple[Facet | None, float | None]:
        """For a position inside: the nearest facet found, and the room that is proven.

        `hint_mw` are moves that are known to reach a boundary. Nothing is proven if an error is
        not known, or if this thread's CPU time passes the budget.
        """
        until_s, constraints = time.thread_time() + budget_s, self._constraints
        rays = RayOracle(constraints, (position.low_mw + position.high_mw) / 2)
        if len(self._keys):
            rays.add_limits(self._keys)
        far_mw = 1 + constraints.exchange * float(
            (constraints.upper_mw - constraints.lower_mw).sum()
        )

        def shoot(direction_mw: Floats, farthest: float = 1.0) -> float:
            if not direction_mw.any():
                return 0.0
            hit = rays.shoot(direction_mw, farthest)
            if hit.facet:
                self._facets.setdefault(hit.facet.signature, hit.facet)
            return hit.reach

        for direction_mw in (position.rise_mw, -position.fall_mw, hint_mw):
            shoot(direction_mw.clip(-far_mw, far_mw))
        count, most_mw = len(hint_mw), np.append(position.rise_mw, position.fall_mw)
        axes, reach_mw = np.vstack([np.eye(count), -np.eye(count)]), np.full(2 * count, np.inf)
        is_whole = bool((position.low_mw == position.high_mw).all())
        for axis in np.roll(np.arange(2 * count), -self._next_axis).tolist():
            if time.thread_time() > until_s:
                self._next_axis, is_whole = axis, False
                break
            if most_mw[axis] > 0:
                reach_mw[axis] = shoot(axes[axis], far_mw)
        # The region is convex, so it holds every blend of the points that the rays reached.
        blend_mw = _heaviest_first(1 / reach_mw.clip(ROUNDING_MW), most_mw, 1.0, spare=0.0)
        if blend_mw is not None and blend_mw.any():
            shoot(blend_mw @ axes / blend_mw.sum(), far_mw)
        # A facet that is out of reach itself still points to a corner that may be outside.
        for each in list(self._facets.values())[:_MOST_REFINEMENTS]:
            corner_mw = np.where(each.coefficients > 0, position.rise_mw, -position.fall_mw)
            shoot(corner_mw.clip(-far_mw, far_mw))
        facet = None
        for _ in range(_MOST_REFINEMENTS):
            before, (facet, moves_mw) = facet, self._least(position)
            if facet is before:
                break
            shoot(moves_mw)
        self._keys = rays.keys
        proven_mw = math.inf if blend_mw is None else float(blend_mw.sum())
        return facet, proven_mw if is_whole else None

    def _least(self, position: Position) -> tuple[Facet | None, Floats]:
        ways = {f: position.way_to(f.coefficients, f.limit_mw) for f in self._facets.values()}
        ranked = sorted(ways, key=lambda facet: ways[facet][0])[:_MOST_FACETS]
        self._facets = {facet.signature: facet for facet in ranked}
        return (ranked[0], ways[ranked[0]][1]) if ranked else (None, 0 * position.low_mw)
