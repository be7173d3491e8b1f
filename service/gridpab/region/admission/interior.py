"""The analytic centre of the watched limits: the dispatch that is farthest from all at once.

How much room each limit has there shows the shape of the set of redispatches, however thin.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gridpab.arrays import Floats

# Every bound is widened by this, so that one without any room still has a centre.
WIDENED_MW = 1e-5
# How firmly the errors are held to their middle, in units of their spread.
_PULL = 100.0
_MOST_STEPS = 30
_SHORT_OF_THE_BOUND = 0.95
_NEAR_ENOUGH = 0.7


@dataclass(frozen=True)
class Polytope:
    """0 <= x <= `size_mw`, and `matrix` @ (x, then the errors) <= `most_mw`.

    The rows after the first `limits` are balances, and hold exactly. `weight` says how much each
    x counts, against 1 for a limit.
    """

    matrix: Floats
    most_mw: Floats
    limits: int
    size_mw: Floats
    weight: Floats


@dataclass(frozen=True)
class Interior:
    """`room_mw` is by limit and counts `WIDENED_MW`."""

    moves_mw: Floats
    error_mw: Floats
    room_mw: Floats


def analytic_centre(polytope: Polytope, typical_mw: Floats) -> Interior:
    """By primal-dual Newton steps from a start that need not be feasible. The errors stay near
    the middle of the rows of `typical_mw`.

    The result is only a guide, so the last step's is returned whether or not it has converged.
    """
    matrix, count, size = polytope.matrix, polytope.limits, len(polytope.size_mw)
    most_mw = polytope.most_mw + WIDENED_MW * (np.arange(len(matrix)) < count)
    # Quantiles, since one wild point would carry a mean away.
    ranks = [len(typical_mw) * sixths // 6 for sixths in (1, 3, 5)]
    low_mw, middle_mw, high_mw = np.sort(typical_mw, axis=0)[ranks]
    pull, half_mw = _PULL / ((high_mw - low_mw) ** 2 / 4 + 1e-6), polytope.size_mw / 2
    point = np.append(half_mw, middle_mw)
    first_room_mw = np.linalg.norm(matrix[:count, :size] * half_mw, axis=1) / 2 + 0.01
    # The room of each limit, lower bound and upper bound, and the price of each.
    room = np.maximum(most_mw[:count] - matrix[:count] @ point, first_room_mw)
    room = np.concatenate([room, half_mw + WIDENED_MW, half_mw + WIDENED_MW])
    weight = np.concatenate([np.ones(count), polytope.weight, polytope.weight])
    price, diagonal = weight / room, np.arange(count)
    multipliers = np.append(price[:count], np.zeros(len(matrix) - count))
    lower, upper = slice(count, count + size), slice(count + size, None)
    for _ in range(_MOST_STEPS):
        stiffness, barrier = price / room, weight / room
        root = np.append(stiffness[lower] + stiffness[upper], pull) ** -0.5
        slope = np.append(barrier[upper] - barrier[lower], pull * (point[size:] - middle_mw))
        slope = (slope + multipliers @ matrix) * root
        scaled = matrix * root
        wanted = matrix @ point - most_mw - scaled @ slope
        wanted[:count] += 1 / price[:count]
        system = scaled @ scaled.T
        system[diagonal, diagonal] += 1 / stiffness[:count]
        system.flat[:: len(system) + 1] *= 1 + 1e-13
        system.flat[:: len(system) + 1] += 1e-18
        _, change, failed = lapack.dposv(system.T, wanted, overwrite_a=True)
        if failed:
            break
        step = -(slope + change @ scaled) * root
        freed = 1 / price[:count] - room[:count] - change[:count] / stiffness[:count]
        freed = np.concatenate([freed, step[:size], -step[:size]])
        dearer = barrier - price - stiffness * freed
        growth = freed / room
        primal = _SHORT_OF_THE_BOUND / max(-growth.min(initial=0), _SHORT_OF_THE_BOUND)
        dual = _SHORT_OF_THE_BOUND / max(-(dearer / price).min(initial=0), _SHORT_OF_THE_BOUND)
        point += primal * step
        room += primal * freed
        price += dual * dearer
        multipliers += dual * change
        if np.abs(growth).max(initial=0) < _NEAR_ENOUGH:
            break
    return Interior(point[:size], point[size:], room[:count])
