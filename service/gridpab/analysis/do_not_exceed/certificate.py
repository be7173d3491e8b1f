"""A box of errors with the affine redispatch that serves it, and the check of that claim."""

from dataclasses import astuple, dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW

_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class ServedBox:
    """For each s in [-1, 1] by plant, `redispatch_mw` + `swing_mw` @ s serves the error
    `centre_mw` + `half_width_mw` * s. `swing_mw` is levers x plants."""

    centre_mw: Floats
    half_width_mw: Floats
    redispatch_mw: Floats
    swing_mw: Floats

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
        pairs = zip(astuple(self), astuple(other), strict=True)
        return ServedBox(*(ours + share * (theirs - ours) for ours, theirs in pairs))


def _keeps_reserves_and_balance(constraints: Constraints, box: ServedBox) -> bool:
    reach_mw = np.abs(box.swing_mw).sum(axis=1)
    levers, plants = constraints.lever_balance, constraints.error_balance
    imbalance_mw = np.abs(constraints.surplus_mw(box.redispatch_mw, box.centre_mw))
    imbalance_mw += np.abs(levers @ box.swing_mw + plants * box.half_width_mw).sum(axis=1)
    excess_mw = np.r_[
        box.redispatch_mw + reach_mw - constraints.upper_mw,
        constraints.lower_mw - box.redispatch_mw + reach_mw,
        imbalance_mw,
    ]
    return bool((excess_mw <= ROUNDING_MW).all())


def overreach(constraints: Constraints, box: ServedBox, anchor: ServedBox) -> tuple[Ints, float]:
    """The keys of all limits that some corner of the box breaks, worst first, and the share of
    the way from `anchor`, a sound box without width, up to which none is broken."""
    centre_mw, anchor_mw = constraints.changes_mw(
        np.c_[box.redispatch_mw, anchor.redispatch_mw], np.c_[box.centre_mw, anchor.centre_mw]
    ).T
    swing_mw = constraints.changes_mw(box.swing_mw, np.diag(box.half_width_mw))
    reach_mw = np.abs(swing_mw).sum(axis=1)
    table = constraints.limits.within(centre_mw - reach_mw, centre_mw + reach_mw)
    rows = np.arange(len(table.keys))
    excess_mw = np.zeros(len(rows))
    step = max(1, _MOST_CELLS // constraints.error_count)
    for start in range(0, len(rows), step):
        part = table[rows[start : start + step]]
        peak_mw = part.weights @ centre_mw + np.abs(part.weights @ swing_mw).sum(axis=1)
        excess_mw[start : start + step] = peak_mw - part.headroom_mw
    order = np.argsort(-excess_mw, kind="stable")[: np.count_nonzero(excess_mw > ROUNDING_MW)]
    broken = table[order]
    used_mw = broken.weights @ anchor_mw
    free_mw = (broken.headroom_mw - used_mw).clip(0)
    return broken.keys, float((free_mw / (free_mw + excess_mw[order])).min(initial=1))


def is_proven(constraints: Constraints, box: ServedBox) -> bool:
    """Rests on the box's own numbers alone, not on the program that found them."""
    balanced = _keeps_reserves_and_balance(constraints, box)
    return balanced and not len(overreach(constraints, box, box)[0])
