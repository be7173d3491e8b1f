"""What happens until the next dispatch run: the units share each imbalance by fixed weights."""

import numpy as np

from gridpab.analysis.moves import least_moves
from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Controls
from gridpab.model.facet import OUTSIDE_MW

_CHUNK = 200


class Agc:
    """For points inside. A unit follows its weight whatever its reserve.

    An island where no unit has a weight has no AGC to judge, and is given the least redispatch.
    """

    def __init__(self, constraints: Constraints, controls: Controls) -> None:
        self._constraints, self._controls = constraints, controls
        supplies = constraints.lever_balance[:, constraints.levers.up]
        weights = (supplies != 0) * controls.participation
        self._is_led = weights.any(axis=1)
        supplied_mw = (weights * supplies).sum(axis=1)
        self._shares = (weights / np.where(self._is_led, supplied_mw, 1)[:, None]).T
        self._elsewhere = (supplies[~self._is_led] != 0).any(axis=0)

    def moves_mw(self, errors_mw: Floats) -> Floats:
        """Controls x points."""
        constraints = self._constraints
        surplus_mw = constraints.error_balance @ errors_mw.T - constraints.deficit_mw[:, None]
        moves_mw = np.zeros((len(self._shares), len(errors_mw)))
        for at in np.flatnonzero((np.abs(surplus_mw[~self._is_led]) > OUTSIDE_MW).any(axis=0)):
            least_mw = least_moves(constraints, self._controls, errors_mw[at], moves_mw[:, at])
            moves_mw[:, at] = least_mw * self._elsewhere
        surplus_mw += constraints.lever_balance @ constraints.levers.of_moves(moves_mw)
        return np.asarray(moves_mw - self._shares @ surplus_mw)

    def overloading(self, errors_mw: Floats) -> Ints:
        """The rows for which it passes a limit on flows."""
        worst_mw = np.zeros(len(errors_mw))
        for start in range(0, len(errors_mw), _CHUNK):
            part = slice(start, start + _CHUNK)
            for _, excess_mw in self._constraints.limits.excesses(
                self._changes_mw(errors_mw[part])
            ):
                worst_mw[part] = np.maximum(worst_mw[part], excess_mw.max(axis=0))
        return np.flatnonzero(worst_mw > OUTSIDE_MW)

    def overloads(self, error_mw: Floats) -> tuple[Ints, Floats]:
        """The worst limit of each branch or interface that is passed, worst first, with the MW."""
        limits = self._constraints.limits
        keys, over_mw = np.zeros(0, dtype=np.int64), np.zeros(0)
        for block, excess_mw in limits.excesses(self._changes_mw(error_mw[None])):
            passed = excess_mw[:, 0] > OUTSIDE_MW
            keys, over_mw = np.append(keys, block[passed]), np.append(over_mw, excess_mw[passed, 0])
        order = np.argsort(-over_mw, kind="stable")
        worst = order[np.sort(np.unique(limits.group(keys[order]), return_index=True)[1])]
        return keys[worst], over_mw[worst]

    def _changes_mw(self, errors_mw: Floats) -> Floats:
        constraints = self._constraints
        redispatch_mw = constraints.levers.of_moves(self.moves_mw(errors_mw))
        changes_mw = constraints.changes_mw(redispatch_mw, errors_mw.T)
        # AGC knows no budget.
        changes_mw[constraints.limits.quantities.of_cost != 0] = 0
        return changes_mw
