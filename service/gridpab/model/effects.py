"""How the quantities and the limits answer the levers and the errors, computed as needed."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.response import Response, compacted
from gridpab.model.limits import Limits

BLOCK = 32
_CELLS_IN_CACHE = 100_000


@dataclass(frozen=True)
class LimitRows:
    """The limits `keys`, written out: `levers` @ y + `errors` @ w <= `headroom_mw`."""

    keys: Ints
    levers: Floats
    errors: Floats
    headroom_mw: Floats

    def excess_mw(self, redispatch_mw: Floats, error_mw: Floats) -> Floats:
        return self.levers @ redispatch_mw + self.errors @ error_mw - self.headroom_mw


class Sensitivities:
    """The inputs are the levers, then the errors. Only a small grid has all its shift factors."""

    def __init__(self, flows: Response, lever_cost: Floats, limits: Limits) -> None:
        self._flows, self._cost, self._limits = flows, lever_cost, limits
        self._priced = np.flatnonzero(limits.quantities.of_cost)
        # The branches' rows are the flows themselves, which spares multiplying them out.
        self._branches = limits.branch_count
        of_flows = limits.quantities.of_flows
        has_sums = of_flows.nnz > of_flows.indptr[self._branches]
        self._sums = of_flows[self._branches :] if has_sums else None
        self._rows: dict[int, tuple[Floats, float]] = {}

    def changes_mw(self, redispatch_mw: Floats, errors_mw: Floats) -> Floats:
        """How each quantity changes, for each column of redispatch and errors."""
        quantities, moves_mw = self._limits.quantities, np.concatenate([redispatch_mw, errors_mw])
        changes_mw = np.empty((len(quantities.id), moves_mw.shape[1]))
        step = max(8, _CELLS_IN_CACHE // len(changes_mw))
        for start in range(0, moves_mw.shape[1], step):
            block = slice(start, start + step)
            flows_mw = self._flows.changes_mw(moves_mw[:, block])
            changes_mw[: self._branches, block] = flows_mw[: self._branches]
            changes_mw[self._branches :, block] = 0 if self._sums is None else self._sums @ flows_mw
        if (outputs := self._limits.outputs).id:
            changes_mw[self._limits.output_rows] = outputs.of_inputs @ moves_mw
        cost = self._cost @ redispatch_mw
        changes_mw[self._priced] += quantities.of_cost[self._priced, None] * cost
        return changes_mw

    def rows(self, keys: Ints) -> LimitRows:
        wanted, levers = keys.tolist(), len(self._cost)
        if missing := [key for key in wanted if key not in self._rows]:
            matrix, headroom_mw = self._written_out(np.array(missing))
            written = zip(np.ascontiguousarray(matrix), headroom_mw, strict=True)
            self._rows.update(zip(missing, written, strict=True))
        width = self._flows.balance.shape[1]
        matrix = np.array([self._rows[key][0] for key in wanted]).reshape(-1, width)
        headroom_mw = np.array([self._rows[key][1] for key in wanted])
        return LimitRows(keys, matrix[:, :levers], matrix[:, levers:], headroom_mw)

    def _written_out(self, keys: Ints) -> tuple[Floats, Floats]:
        limits, quantities = self._limits, self._limits.quantities
        rows, sign, headroom_mw = limits.intact(keys)
        is_intact = not limits.has_circles and limits.decode(int(keys.max()))[0] < 0
        if is_intact and all(quantities.kind[row] == "branch" for row in rows.tolist()):
            # Plain branch ratings, the usual case, need no sparse algebra.
            return self._flows.shift_factors(quantities.element[rows]) * sign[:, None], headroom_mw
        table = limits.table(keys)
        branches, weights = compacted(table.weights @ quantities.of_flows)
        matrix = weights @ self._flows.shift_factors(branches)
        matrix[:, : len(self._cost)] += np.outer(table.weights @ quantities.of_cost, self._cost)
        if limits.outputs.id:
            matrix += (table.weights[:, limits.output_rows] @ limits.outputs.of_inputs).toarray()
        return matrix, table.headroom_mw
