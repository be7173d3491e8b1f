"""The reference's answers about a given redispatch, and about the least one."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from testkit.reference import Reference


class Moved(Reference):
    """A control is known by its kind and id, and its change counts from the base point."""

    def changes(self, moves):
        point = self.base_point
        start = {("unit", unit.id): unit.p_mw for unit in point.units}
        start |= {("link", link.id): link.p_mw for link in point.links}
        start |= {("shifter", each.branch): each.shift_deg for each in point.shifters}
        return {(each.kind, each.id): each.after - start[each.kind, each.id] for each in moves}

    def violation_with_mw(self, error_mw, moves, *kinds):
        """With the controls of these kinds held at the moves, or unmoved where there is none."""
        held = dict.fromkeys((key for key in self.settings if key[0] in kinds), 0)
        return self._held(error_mw, held | self.changes(moves)).fun

    def flows_with(self, error_mw, changes):
        """By contingency and branch, with every control held, whatever the limits."""
        values = self._held(error_mw, dict.fromkeys(self.settings, 0) | changes).x
        return {
            lost: {branch: values[at] for branch, at in flows.items()}
            for lost, flows in self.flows.items()
        }

    def overloads_mw(self, error_mw, changes):
        """The worst of each branch that is overloaded."""
        worst, branches = {}, {branch.id: branch for branch in self.network.branches}
        for lost, flows in self.flows_with(error_mw, changes).items():
            for name, mw in flows.items():
                rating_mw = self.rating_mw(branches[name], emergency=lost is not None)
                if rating_mw is not None and abs(mw) > rating_mw + 1e-4:
                    worst[name] = max(worst.get(name, 0), abs(mw) - rating_mw)
        return worst

    def least_moves_mw(self, error_mw, start):
        """From these changes of the units, which may stay beyond their reserves."""
        (at_most, most, equal, sides), bounds, _ = self.program()
        bounds[self._errors] = np.c_[error_mw, error_mw]
        most, count = list(most), len(self.settings)
        for (name, sign), (row, reserve) in self.reserves.items():
            most[row] = max(reserve, sign * start.get(("unit", name), 0))
        # Each control's change is its start, plus a rise, less a fall.
        each = sparse.eye_array(count)
        equal = sparse.block_array([[equal, None, None], [self._terms(self.settings), -each, each]])
        result = linprog(
            np.r_[np.zeros(len(bounds)), np.ones(2 * count)],
            sparse.hstack([at_most, sparse.csr_array((len(most), 2 * count))]),
            most,
            equal,
            [*sides, *(start.get(key, 0) for key in self.settings)],
            bounds=np.r_[bounds, [[0, np.inf]] * (2 * count)],
        )
        assert result.status == 0, result.message
        return result.fun

    def _terms(self, keys):
        matrix = np.zeros((len(keys), len(self._bounds)))
        for row, key in enumerate(keys):
            matrix[row, list(self.settings[key])] = list(self.settings[key].values())
        return sparse.csr_array(matrix)

    def _held(self, error_mw, changes):
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._slacks] = 1
        for at, mw in zip(self._errors, error_mw, strict=True):
            bounds[at] = (mw, mw)
        at_most, most, equal, sides = self._rows
        equal = sparse.vstack([equal, self._terms(changes)])
        result = linprog(cost, at_most, most, equal, [*sides, *changes.values()], bounds=bounds)
        assert result.status == 0, result.message
        return result
