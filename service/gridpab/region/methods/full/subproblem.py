"""The max-min subproblem of adaptive constraint generation, as a MILP for one face.

    max over the face's corners   min over the region   the total slack of the corner's rows

The region lies within the polytope, so this is 0 exactly when every corner is dispatchable.
Binaries z choose the rows of a corner x. The inner LP is replaced by its dual, the u of (8), for
which z only sets the right-hand side: so no multiplier needs a big M, and the M on each row's slack
comes from the face's own extent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats, Ints
from gridpab.backends import cbc
from gridpab.deadline import expired
from gridpab.model.effects import LimitRows
from gridpab.region.methods.full.outer import FaceBox, Outer
from gridpab.region.program import AffineProgram

# A corner that lies no farther than this beyond the region counts as dispatchable.
CUT_MW = 1e-5
# Rounding must not make a true corner infeasible. A false one is only looked at and cleared.
_GIVE = 1e-6
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Face:
    """The face on `row`. It lies within `box`, which is flat, and `neighbours` are its sides."""

    row: int
    box: FaceBox
    neighbours: Ints


class LimitSieve(AffineProgram):
    """Finds the few limits that imply all the others, so that u stays short under N-1 too."""

    def needed(self, deadline: float | None) -> LimitRows | None:
        """Once a limit's largest use has been found, the limits added on the way imply it."""
        constraints = self.constraints
        idle, errors = np.zeros(constraints.lever_count), np.eye(constraints.error_count)
        ends_mw = np.array([self._farthest(idle, axis) for axis in (*errors, *-errors)])
        keys = constraints.reachable(ends_mw.min(axis=0), ends_mw.max(axis=0))
        for start in range(0, len(keys), _ROWS_AT_ONCE):
            rows = constraints.rows(keys[start : start + _ROWS_AT_ONCE])
            for on_levers, on_errors in zip(rows.levers, rows.errors, strict=True):
                if expired(deadline):
                    return None
                self._farthest(on_levers, on_errors)
        return constraints.rows(self.keys)

    def _farthest(self, on_levers: Floats, on_errors: Floats) -> Floats:
        cost = -np.append(on_levers, on_errors @ self.axes)
        self._highs.set_costs(np.arange(len(cost)), cost)
        return self.solve_feasible().error_mw


class Subproblem:
    def __init__(self, sieve: LimitSieve, rows: LimitRows, outer: Outer) -> None:
        self._outer, constraints = outer, sieve.constraints
        moves = constraints.upper_mw > constraints.lower_mw
        # The dual's columns: limits, balances both ways, lever bounds, and the sides of the box.
        errors = np.vstack([rows.errors, constraints.error_balance, -constraints.error_balance])
        levers = np.vstack([rows.levers, constraints.lever_balance, -constraints.lever_balance])
        headroom_mw = np.r_[rows.headroom_mw, constraints.deficit_mw, -constraints.deficit_mw]
        bounds, sides = np.eye(moves.sum()), np.eye(outer.dimension)
        self._dual = sparse.block_array(
            [
                [(errors @ sieve.axes).T, None, np.c_[sides, -sides]],
                [levers[:, moves].T, np.c_[bounds, -bounds], None],
            ],
            format="csr",
        )
        self._dual_cost_mw = np.concatenate(
            [
                headroom_mw - errors @ sieve.origin_mw,
                constraints.upper_mw[moves],
                -constraints.lower_mw[moves],
                np.full(2 * outer.dimension, outer.half_width_mw),
            ]
        )

    def worst_corner(
        self, face: Face, candidates: Ints, cleared: Bools, deadline: float | None
    ) -> tuple[Bools | None, bool]:
        """The candidates that make the worst corner or, failing that, whether none is outside.

        `cleared` (corners x candidates) holds the rows of corners known to be dispatchable.
        """
        outer, count = self._outer, len(candidates)
        others = outer.dimension - 1

        def in_box(rows: Ints) -> tuple[Floats, Floats]:
            """Rows over the box's own s, scaled so that tolerances mean the same on every face."""
            normals = outer.normals[rows] @ face.box.edges_mw
            size = np.maximum(np.abs(normals).sum(axis=1), 1.0)
            free_mw = outer.limits_mw[rows] - outer.normals[rows] @ face.box.corner_mw
            return normals / size[:, None], free_mw / size

        within, within_limit = in_box(face.neighbours)
        on, on_limit = in_box(candidates)
        big_m = np.maximum(on_limit - np.minimum(on, 0).sum(axis=1), 0)
        normals = np.zeros((self._dual.shape[0], count + 1))
        normals[: outer.dimension] = outer.normals[np.append(candidates, face.row)].T
        limits_mw, own_mw = outer.limits_mw[candidates], outer.limits_mw[face.row]
        slack_mw = [None, limits_mw[None], -self._dual_cost_mw[None]]

        blocks = [
            ([within, None, None], -np.inf, within_limit + _GIVE),
            ([on, -np.diag(big_m), None], on_limit - big_m - _GIVE, np.inf),
            ([None, np.ones((1, count)), None], others, others),
            ([None, cleared.astype(float), None], -np.inf, others - 1),
            ([None, -normals[:, :-1], self._dual], normals[:, -1], normals[:, -1]),
            (slack_mw, CUT_MW - own_mw, np.inf),
        ]
        heights = [next(part for part in row if part is not None).shape[0] for row, _, _ in blocks]
        row_lower, row_upper = (
            np.concatenate([np.full(n, b[side]) for n, b in zip(heights, blocks, strict=True)])
            for side in (1, 2)
        )
        widths = others, count, len(self._dual_cost_mw)
        outcome = cbc.minimise(
            cost=np.concatenate([np.zeros(others), -limits_mw, self._dual_cost_mw]),
            matrix=sparse.block_array([row for row, _, _ in blocks]),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=0,
            upper=np.repeat([1, 1, np.inf], widths),
            integer=np.repeat([False, True, False], widths),
            deadline=deadline,
            plain=True,
        )
        # The caller checks the corner itself, so one that is a little off serves as well.
        values = outcome.refused if outcome.solution is None else outcome.solution
        if values is None:
            return None, outcome.proven
        chosen = values[others : others + count] > 0.5
        return None if cleared[:, chosen].all(axis=1).any() else chosen, False
