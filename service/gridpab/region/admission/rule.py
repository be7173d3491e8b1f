"""One redispatch that is linear in the errors, and the proof that it serves a point.

Under such a rule every flow is linear in the errors too, so a point costs one matrix product.
"""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission.extent import SINGLE_EPSILON, Extent
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.verifier import Verifier

_CHUNK_CELLS = 100_000


class Rule:
    """`shares` and `levels` have a column for each error, and a last one for the constant.

    Neither is trusted. The levels only pick the points worth checking, and rank the others.
    """

    def __init__(
        self, constraints: Constraints, pools: Pools, shares: Floats, levels: Floats
    ) -> None:
        moves_mw = pools.moves_mw @ shares
        self._floor_mw, self._feedback = pools.lower_mw + moves_mw[:, -1], moves_mw[:, :-1]
        self._verifier = Verifier(constraints, pools.held_at(self._floor_mw), self._feedback)
        # A share keeps its bounds while this, which runs from -1 to 1, does.
        centred = 2 * shares - (np.arange(shares.shape[1]) == shares.shape[1] - 1)
        moves = centred[:, :-1].any(axis=1)
        self._rows = np.vstack([centred[moves], levels]).astype(np.float32)
        self._lever_count = int(np.count_nonzero(moves))
        self._largest = np.abs(centred[moves]).max(axis=0, initial=0)
        surplus_mw = constraints.lever_balance @ self._feedback + constraints.error_balance
        self._surplus_per_mw = np.abs(surplus_mw).sum(axis=1).max()
        still_mw = np.zeros(constraints.error_count)
        self._surplus_mw = np.abs(constraints.surplus_mw(self._floor_mw, still_mw)).max()
        self._is_sound = bool(
            (np.abs(centred[~moves, -1]) <= 1).all() and np.isfinite(shares).all()
        )

    def redispatch_mw(self, errors_mw: Floats) -> Floats:
        """A column for each row of errors."""
        return np.asarray(self._floor_mw[:, None] + self._feedback @ errors_mw.T)

    def check(self, errors_mw: Floats, expected: Extent | None) -> tuple[Floats, Ints]:
        """For each row, how far the rule misses the reserves and watched limits. Where that is 0,
        the key of a limit that it breaks all the same, or -1 if it serves the point."""
        count, levers = len(errors_mw), self._lever_count
        points = np.ones((errors_mw.shape[1] + 1, count), dtype=np.float32)
        points[:-1] = errors_mw.T
        size_mw = np.maximum(points.max(axis=0), -points.min(axis=0))
        # As in `Extent.rounding`, but for each point, so that a wild one spoils no other.
        rounding = 2 * (len(points) + 2) * SINGLE_EPSILON * self._largest
        misses = size_mw * np.float32(rounding[:-1].sum()) + np.float32(rounding[-1] - 1)
        step = max(64, _CHUNK_CELLS // (len(self._rows) or 1))
        for start in range(0, count, step):
            part = misses[start : start + step]
            values = self._rows @ points[:, start : start + step]
            part += np.abs(values[:levers], out=values[:levers]).max(axis=0, initial=0)
            np.maximum(part, values[levers:].max(axis=0, initial=0), out=part)
        balanced = self._surplus_mw + self._surplus_per_mw * size_mw <= ROUNDING_MW / 2
        hopeful = np.flatnonzero((misses <= 0) & balanced & self._is_sound)
        misses, broken = np.fmax(misses, 1e-9, dtype=float), np.full(count, -1)
        if len(hopeful):
            misses[hopeful] = 0
            kept_mw = errors_mw.take(hopeful, axis=0).T
            broken[hopeful] = self._verifier.worst(np.zeros((0, len(hopeful))), kept_mw, expected)
        return misses, broken
