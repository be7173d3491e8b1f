"""How the branch flows answer inputs, such as a unit's output or a plant's error.

An input is a row of a sparse matrix of patterns. Its columns are the MW that one unit of the input
injects at each bus, and then the radians by which it shifts the phase of each branch.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.model import Grid
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.topology import Topology
from gridpab.kernels.library import call


def at_buses(grid: Grid, buses: Ints) -> SparseRows:
    """The patterns of inputs that each inject at one bus."""
    return SparseRows.picking(buses, len(grid.load_mw) + len(grid.rating_mw))


def compacted(matrix: sparse.csr_array) -> tuple[Ints, sparse.csr_array]:
    """The columns that hold entries, and the matrix of those alone."""
    used, place = np.unique(matrix.indices, return_inverse=True)
    return used, sparse.csr_array((matrix.data, place, matrix.indptr), (matrix.shape[0], len(used)))


def feed_arguments(
    feeds: list[tuple[Ints, Ints, Floats]], sources: int, inputs: int
) -> dict[str, Any]:
    """The `Feeds` of kernels/circuit.h, from parts that each give inputs, targets and gains."""
    fed_by, targets, gains = zip(*feeds, strict=True)
    entries = sum(map(len, gains))
    return {
        "feed_count": entries,
        "feed_layout": np.concatenate([(sources, entries), *fed_by, *targets], dtype=np.int32),
        "gains": np.concatenate(gains, dtype=float),
        "inputs": inputs,
    }


class Response(Protocol):
    """What the constraints need of a model of flows. `basis` is what its factors come from.

    `lossless` is `balance` without the losses that each input causes.
    """

    islands: Ints
    balance: Floats
    lossless: Floats

    @property
    def basis(self) -> object: ...

    @property
    def arguments(self) -> dict[str, Any]: ...

    def changes_mw(self, moves: Floats, out: Floats | None = None) -> Floats: ...

    def add_shift_factors(
        self, factors: Floats, rows: Ints, flows: Ints, weights: Floats
    ) -> None: ...


class FlowResponse:
    """`balance` is `islands` x inputs: each one's net injection, for the islands that any feeds.

    What is not balanced goes to the island's reference bus. `arguments` are what a kernel needs to
    call `respond` of kernels/circuit.h.
    """

    def __init__(self, topology: Topology, patterns: SparseRows) -> None:
        self.basis, self.patterns = topology, patterns
        circuit, count, buses = topology.circuit, patterns.shape[0], len(topology.island)
        inputs, injects = patterns.row, patterns.indices < buses
        bus, by, mw = patterns.indices[injects], inputs[injects], patterns.data[injects]
        feeds, shifts = [(by, circuit.node_of_bus[bus], mw)], ~injects
        if len(branch := patterns.indices[shifts] - buses):
            shift = topology.grid.network.base_mva * patterns.data[shifts]
            feeds += [
                (inputs[shifts], circuit.plus[branch], circuit.weight[branch] * shift),
                (inputs[shifts], circuit.minus[branch], -circuit.weight[branch] * shift),
                (inputs[shifts], branch, -circuit.susceptance[branch] * shift),
            ]
        self.arguments = circuit.arguments | feed_arguments(
            feeds, len(bus) + 2 * len(branch), count
        )
        self._branches, island = len(circuit.weight), topology.island[bus]
        self.islands: Ints = np.flatnonzero(np.bincount(island))
        self.balance: Floats = np.zeros((len(self.islands), count))
        np.add.at(self.balance, (self.islands.searchsorted(island), by), mw)
        self.lossless = self.balance

    def changes_mw(self, moves: Floats, out: Floats | None = None) -> Floats:
        """The change in every flow, for each column of moves."""
        changes_mw = np.empty((self._branches, *moves.shape[1:])) if out is None else out
        call(
            "flow_changes",
            **self.arguments,
            branches=self._branches,
            columns=moves.shape[1] if moves.ndim > 1 else 1,
            moves=np.ascontiguousarray(moves, float),
            changes_mw=changes_mw,
        )
        return changes_mw

    def shift_factors(self, branches: Ints) -> Floats:
        """`branches` x inputs."""
        factors = np.zeros((len(branches), self.arguments["inputs"]))
        self.add_shift_factors(factors, np.arange(len(branches)), branches, np.ones(len(branches)))
        return factors

    def add_shift_factors(self, factors: Floats, rows: Ints, flows: Ints, weights: Floats) -> None:
        """Adds to each of these rows its weight times the flow's factors, at one solve a row."""
        call(
            "add_shift_factors",
            **self.arguments,
            terms=len(rows),
            sum_of_term=rows,
            summed=np.ascontiguousarray(flows, np.int64),
            weights=weights,
            sums=len(factors),
            factors=factors,
        )
