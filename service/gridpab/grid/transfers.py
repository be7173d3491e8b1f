"""Sparse causes of flow, one in each row, and the flows that they cause in every branch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.circuit import Circuit
from gridpab.grid.topology import Topology
from gridpab.kernels.library import LANES, call

# One call of a kernel goes through about this many numbers of the circuit, in about 10 ms.
WORK_PER_CALL = 8_000_000
# As kernels/transfers.c has it.
_STRIP = 8


class Causes(NamedTuple):
    """Each adds `source` at the node `plus`, takes it from `minus`, and adds `own` to the flow in
    `branch`, which is -1 for none."""

    row: Ints
    plus: Ints
    minus: Ints
    branch: Ints
    source: Floats
    own: Floats


def shifts(circuit: Circuit, rows: Ints, branches: Ints, sizes: Floats | float = 1.0) -> Causes:
    """Phase shifts in these branches."""
    gains = sizes * circuit.weight[branches], -sizes * circuit.susceptance[branches]
    return Causes(rows, circuit.plus[branches], circuit.minus[branches], branches, *gains)


def injections(topology: Topology, rows: Ints, places: Ints, mw: Floats) -> Causes:
    """At buses. The places after the last bus stand for the pickup of each island."""
    circuit, none = topology.circuit, np.full(len(rows), -1)
    nodes = np.append(circuit.node_of_bus, circuit.nodes + np.arange(topology.island_count))
    return Causes(rows, nodes[places], none + circuit.nodes, none, mw, np.zeros(len(rows)))


def reliefs(circuit: Circuit, rows: Ints, branches: Ints) -> Causes:
    """Each of these branches gives up one unit of flow."""
    ground = np.full(len(rows), circuit.nodes - 1)
    return Causes(rows, ground, ground, branches, np.zeros(len(rows)), np.full(len(rows), -1.0))


class Transfers:
    """A row's factors are the flows that its causes add up to. A branch's factors in all rows take
    one solve, and so do a row's in all branches.

    `pickup` is by bus: what each injects for one unit of its island's pickup.
    """

    def __init__(
        self, topology: Topology, rows: int, causes: list[Causes], pickup: Floats | None = None
    ) -> None:
        circuit = topology.circuit
        if pickup is not None:
            bus = np.flatnonzero(pickup)
            shares = injections(topology, np.full(len(bus), rows), bus, pickup[bus])
            causes = [*causes, shares._replace(minus=circuit.nodes + topology.island[bus])]
        row, *columns = map(np.concatenate, zip(*causes, strict=True))
        order = np.argsort(row, kind="stable")
        self._row, self._rows, self._branches = row[order], rows, len(circuit.weight)
        self._gains = np.column_stack(columns[3:])[order]
        self._arguments: dict[str, Any] = circuit.arguments | {
            "rows": rows,
            "starts": self._row.searchsorted(np.arange(rows + 1)).astype(np.int32),
            "entries": len(row),
            "ends": np.column_stack(columns[:3]).astype(np.int32)[order],
            "gains": self._gains,
            "islands": 0 if pickup is None else topology.island_count,
        }
        work = circuit.arguments["value_count"] + len(row)
        self.solves_per_call: int = max(LANES, WORK_PER_CALL // work // _STRIP * _STRIP * LANES)

    def scale(self, by_row: Floats) -> None:
        """A row that is scaled by 0 is cleared, even of NaN."""
        by_cause = np.append(by_row, 1)[self._row]
        self._gains[by_cause == 0] = 0
        self._gains *= by_cause[:, None]

    def of_branches(self, branches: Ints) -> Floats:
        """`branches` x rows."""
        factors = np.empty((len(branches), self._rows))
        for start in range(0, len(branches), self.solves_per_call):
            seconds_left()
            part = slice(start, start + self.solves_per_call)
            asked = np.ascontiguousarray(branches[part], np.int64)
            call(
                "factors_of_branches",
                **self._arguments,
                count=len(asked),
                asked=asked,
                factors=factors[part],
            )
        return factors

    def of_pairs(self, rows: Ints, branches: Ints) -> Floats:
        factors, first = np.empty(len(rows)), 0
        while len(rows) and first < self._branches:
            seconds_left()
            first = call(
                "factors_of_pairs",
                **self._arguments,
                pairs=len(rows),
                row_of=np.ascontiguousarray(rows, np.int64),
                branch_of=np.ascontiguousarray(branches, np.int64),
                first=first,
                most=self.solves_per_call,
                factors=factors,
            )
        return factors

    def write_roughly(
        self, rows: range, changed: Ints, opens: Bools, rough: NDArray[Any], by_row: Floats
    ) -> None:
        """As `rough_factors` in kernels/transfers.c. `by_row` is the scale, step and peak."""
        call(
            "rough_factors",
            **self._arguments,
            branches=self._branches,
            count=len(changed),
            changed=changed,
            opens=opens,
            first=rows.start,
            end=rows.stop,
            scale=by_row[0],
            step=by_row[1],
            peak=by_row[2],
            rough=rough,
        )
