"""What Newton's method says of a redispatch, and how far it can serve along a ray of errors."""

import numpy as np
from scipy.optimize import linprog

from testkit.newton import Newton

# Successive linear programs aim a little inside, as each one's answer is slightly off.
_AIM = 0.997
_ROUNDS, _MOST_ROUNDS = 8, 14
_WATCHED_LOADING = 0.75


class AcJudge:
    """For an `AcWorkload`. With `outages`, the `checked` severest ones are solved for each point.

    The reference bus's unit makes up for whatever the losses leave unbalanced.
    """

    def __init__(self, workload, outages=None, checked=0):
        self._workload, self._outages, self._checked = workload, outages, checked
        self._without = {}

    def states(self, redispatch_mw, error_mw, also=()):
        """By lost branch, or None for the intact grid: its Newton, flows and ratings."""
        workload = self._workload
        given_mw = workload.given_mw(redispatch_mw, error_mw)
        intact = workload.newton.solve(given_mw, workload.base.voltage)
        found = {None: (workload.newton, intact, workload.rating_mva)}
        if intact and self._outages:
            for lost in {*self._outages.severest(intact, self._checked), *also}:
                if lost not in self._without:
                    self._without[lost] = Newton(workload.case, [lost])
                flows = self._without[lost].solve(given_mw, intact.voltage)
                found[lost] = self._without[lost], flows, self._outages.emergency_mva
        return found

    def loading(self, redispatch_mw, error_mw, also=()):
        """The largest flow as a share of its rating; infinite where a power flow fails."""
        return _worst(self.states(redispatch_mw, error_mw, also))

    def farthest(self, direction_mw, spare, most):
        """The largest multiple found of this error, up to `most`, that a redispatch serves with
        this share to spare on every rating and every reserve. None if no such point was found."""
        workload, units = self._workload, len(self._workload.unit_bus)
        low = np.append(-(1 - spare) * workload.down_mw, 0)
        high = np.append((1 - spare) * workload.up_mw, most)
        to_buses = np.zeros((len(workload.case["bus"]), units + 1))
        to_buses[workload.unit_bus, np.arange(units)] = 1
        np.add.at(to_buses[:, units], workload.plant_bus, direction_mw)
        at_slack = np.append(workload.unit_bus == workload.newton.slack, False)
        point, best, seen = np.zeros(units + 1), None, set()
        for turn in range(_MOST_ROUNDS):
            states = self.states(point[:-1], point[-1] * direction_mw, seen)
            if not np.isfinite(worst := _worst(states)):
                point = point / 2
                continue
            slack_mw = point[at_slack].sum() + states[None][1].added_mw
            if worst <= 1 - spare and low[at_slack].sum() <= slack_mw <= high[at_slack].sum():
                best = max(best or 0, point[-1])
            if turn >= _ROUNDS and best:
                break
            seen |= {lost for lost, state in states.items() if _worst({lost: state}) > 1 - spare}
            seen.discard(None)
            rows, room, balance = _linearised(states, to_buses, _AIM * (1 - spare))
            inset, added_mw = at_slack * 0.02 * (high - low), [-states[None][1].added_mw]
            cost = np.append(np.zeros(units), -1)
            # The steps shrink, so that the last ones only mend what the first ones broke.
            for share in [0.4**turn] if best else 0.4 ** np.arange(turn, -1, -1):
                step = (high - low) * share
                least, utmost = low + inset - point, high - inset - point
                bounds = np.c_[np.maximum(least, -step), np.minimum(utmost, step)]
                bounds[-1] = -point[-1], most - point[-1]
                found = linprog(cost, rows, room, balance[None], added_mw, np.sort(bounds))
                if found.success:
                    break
            else:
                break
            point = point + found.x
        return best


def _worst(states):
    return max(
        (flows.size_mva / rating_mva).max() if flows else np.inf
        for _, flows, rating_mva in states.values()
    )


def _linearised(states, to_buses, share):
    """Rows and room for the loaded ends of every state, and the intact grid's balance."""
    rows, room = [], []
    for newton, flows, rating_mva in states.values():
        size_mva = np.abs(flows.entering_mva)
        ends, branches = np.nonzero(size_mva > _WATCHED_LOADING * rating_mva)
        rows.append(newton.slopes(flows, ends, branches) @ to_buses)
        room.append(share * rating_mva[branches] - size_mva[ends, branches])
    return np.vstack([each[1:] for each in rows]), np.concatenate(room), rows[0][0]
