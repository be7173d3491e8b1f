"""How the branch flows answer inputs, such as a unit's output or a plant's error.

An input is a row of a sparse matrix of patterns. Its columns are the MW that one unit of the input
injects at each bus, and then the radians by which it shifts the phase of each branch.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.lazy import lazy

# Up to this size, all the factors cost about as much as a few calls of the sparse solve.
_MOST_DENSE_CELLS = 15_000


def at_buses(grid: Grid, buses: Ints) -> sparse.csr_array:
    """The patterns of inputs that each inject at one bus."""
    shape = len(buses), len(grid.load_mw) + len(grid.rating_mw)
    return sparse.csr_array((np.ones(len(buses)), buses, np.arange(len(buses) + 1)), shape)


def compacted(matrix: sparse.csr_array) -> tuple[Ints, sparse.csr_array]:
    """The columns that hold entries, and the matrix of those alone."""
    used, place = np.unique(matrix.indices, return_inverse=True)
    return used, sparse.csr_array((matrix.data, place, matrix.indptr), (matrix.shape[0], len(used)))


def same_matrix(ours: sparse.csr_array, theirs: sparse.csr_array) -> bool:
    parts = "indptr", "indices", "data"
    return all(np.array_equal(getattr(ours, part), getattr(theirs, part)) for part in parts)


class Response(Protocol):
    """What the constraints need of a model of flows. `basis` is what its factors come from.

    `lossless` is `balance` without the losses that each input causes.
    """

    islands: Ints
    balance: Floats
    lossless: Floats

    @property
    def basis(self) -> object: ...

    def changes_mw(self, moves: Floats) -> Floats: ...

    def shift_factors(self, flows: Ints, /) -> Floats: ...


class FlowResponse:
    """`balance` is `islands` x inputs: each one's net injection, for the islands that any feeds.

    What is not balanced goes to the island's reference bus.
    """

    def __init__(self, topology: Topology, patterns: sparse.csr_array) -> None:
        self.basis, self.patterns = topology, patterns
        self._sources = topology.sources @ patterns.T
        self._fed, self._by_input = compacted(self._sources.T)
        injects = patterns.indices < len(topology.island)
        self._bypass = None if injects.all() else topology.bypass @ patterns.T
        inputs = np.repeat(np.arange(patterns.shape[0]), np.diff(patterns.indptr))[injects]
        self.islands, at = np.unique(
            topology.island[patterns.indices[injects]], return_inverse=True
        )
        self.balance: Floats = np.zeros((len(self.islands), patterns.shape[0]))
        np.add.at(self.balance, (at, inputs), patterns.data[injects])
        self.lossless = self.balance

    def changes_mw(self, moves: Floats) -> Floats:
        """The change in every flow, for each column of moves; on a large grid, at a solve each."""
        return self._solved(moves) if self._dense is None else self._dense @ moves

    @lazy
    def _dense(self) -> Floats | None:
        inputs = self.patterns.shape[0]
        is_small = inputs * len(self.basis.in_service) <= _MOST_DENSE_CELLS
        return self._solved(np.eye(inputs)) if is_small else None

    def _solved(self, moves: Floats) -> Floats:
        changes_mw = self.basis.flows_from(self._sources @ moves)
        return changes_mw if self._bypass is None else changes_mw + self._bypass @ moves

    def shift_factors(self, branches: Ints) -> Floats:
        """`branches` x inputs, at one solve for each branch not asked for before."""
        rows = np.array([row[self._fed] for row in self.basis.flow_rows(branches)])
        factors: Floats = (self._by_input @ rows.reshape(len(branches), len(self._fed)).T).T
        return factors if self._bypass is None else factors + self._bypass[branches].toarray()
