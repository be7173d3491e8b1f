"""Guesses redispatches from the analytic centre. Nothing here is trusted: see `admission`.

Like `proposer`, it is Douglas-Rachford splitting. But it measures each move and each limit by the
room that it has at the centre, which makes a thin set of redispatches round. Its first step is
linear in the errors, and that rule alone serves most points.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission.interior import WIDENED_MW, Polytope, analytic_centre
from gridpab.region.admission.pools import Pools

# With less room than this at the centre, a bound is taken to have none at any point.
_PINNED_MW = 300 * WIDENED_MW
_BALANCE_MW = ROUNDING_MW / 50
# Chosen on PGLib grids; none changes a verdict.
_LEAST_WEIGHT = 0.05
_LEVERS_TO_A_LIMIT = 3
_FIRST_MARGIN = 0.15
_MARGIN_DECAY = 0.9
_OVERSTEP = 1.5
_MOST_IDLE_STEPS = 12


class CentredProposer:
    """`typical_mw` holds rows of errors like those to come.

    `shares` are those of the centre. A move is counted from there, in units of its room.
    """

    def __init__(
        self, constraints: Constraints, pools: Pools, rows: LimitRows, typical_mw: Floats
    ) -> None:
        count = len(rows.keys)
        size_mw = pools.size_mw
        effects = pools.effects(np.vstack([rows.levers, constraints.lever_balance])) / size_mw
        errors = np.vstack([rows.errors, constraints.error_balance])
        most_mw = np.append(rows.headroom_mw - rows.levers @ pools.lower_mw, -pools.floor_mw)
        # So weighted, the pools answer an error in proportion to their sizes, as far as they can.
        weight = size_mw + _LEAST_WEIGHT * size_mw.mean()
        weight *= min(len(weight), _LEVERS_TO_A_LIMIT * (count + 1)) / weight.sum()
        polytope = Polytope(np.hstack([effects, errors]), most_mw, count, size_mw, weight)
        centre = analytic_centre(polytope, typical_mw)
        self.error_mw, below_mw = centre.error_mw, centre.moves_mw.clip(0, size_mw)
        near_mw = np.minimum(_PINNED_MW * weight, size_mw / 100)
        below_mw[below_mw < near_mw] = 0
        below_mw = np.where(below_mw > size_mw - near_mw, size_mw, below_mw)
        self.shares, above_mw = below_mw / size_mw, size_mw - below_mw
        self._free = free = np.flatnonzero(below_mw * above_mw)
        unit_mw = (below_mw * above_mw / np.hypot(below_mw, above_mw) / np.sqrt(weight))[free]
        self._share_per_move = (unit_mw / size_mw[free])[:, None]
        # A limit's level is its excess in units of its room, and so -1 at the centre. A balance
        # has one too, in so small a unit that it is as good as exact.
        balances = np.ones(len(effects) - count)
        room_mw, has_room = (
            np.append(centre.room_mw, _BALANCE_MW * balances),
            centre.room_mw > _PINNED_MW,
        )
        low = -below_mw[free] / unit_mw, np.full(count, -np.inf), -balances
        high = above_mw[free] / unit_mw, ROUNDING_MW / 2 / centre.room_mw, balances
        edge = np.sqrt(weight[free]), has_room, balances
        start = 0 * unit_mw, -1.0 * has_room, 0 * balances
        self._low, self._high, self._edge, self._start = (
            np.concatenate(parts)[:, None] for parts in (low, high, edge, start)
        )
        # The moves and levels agree where `_basis`.T @ them == `_wanted` @ (errors, 1). Rooms can
        # differ by many orders of magnitude, which the normal equations would not survive.
        rows_by_column = np.vstack([(effects[:, free] * unit_mw).T, np.diag(-room_mw)])
        self._basis, triangle = qr(rows_by_column, mode="economic", check_finite=False)
        fixed_mw = np.c_[-errors, most_mw - effects @ below_mw]
        self._wanted = solve_triangular(triangle, fixed_mw, trans="T", check_finite=False)

    def rule(self) -> Floats:
        """The first step's shares: a column for each error, and a last one for the constant."""
        state = self._basis @ self._wanted
        state[:, -1:] += self._start - self._basis @ (self._basis.T @ self._start)
        shares = np.zeros((len(self.shares), state.shape[1]))
        shares[self._free] = state[: len(self._free)] * self._share_per_move
        shares[:, -1] += self.shares
        return shares

    def propose(self, errors_mw: Floats, steps: int) -> tuple[Floats, Floats]:
        """Shares for each column of errors, and by how much they miss the limits: 0 for no miss."""
        shares = self.shares[:, None].repeat(errors_mw.shape[1], axis=1)
        wanted = self._wanted[:, :-1] @ errors_mw + self._wanted[:, -1:]
        moves, miss = self._iterate(wanted, steps)
        shares[self._free] += moves * self._share_per_move
        return shares, miss

    def _iterate(self, wanted: Floats, steps: int) -> tuple[Floats, Floats]:
        count, levers = wanted.shape[1], len(self._free)
        found, misses = np.empty((count, levers)), np.empty(count)
        left, margin, last_step = np.arange(count), _FIRST_MARGIN, min(steps, _MOST_IDLE_STEPS)
        state: Floats = np.array(self._start.repeat(count, axis=1), float)
        for step in range(steps + 1):
            push: Floats = self._basis @ (wanted - self._basis.T @ state)
            near: Floats = state + push
            miss = np.maximum(near - self._high, self._low - near).max(axis=0, initial=0)
            going = (miss > 0) & (step < last_step)
            if not going.all():
                last_step = min(steps, max(last_step, step + _MOST_IDLE_STEPS))
                done, rest = np.flatnonzero(~going), np.flatnonzero(going)
                found[left[done]], misses[left[done]] = near[:levers, done].T, miss[done]
                if not len(rest):
                    break
                left = left[rest]
                state, near, push, wanted = (
                    each.take(rest, axis=1, mode="wrap") for each in (state, near, push, wanted)
                )
            # Aiming inside the bounds ends the search; the aim tightens for points near an edge.
            push += near
            np.maximum(push, self._low + margin * self._edge, out=push)
            np.minimum(push, self._high - margin * self._edge, out=push)
            push -= near
            push *= _OVERSTEP
            state += push
            margin *= _MARGIN_DECAY
        return found.T, misses
