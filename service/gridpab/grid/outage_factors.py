"""How what a contingency loses spreads over the branches."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.topology import Topology
from gridpab.grid.transfers import Causes, Transfers, injections, reliefs, shifts
from gridpab.grid.upsets import Upset
from gridpab.lazy import lazy

_LARGEST_FACTOR = 1e8
# Up to this many factors are kept in full. More are kept roughly, in a quarter of the memory.
MOST_KEPT_IN_FULL = 200_000
_UPSETS_PER_STEP = 200
_CELLS_PER_STEP = 4_000_000
_CELLS_PER_PAGE = 2048


def bytes_for(branches: int, rows: int) -> int:
    return branches * rows * (8 if branches * rows <= MOST_KEPT_IN_FULL else 2)


class OutageFactors:
    """A row for each thing lost in each contingency, with a factor for each branch.

    After a contingency, a branch carries its former flow plus what each lost thing carried times
    that row's factor. The `plain` contingencies come first; they lose branches and split nothing.

    `rough` is branches x rows. Times the row's `step`, it is within the row's `error` of the
    factor. That is enough to clear most limits, and `terms` gives the others exactly.
    `pickup` is the participation by bus, for the `upsets`.
    """

    def __init__(
        self,
        topology: Topology,
        plain: Sequence[Sequence[int]] | Ints,
        upsets: Sequence[Upset] = (),
        pickup: Floats | None = None,
    ) -> None:
        self._topology, self._plain, self._upsets, self._pickup = topology, plain, upsets, pickup
        # The factors of the `plain_rows` are 0 for a bridge, however rough.
        self.is_bridge = topology.is_bridge
        listed, table = [each.lost for each in upsets], np.zeros((0, 1), dtype=np.int64)
        if isinstance(plain, np.ndarray):
            table = plain
        else:
            listed[:0] = map(list, plain)
        sizes = np.fromiter(map(len, listed), np.int64, len(listed))
        self.sizes: Ints = np.concatenate([np.full(len(table), table.shape[1]), sizes])
        self._ends: Ints = np.concatenate([[0], self.sizes.cumsum()])
        self.starts: Ints = self._ends[:-1]
        lost = np.fromiter(chain.from_iterable(listed), np.int64)
        self.lost: Ints = np.concatenate([table.ravel(), lost])
        self.contingency_of_row: Ints = np.arange(len(self.sizes)).repeat(self.sizes)
        self.plain_rows = int(self._ends[len(plain)])
        shape = len(topology.in_service), len(self.lost)
        self.is_exact = shape[0] * shape[1] <= MOST_KEPT_IN_FULL
        self.rough = np.zeros(shape, dtype=float if self.is_exact else np.int16)
        self.step, self.error = np.ones(shape[1]), np.zeros(shape[1])
        self.solvable: Bools = np.ones(len(self.sizes), dtype=bool)
        self.unsolvable: Ints = np.zeros(0, dtype=np.int64)

    def computed(self) -> "OutageFactors":
        for _ in self.steps():
            pass
        return self

    def steps(self) -> Iterator[None]:
        """Computes the factors, a little at each step. Nothing else may be used before the end."""
        if not len(self.lost):
            return
        # Opening one branch equals shifting its phase. By how much is found with its flows.
        opens = self.sizes[self.contingency_of_row] == 1
        opens[self.plain_rows :] = False
        causes = [shifts(self._topology.circuit, np.flatnonzero(opens), self.lost[opens])]
        others = self.contingency_of_row[~opens]
        others = others[np.diff(others, prepend=-1) > 0] if len(others) else others
        for start in range(0, len(others), _UPSETS_PER_STEP):
            causes += self._causes(others[start : start + _UPSETS_PER_STEP])
            yield
        self._transfers = Transfers(self._topology, len(opens), causes, self._pickup)
        scale, _, peak = by_row = np.ones((3, len(opens)))
        with np.errstate(all="ignore"):
            if self.is_exact:
                self.rough = self._transfers.of_branches(np.arange(len(self.rough)))
                scale[opens] = -1 / self.rough[self.lost[opens], opens]
                self.rough *= scale
                peak[:] = np.abs(self.rough).max(axis=0, initial=0)
        if not self.is_exact:
            yield from self._write_roughly(opens, by_row)
        # Reactances of opposite sign can leave a connected grid without a solution.
        sums = np.bincount(self.contingency_of_row, peak, len(self.sizes))
        self.solvable = sums < _LARGEST_FACTOR
        self.unsolvable = np.flatnonzero(~self.solvable)
        if len(self.unsolvable):
            unsolved = ~self.solvable[self.contingency_of_row]
            self.rough[:, unsolved], self.step[unsolved] = 0, 1
            self.error[unsolved] = scale[unsolved] = 0
        self._transfers.scale(scale)

    @lazy
    def factors(self) -> Floats:
        """Rows x branches, in full whatever the memory."""
        return self.exact_rows(np.arange(len(self.rough))).T

    def rows_of(self, contingencies: Ints) -> tuple[Ints, Ints]:
        """The rows of these contingencies (-1 for none), each with its place among them."""
        if len(self.lost) == len(self.sizes) and self._has_no_empty:
            place = np.flatnonzero(contingencies >= 0)
            return place, contingencies[place]
        sizes = np.append(self.sizes, 0)[contingencies]
        place = np.repeat(np.arange(len(contingencies)), sizes)
        return place, (self._ends[contingencies] - np.cumsum(sizes) + sizes)[place] + np.arange(
            len(place)
        )

    def terms(self, contingencies: Ints, branches: Ints) -> tuple[Ints, Ints, Floats]:
        """What each pair's contingency (-1 for none) adds to its branch, term by term: the pair,
        a thing lost, and the weight on what that carried."""
        pair, rows = self.rows_of(contingencies)
        if self.is_exact:
            return pair, self.lost[rows], np.asarray(self.rough[branches[pair], rows], dtype=float)
        return pair, self.lost[rows], self._transfers.of_pairs(rows, branches[pair])

    def exact_rows(self, branches: Ints) -> Floats:
        """These rows of `rough`, as exact factors."""
        if self.is_exact:
            return np.asarray(self.rough[branches], dtype=float)
        return self._transfers.of_branches(branches)

    @lazy
    def _has_no_empty(self) -> bool:
        return bool(self.sizes.all())

    def _write_roughly(self, opens: Bools, by_row: Floats) -> Iterator[None]:
        # Else the first column would wait for all the memory, however near a deadline is.
        cells = self.rough.reshape(-1)
        for start in range(0, len(cells), _CELLS_PER_STEP):
            cells[start : start + _CELLS_PER_STEP : _CELLS_PER_PAGE] = 0
            yield
        closed, step = self._topology.in_service, self._transfers.solves_per_call
        for rows, changed in (
            (range(self.plain_rows), np.flatnonzero(closed & ~self.is_bridge)),
            (range(self.plain_rows, len(opens)), np.flatnonzero(closed)),
        ):
            for at in range(0, len(rows), step):
                part = rows[at : at + step]
                self._transfers.write_roughly(part, changed, opens, self.rough, by_row)
                yield
        # Half a step is for the rounding to steps, and the other half for that of the solves.
        self.step, self.error = by_row[1], by_row[1].copy()

    def _causes(self, contingencies: Ints) -> list[Causes]:
        """Of these contingencies' rows: the injections, and the phase shifts by which the opened
        branches carry none of their flow."""
        topology, circuit = self._topology, self._topology.circuit
        injected, pairs, blocks = [], [], []
        opened: list[int] = []
        for at, first in zip(
            contingencies.tolist(), self.starts[contingencies].tolist(), strict=True
        ):
            upset = self._upset(at)
            injected += [(first + term, place, mw) for term, place, mw in upset.injections]
            # For now, a shift in each opened branch has a row of its own, after all the others.
            own = len(self.lost) + len(opened)
            rows = [*range(first, first + len(upset.lost)), *range(own, own + len(upset.opened))]
            pairs += [(row, branch) for row in rows for branch in upset.opened]
            opened += upset.opened
            blocks += [(len(upset.lost), len(upset.opened))] if upset.opened else []
        row, place, mw = np.array(injected).reshape(-1, 3).T
        causes = [injections(topology, row.astype(np.int64), place.astype(np.int64), mw)]
        if opened:
            trial = shifts(circuit, len(self.lost) + np.arange(len(opened)), np.array(opened))
            count, (row, branch) = len(self.lost) + len(opened), np.array(pairs).T
            flows = Transfers(topology, count, [*causes, trial], self._pickup).of_pairs(row, branch)
            real = row < len(self.lost)
            causes.append(shifts(circuit, row[real], branch[real], _cancelling(flows, blocks)))
        row = self.rows_of(contingencies)[1]
        row = row[self.lost[row] < len(self.rough)]
        return [*causes, reliefs(circuit, row, self.lost[row])]

    def _upset(self, contingency: int) -> Upset:
        if contingency >= len(self._plain):
            return self._upsets[contingency - len(self._plain)]
        grid, lost = self._topology.grid, list(self._plain[contingency])
        ends = (grid.from_bus, 1.0), (grid.to_bus, -1.0)
        moved = [(at, bus.item(row), mw) for at, row in enumerate(lost) for bus, mw in ends]
        return Upset(lost, lost, moved)


def _cancelling(flows: Floats, blocks: list[tuple[int, int]]) -> Floats:
    """The shifts that leave no flow in the opened branches, or NaN where there are none.

    A block holds the flows in them for each thing lost, and then for a shift in each of them.
    """
    sizes, start = [], 0
    for lost, opened in blocks:
        block = flows[start : (start := start + (lost + opened) * opened)].reshape(-1, opened)
        try:
            sizes.append(np.linalg.solve(-block[lost:].T, block[:lost].T).T.ravel())
        except np.linalg.LinAlgError:
            sizes.append(np.full(lost * opened, np.nan))
    return np.concatenate(sizes)
