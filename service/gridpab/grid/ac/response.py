"""How AC flows and the islands' balances answer inputs that act through patterns."""

from typing import Any

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.ac.linearisation import Linearisation
from gridpab.grid.response import compacted, feed_arguments
from gridpab.lazy import lazy


class AcResponse:
    """As `FlowResponse`, with four flows for each branch. `reactive` is inputs x buses, in Mvar.

    `balance` counts each input with the losses that it causes, and `lossless` without them.
    """

    def __init__(
        self, linearisation: Linearisation, patterns: sparse.csr_array, reactive: sparse.csr_array
    ) -> None:
        self.basis, island = linearisation, linearisation.schedule.island
        active, shifts = patterns[:, : len(island)], patterns[:, len(island) :]
        injections = sparse.hstack([active, reactive], "csr")
        self._bypass = None
        if shifts.nnz:
            injected, moved = linearisation.of_shifts()
            injections, self._bypass = injections + shifts @ injected, (shifts @ moved).T.tocsr()
        sources = injections[:, linearisation.free]
        self._sources = sources.T
        self._fed, self._by_input = compacted(sources)
        entries = injections.tocoo()
        self.islands, at = np.unique(island[entries.col % len(island)], return_inverse=True)
        self.balance: Floats = np.zeros((len(self.islands), patterns.shape[0]))
        np.add.at(self.balance, (at, entries.row), entries.data * linearisation.worth[entries.col])
        entries = active.tocoo()
        entries.eliminate_zeros()
        self.lossless: Floats = np.zeros(self.balance.shape)
        at = np.searchsorted(self.islands, island[entries.col])
        np.add.at(self.lossless, (at, entries.row), entries.data)

    @lazy
    def arguments(self) -> dict[str, Any]:
        fed = self._sources.tocoo()
        feeds = [(fed.col, self.basis.factors.row_node[fed.row], fed.data)]
        if self._bypass is not None:
            direct = self._bypass.tocoo()
            feeds.append((direct.col, direct.row, direct.data))
        return self.basis.arguments | feed_arguments(feeds, fed.nnz, fed.shape[1])

    def changes_mw(self, moves: Floats, out: Floats | None = None) -> Floats:
        changes_mw = self.basis.flows_from(self._sources @ moves, out)
        if self._bypass is not None:
            changes_mw += self._bypass @ moves
        return changes_mw

    def add_shift_factors(self, factors: Floats, rows: Ints, flows: Ints, weights: Floats) -> None:
        distinct, place = np.unique(flows, return_inverse=True)
        sums = sparse.csr_array((weights, (rows, place)), (len(factors), len(distinct)))
        factors += sums @ self._shift_factors(distinct)

    def _shift_factors(self, flows: Ints) -> Floats:
        rows = np.array([row[self._fed] for row in self.basis.flow_rows(flows)])
        factors: Floats = (self._by_input @ rows.reshape(len(flows), len(self._fed)).T).T
        return factors if self._bypass is None else factors + self._bypass[flows].toarray()
