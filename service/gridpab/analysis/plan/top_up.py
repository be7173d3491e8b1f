"""The cheapest addition to a purchase that serves one point, and the facet that asks for it."""

import numpy as np

from gridpab.analysis.plan.offers import Offers
from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW, Facet
from gridpab.region.program import LazyProgram


class TopUp(LazyProgram):
    """The columns are the levers within what is held, the rest of each offer, and the error."""

    def __init__(self, constraints: Constraints, offers: Offers) -> None:
        levers, errors = np.zeros(constraints.lever_count), np.zeros(constraints.error_count)
        cost = np.concatenate([levers, offers.weight, errors])
        super().__init__(constraints, 0 * cost, 0 * cost, cost)
        self._offers, self._sign = offers, np.where(offers.upward, 1.0, -1.0)
        self._first_error = len(cost) - len(errors)
        self._held_mw: Floats | None = None
        balances = self._spread(constraints.lever_balance, constraints.error_balance)
        self._highs.add_rows(balances, constraints.deficit_mw, constraints.deficit_mw)

    def serve(self, bought_mw: Floats, error_mw: Floats) -> tuple[Floats, Facet | None] | None:
        """None if all that is on offer falls short. No facet comes if nothing had to be added."""
        constraints, offers = self.constraints, self._offers
        if bought_mw is not self._held_mw:
            self._held_mw = bought_mw
            down_mw, up_mw = offers.by_lever(bought_mw, constraints.lever_count)
            lower = np.append(constraints.lower_mw - down_mw, 0 * bought_mw)
            upper = np.append(constraints.upper_mw + up_mw, (offers.most_mw - bought_mw).clip(0))
            self._highs.set_bounds(np.arange(self._first_error), lower, upper)
        self._highs.set_bounds(self._first_error + np.arange(len(error_mw)), error_mw, error_mw)
        if (optimum := self.solve()) is None:
            return None
        added_mw = optimum.values[constraints.lever_count : self._first_error].clip(0)
        if added_mw.sum() <= ROUNDING_MW:
            return bought_mw, None
        return bought_mw + added_mw, self.facet(optimum)

    def add_limits(self, keys: Ints) -> None:
        rows = self.constraints.rows(keys)
        self._highs.add_rows(self._spread(rows.levers, rows.errors), -np.inf, rows.headroom_mw)
        self.keys = np.concatenate([self.keys, keys])

    def dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        count = self.constraints.lever_count
        added_mw = self._sign * values[count : self._first_error]
        redispatch_mw = values[:count] + np.bincount(self._offers.lever, added_mw, count)
        return redispatch_mw, values[self._first_error :]

    def _spread(self, levers: Floats, errors: Floats) -> Floats:
        return np.hstack([levers, levers[:, self._offers.lever] * self._sign, errors])
