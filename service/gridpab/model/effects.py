"""How the quantities and the limits answer the levers and the errors, computed as needed."""

from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.response import Response
from gridpab.model.limits import Limits

BLOCK = 32


@dataclass(frozen=True)
class LimitRows:
    """The limits `keys`, written out: `levers` @ y + `errors` @ w <= `headroom_mw`.

    Those two are the columns of `matrix`, which is C-contiguous.
    """

    keys: Ints
    matrix: Floats
    lever_count: int
    headroom_mw: Floats

    @property
    def levers(self) -> Floats:
        return self.matrix[:, : self.lever_count]

    @property
    def errors(self) -> Floats:
        return self.matrix[:, self.lever_count :]

    def excess_mw(self, redispatch_mw: Floats, error_mw: Floats) -> Floats:
        return self.levers @ redispatch_mw + self.errors @ error_mw - self.headroom_mw


class Sensitivities:
    """The inputs are the levers, then the errors."""

    def __init__(self, flows: Response, lever_cost: Floats, limits: Limits) -> None:
        self._flows, self._cost, self._limits = flows, lever_cost, limits
        self._priced = np.flatnonzero(limits.quantities.of_cost)
        # The branches' rows are the flows themselves, which spares multiplying them out.
        self._branches = limits.branch_count
        of_flows = limits.quantities.of_flows
        has_sums = of_flows.indptr[-1] > of_flows.indptr[self._branches]
        self._sums = of_flows.csr[self._branches :] if has_sums else None
        # The limits written out so far, with room for more.
        self._place: dict[int, int] = {}
        self._matrix, self._headroom_mw = np.empty((0, flows.balance.shape[1])), np.empty(0)

    def changes_mw(self, redispatch_mw: Floats, errors_mw: Floats) -> Floats:
        """How each quantity changes, for each column of redispatch and errors."""
        quantities, moves_mw = self._limits.quantities, np.concatenate([redispatch_mw, errors_mw])
        changes_mw = np.empty((len(quantities.id), moves_mw.shape[1]))
        flows_mw = self._flows.changes_mw(moves_mw, changes_mw[: len(self._limits.flow_rows)])
        changes_mw[self._branches :] = 0 if self._sums is None else self._sums @ flows_mw
        if (outputs := self._limits.outputs).id:
            changes_mw[self._limits.output_rows] = outputs.of_inputs.csr @ moves_mw
        cost = self._cost @ redispatch_mw
        changes_mw[self._priced] += quantities.of_cost[self._priced, None] * cost
        return changes_mw

    def rows(self, keys: Ints) -> LimitRows:
        wanted, place = keys.tolist(), self._place
        if missing := dict.fromkeys(filterfalse(place.__contains__, wanted)):
            known, end = len(place), len(place) + len(missing)
            if end > len(self._matrix):
                self._make_room(end + max(known, BLOCK))
            new = np.fromiter(missing, np.int64, len(missing))
            self._headroom_mw[known:end] = self._write_out(new, self._matrix[known:end])
            place.update(zip(missing, range(known, end), strict=True))
        at = np.fromiter(map(place.__getitem__, wanted), np.int64, len(wanted))
        return LimitRows(keys, self._matrix.take(at, 0), len(self._cost), self._headroom_mw[at])

    def _make_room(self, rows: int) -> None:
        matrix, headroom_mw, known = self._matrix, self._headroom_mw, len(self._place)
        self._matrix, self._headroom_mw = np.empty((rows, matrix.shape[1])), np.empty(rows)
        self._matrix[:known], self._headroom_mw[:known] = matrix[:known], headroom_mw[:known]

    def _write_out(self, keys: Ints, matrix: Floats) -> Floats:
        """Fills a row of the matrix for each limit, and returns their headroom."""
        limits, quantities = self._limits, self._limits.quantities
        row, quantity, weight, headroom_mw = limits.terms(keys)
        matrix[:] = 0
        if quantity.max() < self._branches:
            self._flows.add_shift_factors(matrix, row, quantity, weight)
            return headroom_mw
        flows = quantities.of_flows.take(quantity)
        term = flows.row
        self._flows.add_shift_factors(matrix, row[term], flows.indices, weight[term] * flows.data)
        for term_at in np.flatnonzero(cost := weight * quantities.of_cost[quantity]).tolist():
            matrix[row[term_at], : len(self._cost)] += cost[term_at] * self._cost
        if limits.outputs.id:
            output = quantity - limits.output_rows.start
            own = np.flatnonzero((output >= 0) & (quantity < limits.output_rows.stop))
            inputs = limits.outputs.of_inputs.take(output[own])
            term = own[inputs.row]
            np.add.at(matrix, (row[term], inputs.indices), weight[term] * inputs.data)
        return headroom_mw
