"""Levers that answer an error together, which keeps the program small on a large grid."""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import NEGLIGIBLE


class Groups:
    """`label` and `weight` are by lever that can move: its group, counted from 0 without a gap,
    and its part in that group's moves.

    The groups keep the balances with the moves `response` for a MW of each error, plus any blend
    of the columns of `free_moves`. No move makes up for an error that is `stuck`.
    """

    def __init__(self, constraints: Constraints, label: Ints, weight: Floats) -> None:
        range_mw = constraints.upper_mw - constraints.lower_mw
        self.moving, self.label = np.flatnonzero(range_mw > 0), label
        self.share: Floats = weight / np.bincount(label, weight)[label]
        self.count = count = int(label.max(initial=-1)) + 1
        self.shares = np.zeros((constraints.lever_count, count))
        self.shares[self.moving, label] = self.share
        self.range_mw = np.full(count, np.inf)
        np.minimum.at(self.range_mw, label, range_mw[self.moving] / self.share)
        size = np.bincount(label, weight)
        # Gauss-Jordan elimination: a large group of each balance makes up for all the others.
        table = np.hstack([constraints.lever_balance @ self.shares, constraints.error_balance])
        rows, leads = [], []
        for row, entries in enumerate(table):
            effects = np.abs(entries[:count])
            if effects.max(initial=0) > NEGLIGIBLE:
                lead = int(np.argmax(size * (effects >= effects.max() / 2)))
                scaled = entries / entries[lead]
                table -= np.outer(table[:, lead], scaled)
                table[row] = scaled
                rows.append(row)
                leads.append(lead)
        moves = np.eye(count, table.shape[1])
        moves[leads] -= table[rows]
        self.free_moves = np.ascontiguousarray(np.delete(moves[:, :count], leads, axis=1))
        self.stuck = np.abs(np.delete(table, rows, axis=0)[:, count:]).sum(axis=0) > NEGLIGIBLE
        # Of all responses, the one nearest to pro rata.
        weighted = self.free_moves.T / (size + 1e-9 * size.sum())
        blend = np.linalg.solve(weighted @ self.free_moves, weighted @ moves[:, count:])
        self.response: Floats = moves[:, count:] - self.free_moves @ blend


def alike(label: Ints, features: Floats, weight: Floats, most: int) -> Ints:
    """Splits the groups of `label` until there are `most`, always where that parts the most unlike.

    `features` has a row for each member.
    """

    def best_cut(members: Ints) -> tuple[float, Ints]:
        if len(members) < 2:
            return 0.0, members
        ours, mass = features[members], weight[members]
        ours -= mass @ ours / mass.sum()
        # Two steps of the power method, from the member that stands out most.
        along = ours @ ours[np.argmax(mass * np.einsum("ij,ij->i", ours, ours))]
        axis = (mass * along) @ ours
        along = ours @ axis / (np.sqrt(axis @ axis) or 1)
        order = along.argsort()
        before, moment = mass[order].cumsum()[:-1], (mass * along)[order].cumsum()[:-1]
        gain = moment**2 * (1 / before + 1 / mass[order[::-1]].cumsum()[-2::-1])
        at = gain.argmax()
        return gain[at], members[order[: at + 1]]

    label = label.copy()
    cuts = [best_cut(np.flatnonzero(label == group)) for group in range(label.max() + 1)]
    while len(cuts) < most:
        group = max(range(len(cuts)), key=lambda each: cuts[each][0])
        gain, leaving = cuts[group]
        if not gain > NEGLIGIBLE:
            break
        label[leaving] = len(cuts)
        cuts.append(best_cut(leaving))
        cuts[group] = best_cut(np.flatnonzero(label == group))
    return label
