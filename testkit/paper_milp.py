"""The yardstick: the MILP (11)-(17) as printed, plus a separation margin, in CBC as it comes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.backends import cbc
from gridpab.model.constraints import Constraints

BIG_M = 20_000
MARGIN_MW = 0.01
_ANY_ERROR_MW = 1e6


@dataclass(frozen=True)
class Cut:
    """Inside means `normal` @ error <= `limit_mw`. `claimed` is the MILP's v."""

    normal: np.ndarray
    limit_mw: float
    claimed: int
    proven: bool

    def crossed_by(self, errors_mw):
        return errors_mw @ self.normal > self.limit_mw + MARGIN_MW / 2


def matrices(constraints: Constraints):
    """B, C and b - Ax of (7), for y = (p+, p-). The balance is two rows, and y >= 0 is in B."""
    far_mw = np.full(constraints.error_count, _ANY_ERROR_MW)
    rows = constraints.rows(constraints.reachable(-far_mw, far_mw))
    levers = np.vstack([constraints.lever_balance, -constraints.lever_balance, rows.levers])
    plants = np.vstack([constraints.error_balance, -constraints.error_balance, rows.errors])
    unit = np.eye(2 * constraints.lever_count)
    on_y = np.vstack([np.c_[levers, -levers], unit, -unit])
    on_errors = np.vstack([plants, np.zeros((2 * len(unit), constraints.error_count))])
    free_mw = np.concatenate(
        [
            constraints.deficit_mw,
            -constraints.deficit_mw,
            rows.headroom_mw,
            constraints.upper_mw,
            -constraints.lower_mw,
            np.zeros(len(unit)),
        ]
    )
    return on_y, on_errors, free_mw


def search_step(constraints, errors_mw, deadline, margin_mw=MARGIN_MW) -> Cut | None:
    """Step 2 for the points still enclosed. None when CBC has no solution to show."""
    on_y, on_errors, free_mw = matrices(constraints)
    count, duals = len(errors_mw), len(free_mw)
    sides = errors_mw @ on_errors.T - free_mw
    outcome = cbc.minimise(
        cost=np.r_[np.zeros(duals), -np.ones(count)],  # (11)
        matrix=sparse.block_array(
            [
                [on_y.T, None],  # (12)
                [sides, (BIG_M + margin_mw) * sparse.eye_array(count)],  # (16)
                [sides, BIG_M * sparse.eye_array(count)],  # (17)
            ]
        ),
        row_lower=np.repeat([0, -np.inf, 0], [on_y.shape[1], count, count]),
        row_upper=np.repeat([0, BIG_M, np.inf], [on_y.shape[1], count, count]),
        lower=np.repeat([-1, 0], [duals, count]),  # (13), (14)
        upper=np.repeat([0, 1], [duals, count]),
        integer=np.repeat([False, True], [duals, count]),
        deadline=deadline,
    )
    if outcome.solution is None:
        return None
    u, z = np.split(outcome.solution, [duals])
    return Cut(-u @ on_errors, float(-u @ free_mw), int(z.sum()), outcome.proven)


def progressive_as_printed(constraints, errors_mw, deadline) -> tuple[list[Cut], bool]:
    """Steps 1 to 3: the boundaries, and whether the search converged."""
    cuts = []
    while len(errors_mw):
        cut = search_step(constraints, errors_mw, deadline)
        if cut is None or not cut.claimed:
            return cuts, cut is not None and cut.proven
        cuts.append(cut)
        errors_mw = errors_mw[~cut.crossed_by(errors_mw)]
    return cuts, True
