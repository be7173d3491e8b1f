"""Rays from the centre to many points at once, by a compiled simplex over the watched limits.

The simplex is not trusted. The end of each ray is checked against the reserves, the balances and
every limit. Each facet is made from its multipliers, which gives a valid one whatever they are.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.kernels.library import call
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, ROUNDING_MW
from gridpab.region.carry_over import Contact
from gridpab.region.centre.point import Centre
from gridpab.region.watchlist import Watchlist

# As kernels/rays.c has them.
_WAITING, _SERVED, _STOPPED, _SHADED, _FAILED = range(5)
_MOST_STOPPED = 64
# About 30 ms, so that deadlines hold.
_MOST_WORK = 150_000_000
_MOST_CELLS = 200_000
_LEARNT_FROM_A_POINT, _LEARNT_FROM_FEW = 8, 60
# A facet touches the region if it passes this near to a dispatch that was checked.
_TOUCHING_MW = OUTSIDE_MW


class Volley(NamedTuple):
    """What became of some rows. One that it does not name is to be tried again.

    Each of the `stopped` has one of the `contacts`. The `failed` need another solver.
    """

    inside: Ints
    stopped: Ints
    contacts: list[Contact]
    failed: Ints
    tried: int

    @property
    def settled(self) -> int:
        return len(self.inside) + len(self.stopped) + len(self.failed)


class Rays:
    def __init__(self, constraints: Constraints, centre: Centre, watchlist: Watchlist) -> None:
        self._constraints, self._watchlist = constraints, watchlist
        self._origin_mw = np.concatenate([centre.redispatch_mw, centre.error_mw])
        range_mw = constraints.upper_mw - constraints.lower_mw
        self._movable = np.flatnonzero(range_mw > 0)
        self._island = constraints.supplied_island[self._movable]
        # Large levers move first, so that few need to.
        self._cost = np.sqrt(range_mw.max(initial=0) / range_mw[self._movable])
        self._usual_mw = np.zeros(len(self._movable))
        self._keys: Ints | None = None

    def shoot(self, errors_mw: Floats, rows: Ints, most: int) -> Volley:
        """Tries `most` of these rows at most, in order. The limits that they break are watched."""
        constraints, keys = self._constraints, self._watchlist.keys
        outcomes, ends_mw, multipliers, tried = self._follow(errors_mw, rows, most)
        at = ((outcomes == _SERVED) | (outcomes == _STOPPED)).nonzero()[0]
        ended, ends_mw, is_stopped = rows[at], ends_mw[: len(at)], outcomes[at] == _STOPPED
        levers = constraints.lever_count
        ends_mw[~is_stopped, levers:] = errors_mw.take(ended[~is_stopped], axis=0)
        holds = _keep_reserves(constraints, ends_mw)
        failed = [rows[outcomes == _FAILED], ended[~holds]]
        most_learnt = max(_LEARNT_FROM_A_POINT, _LEARNT_FROM_FEW // (tried or 1))
        broken = constraints.breaches(ends_mw, most_learnt)
        if len(breaking := (holds & (broken[:, 0] >= 0)).nonzero()[0]):
            holds[breaking] = False
            failed.append(ended[breaking[~self._watchlist.learn(broken[breaking])]])
        stopped, contacts = (holds & is_stopped).nonzero()[0], []
        if len(stopped):
            islands = constraints.island_count
            kept = multipliers[holds[is_stopped].nonzero()[0]]
            facets = constraints.combine_each(keys, kept[:, islands:], kept[:, :islands])
            moves_mw, on_facet_mw = ends_mw[stopped, :levers], ends_mw[stopped, levers:]
            contacts = list(map(Contact, facets, moves_mw, on_facet_mw))
            touches = np.array([each.facet.excess_mw(each.error_mw) for each in contacts])
            touches = touches > -_TOUCHING_MW
            failed.append(ended[stopped[~touches]])
            stopped, contacts = stopped[touches], list(compress(contacts, touches))
        inside = ended[holds & ~is_stopped]
        return Volley(inside, ended[stopped], contacts, np.concatenate(failed), tried)

    def _follow(
        self, errors_mw: Floats, rows: Ints, most: int
    ) -> tuple[np.ndarray, Floats, Floats, int]:
        constraints = self._constraints
        if self._keys is not self._watchlist.keys:
            self._keys, islands = self._watchlist.keys, constraints.island_count
            limits = constraints.rows(self._keys)
            self._matrix = np.concatenate([constraints.balance, limits.matrix])
            # The origin is taken to be exactly feasible, whatever rounding has left.
            self._room_mw = np.zeros(len(self._matrix))
            used_mw = self._matrix[islands:] @ self._origin_mw
            np.maximum(limits.headroom_mw - used_mw, 0, out=self._room_mw[islands:])
        most = min(most, len(rows), 1 + _MOST_CELLS // len(self._origin_mw))
        outcomes = np.zeros(len(rows), dtype=np.int8)
        ends_mw = np.empty((most, len(self._origin_mw)))
        multipliers = np.empty((min(most, _MOST_STOPPED), len(self._matrix)))
        tried = call(
            "follow_rays",
            rows=len(self._matrix),
            balances=constraints.island_count,
            levers=constraints.lever_count,
            errors=constraints.error_count,
            matrix=self._matrix,
            room_mw=self._room_mw,
            origin_mw=self._origin_mw,
            lower_mw=constraints.lower_mw,
            upper_mw=constraints.upper_mw,
            columns=len(self._movable),
            movable=self._movable,
            island=self._island,
            cost=self._cost,
            usual_mw=self._usual_mw,
            all_points=len(errors_mw),
            errors_mw=errors_mw,
            points=len(rows),
            chosen=rows,
            most_solved=most,
            most_stopped=len(multipliers),
            most_work=_MOST_WORK,
            outcomes=outcomes,
            ends_mw=ends_mw,
            multipliers=multipliers,
        )
        return outcomes, ends_mw, multipliers, tried


def _keep_reserves(constraints: Constraints, points_mw: Floats) -> Bools:
    """Draws each row's levers within their bounds. True where it then keeps the balances."""
    balanced = np.empty(len(points_mw), dtype=bool)
    call(
        "keep_reserves",
        points=len(points_mw),
        levers=constraints.lever_count,
        inputs=points_mw.shape[1],
        islands=constraints.island_count,
        lower_mw=constraints.lower_mw,
        upper_mw=constraints.upper_mw,
        balance=constraints.balance,
        deficit_mw=constraints.deficit_mw,
        rounding_mw=ROUNDING_MW,
        points_mw=points_mw,
        balanced=balanced,
    )
    return balanced
