"""A box of errors with the affine redispatch that serves it, and the check of that claim."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.limits import LimitTable

_MOST_CELLS = 2_000_000
_BLENDED_TO_MW = 0.9 * ROUNDING_MW


@dataclass(frozen=True)
class ServedBox:
    """For each s in [-1, 1] by plant, `redispatch_mw` + `swing_mw` @ s serves the error
    `centre_mw` + `half_width_mw` * s. `swing_mw` is levers x plants."""

    centre_mw: Floats
    half_width_mw: Floats
    redispatch_mw: Floats
    swing_mw: Floats

    @staticmethod
    def at(redispatch_mw: Floats, error_mw: Floats) -> "ServedBox":
        """A box without width."""
        no_swing_mw = np.zeros((len(redispatch_mw), len(error_mw)))
        return ServedBox(error_mw, np.zeros(len(error_mw)), redispatch_mw, no_swing_mw)

    @property
    def low_mw(self) -> Floats:
        return self.centre_mw - self.half_width_mw

    @property
    def high_mw(self) -> Floats:
        return self.centre_mw + self.half_width_mw

    @property
    def faces_mw(self) -> Floats:
        """The upper limits, and then the lower ones negated, so that farther out is larger."""
        return np.append(self.high_mw, -self.low_mw)

    def holds(self, errors_mw: Floats) -> Bools:
        inside = np.abs(errors_mw - self.centre_mw) <= self.half_width_mw + ROUNDING_MW
        return np.asarray(inside.all(axis=1))

    def toward(self, other: "ServedBox", share: float) -> "ServedBox":
        """A blend keeps each limit at least as well as the same blend of the two margins."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ServedBox(*(ours + share * (theirs - ours) for ours, theirs in pairs))


def _own_excess_mw(constraints: Constraints, box: ServedBox) -> Floats:
    """By how much the worst corner passes each bound of a lever, and misses each balance."""
    reach_mw = np.abs(box.swing_mw).sum(axis=1)
    levers, plants = constraints.lever_balance, constraints.error_balance
    imbalance_mw = np.abs(constraints.surplus_mw(box.redispatch_mw, box.centre_mw))
    imbalance_mw += np.abs(levers @ box.swing_mw + plants * box.half_width_mw).sum(axis=1)
    over_mw = box.redispatch_mw + reach_mw - constraints.upper_mw
    under_mw = constraints.lower_mw - box.redispatch_mw + reach_mw
    return np.concatenate([over_mw, under_mw, imbalance_mw])


class Inspection:
    """Whether a box holds. That rests on its own numbers alone, not on the program that found them.

    `near` holds the keys of the limits that some corner breaks, which are the first `broken`, and
    of those that a box wider by the share `margin` would break, worst first.
    """

    def __init__(self, constraints: Constraints, box: ServedBox, margin: float = 0.0) -> None:
        self.box, self._own_mw = box, _own_excess_mw(constraints, box)
        self._changes_mw = changes_mw = constraints.changes_mw(
            np.column_stack([box.redispatch_mw, box.swing_mw]),
            np.column_stack([box.centre_mw, np.diag(box.half_width_mw)]),
        )
        reach_mw = (1 + margin) * np.abs(changes_mw[:, 1:]).sum(axis=1)
        self._table = constraints.limits.within(
            changes_mw[:, 0] - reach_mw, changes_mw[:, 0] + reach_mw
        )
        self._excess_mw, reach_mw = self._worst_corners(self._table)
        strain = (self._excess_mw - ROUNDING_MW) / (reach_mw + ROUNDING_MW)
        near = np.flatnonzero(strain > -margin)
        self._near = near[np.argsort(-strain[near], kind="stable")]
        self.near, self.broken = self._table.keys[self._near], int(np.count_nonzero(strain > 0))
        keeps_all = (np.append(self._excess_mw, self._own_mw) <= ROUNDING_MW).all()
        self.is_proven = bool(keeps_all and np.isfinite(changes_mw).all())

    def _worst_corners(self, table: LimitTable) -> tuple[Floats, Floats]:
        """For each limit, its excess at its worst corner, and how much of that the width adds."""
        centre_mw, reach_mw = np.empty((2, count := len(table.keys)))
        step = max(1, _MOST_CELLS // self._changes_mw.shape[1])
        for start in range(0, count, step):
            part = slice(start, start + step)
            loads_mw = (table.weights[part] if count > step else table.weights) @ self._changes_mw
            centre_mw[part], reach_mw[part] = loads_mw[:, 0], np.abs(loads_mw[:, 1:]).sum(axis=1)
        return centre_mw + reach_mw - table.headroom_mw, reach_mw

    def share_from(self, sound: "Inspection") -> float:
        """How far a box that holds can go towards this one. The blend still needs its own proof."""
        broken = self._near[: self.broken]
        over_mw = np.append(self._excess_mw[broken], self._own_mw)
        start_mw = np.append(sound._worst_corners(self._table[broken])[0], sound._own_mw)
        free_mw = (_BLENDED_TO_MW - start_mw[over_mw > ROUNDING_MW]).clip(0)
        over_mw = over_mw[over_mw > ROUNDING_MW] - _BLENDED_TO_MW
        return float((free_mw / (free_mw + over_mw)).min(initial=1))
