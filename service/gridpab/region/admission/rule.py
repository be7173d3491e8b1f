"""One redispatch that is linear in the errors, and the proof that it serves a point.

Under such a rule every flow is linear in the errors too. So the limits are screened once, for a
ball that holds nearly all the points, and only a point beyond it has its flows computed.
"""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import NEGLIGIBLE, ROUNDING_MW
from gridpab.region.admission.sieve import Frame, Sieve, lengths

_SAMPLE = 600
# The ball holds this share of the points. Pairs of branch and outage multiply as it grows.
_SHARE_INTACT, _SHARE_WITH_CONTINGENCIES = 0.995, 0.96
_MOST_CELLS = 200_000
_BROKEN_UNSEEN = 1e-9


class Rule:
    """The levers stand at `floor_mw` + `feedback` @ errors. Neither is trusted."""

    def __init__(self, constraints: Constraints, floor_mw: Floats, feedback: Floats) -> None:
        self._constraints, self._floor_mw, self._feedback = constraints, floor_mw, feedback

    def dispatches_mw(self, errors_mw: Floats) -> Floats:
        """A row of levers and then errors for each row of errors."""
        return np.hstack([errors_mw @ self._feedback.T + self._floor_mw, errors_mw])

    def misses(self, errors_mw: Floats, rows: Ints) -> Floats:
        """For each of these rows, 0 if the rule serves it, and else about how far it misses."""
        if not (np.isfinite(self._floor_mw).all() and np.isfinite(self._feedback).all()):
            return np.full(len(rows), np.inf)
        step = 1 + len(rows) // _SAMPLE
        frame = Frame(errors_mw.take(rows[::step], axis=0))
        # The frame's own points seem nearer than they are.
        radii = np.sort(frame.radii(errors_mw.take(rows[step // 2 :: step], axis=0)))
        has_contingencies = self._constraints.limits.has_contingencies
        share = _SHARE_WITH_CONTINGENCIES if has_contingencies else _SHARE_INTACT
        radius = radii[int(share * len(radii))]
        misses, radii = self._sieve(frame, radius).misses(errors_mw, rows)
        beyond = np.flatnonzero((misses == 0) & ~(radii <= radius))
        step = 1 + _MOST_CELLS // sum(self._feedback.shape)
        for start in range(0, len(beyond), step):
            part = beyond[start : start + step]
            broken = self._constraints.breaches(self.dispatches_mw(errors_mw[rows[part]]))
            misses[part[broken[:, 0] >= 0]] = _BROKEN_UNSEEN
        return misses

    def _sieve(self, frame: Frame, radius: float) -> Sieve:
        """For all reserves and balances, and the limits that can be broken within the radius."""
        constraints, levers = self._constraints, len(self._floor_mw)
        # The last column is the dispatch at the middle.
        moves_mw = np.empty((levers + len(frame.root), len(frame.root) + 1))
        moves_mw[levers:, :-1], moves_mw[levers:, -1] = frame.root, frame.middle
        np.matmul(self._feedback, moves_mw[levers:], out=moves_mw[:levers])
        moves_mw[:levers, -1] += self._floor_mw
        changes_mw = constraints.changes_mw(moves_mw[:levers], moves_mw[levers:])
        middle_mw, reach_mw = changes_mw[:, -1], radius * lengths(changes_mw[:, :-1])
        table = constraints.limits.within(middle_mw - reach_mw, middle_mw + reach_mw)
        parts = moves_mw[:levers], constraints.balance @ moves_mw, table.weights @ changes_mw
        levels_mw, allowed_mw = np.concatenate(parts), ROUNDING_MW / 2
        lows = constraints.lower_mw - NEGLIGIBLE, constraints.deficit_mw - allowed_mw
        highs = constraints.upper_mw + NEGLIGIBLE, constraints.deficit_mw + allowed_mw
        low_mw = np.concatenate([*lows, np.full(len(table.keys), -np.inf)])
        high_mw = np.concatenate([*highs, table.headroom_mw + ROUNDING_MW])
        at_middle_mw = levels_mw[:, -1]
        return Sieve(frame, levels_mw[:, :-1], low_mw - at_middle_mw, high_mw - at_middle_mw)
