"""Proves most of a large window inside with one redispatch that is linear in the errors.

A poor choice of that rule costs time and never a verdict, since `Rule` checks each point.
"""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import expired
from gridpab.model.constraints import Constraints
from gridpab.region.admission.centred import centred_rule
from gridpab.region.admission.rule import Rule
from gridpab.region.watchlist import Watchlist

_TYPICAL = 128
_TRIED = 32
_MOST_CENTRINGS = 6
# Finding a rule takes about as long as the rays to this many points on a small grid. It takes
# longer with each watched limit, and a ray takes twice as long with this many branches.
_WORTH_POINTS, _POINTS_TO_A_LIMIT, _BRANCHES_TO_DOUBLE = 3000, 12, 600


def is_worth_a_rule(constraints: Constraints, watchlist: Watchlist, points: int) -> bool:
    limits = constraints.limits
    # With contingencies, the proof of a rule grows with the grid as a ray does.
    dearness = 1 if limits.has_contingencies else 1 + len(limits.rise_mw) / _BRANCHES_TO_DOUBLE
    least = max(_WORTH_POINTS / dearness, _POINTS_TO_A_LIMIT * len(watchlist.keys))
    return points > min(least, _WORTH_POINTS)


def admit_by_rule(
    constraints: Constraints,
    watchlist: Watchlist,
    errors_mw: Floats,
    rows: Ints,
    deadline: float | None,
) -> tuple[Ints, Ints]:
    """The rows that are inside; and the others, those that seem farthest outside first."""
    if not (len(rows) and (constraints.upper_mw > constraints.lower_mw).any()):
        return rows[:0], rows
    typical_mw = errors_mw.take(rows[:: 1 + len(rows) // _TYPICAL], axis=0)
    for _ in range(_MOST_CENTRINGS):
        guess = centred_rule(constraints, constraints.rows(watchlist.keys), typical_mw)
        rule = Rule(constraints, guess[:, -1], guess[:, :-1])
        broken = constraints.breaches(rule.dispatches_mw(typical_mw[:_TRIED]), 30)
        if expired(deadline) or 8 * np.count_nonzero(watchlist.learn(broken)) <= _TRIED:
            break
    misses = np.ones(len(rows)) if expired(deadline) else rule.misses(errors_mw, rows)
    left = np.flatnonzero(misses)
    return rows[misses == 0], rows[left[np.argsort(-misses[left])]]
