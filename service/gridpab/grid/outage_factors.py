"""How what a contingency loses spreads over the branches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.topology import Topology
from gridpab.lazy import lazy

_BLOCK = 32
_LARGEST_FACTOR = 1e8
# Up to this many factors are kept in full. More are kept roughly, in a quarter of the memory.
MOST_KEPT_IN_FULL = 16_000_000
_MOST_LOOKED_UP = 6_000_000
_STEPS = 32_000


class Upset(NamedTuple):
    """A contingency that changes injections too, since it loses a feeder or splits an island.

    `injections` gives buses x `lost`: the balanced change for each MW that one carried before.
    `opened` holds as many of its branches as split nothing; the rest then carry no change.
    """

    lost: Ints
    opened: Ints
    injections: Callable[[], Floats]


def bytes_for(branches: int, plain_rows: int, upset_rows: int) -> int:
    cells = branches * (plain_rows + upset_rows)
    if cells <= MOST_KEPT_IN_FULL:
        return 8 * cells
    return 2 * cells + 8 * (branches * upset_rows + _MOST_LOOKED_UP)


class OutageFactors:
    """A row for each thing lost in each contingency, with a factor for each branch.

    After a contingency, a branch carries its former flow plus what each lost thing carried times
    that row's factor. The `plain` contingencies come first; they lose branches and split nothing.

    `rough` is branches x rows. Times the row's `step`, it is within the row's `error` of the
    factor. That is enough to clear most limits, and `terms` gives the others exactly.
    """

    def __init__(
        self, topology: Topology, plain: Sequence[Ints], upsets: Sequence[Upset] = ()
    ) -> None:
        self._upsets = upsets
        self._topology, self._plain = topology, plain
        # The factors of the `plain_rows` are 0 for a bridge, however rough.
        self.is_bridge = topology.is_bridge
        contingencies = [*plain, *(each.lost for each in upsets)]
        self.sizes: Ints = np.fromiter(map(len, contingencies), np.int64, len(contingencies))
        self._ends: Ints = np.append(0, np.cumsum(self.sizes))
        self.starts: Ints = self._ends[:-1]
        self.lost: Ints = np.concatenate([np.zeros(0, dtype=np.int64), *contingencies])
        self.contingency_of_row: Ints = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.plain_rows = int(self._ends[len(plain)])
        shape = len(topology.in_service), len(self.lost)
        self.is_exact = shape[0] * shape[1] <= MOST_KEPT_IN_FULL
        self.rough = np.empty(shape, dtype=float if self.is_exact else np.int16)
        self.step, self.error, self._peak = np.ones(shape[1]), *np.zeros((2, shape[1]))
        # From the loop flows of a contingency's branches to its factors.
        self._mixes: list[Floats] = []
        self._looked_up: dict[int, Floats] = {}

    def computed(self) -> "OutageFactors":
        for _ in self.steps():
            pass
        return self

    def steps(self) -> Iterator[None]:
        """Computes the factors, a little at each step. Nothing else may be used before the end."""
        topology, plain, upsets = self._topology, self._plain, self._upsets
        shape, plain_rows = self.rough.shape, self.plain_rows
        for rows, flows, scale in self._plain_blocks(self._mixes):
            self._keep(rows, flows, scale)
            yield
        self._of_upsets = (
            self.rough[:, plain_rows:]
            if self.is_exact
            else np.empty((shape[0], shape[1] - plain_rows))
        )
        for at, factors in enumerate(_upset_factors(topology, upsets), len(plain)):
            self._of_upsets[:, self._ends[at] - plain_rows : self._ends[at + 1] - plain_rows] = (
                factors.T
            )
            yield
        for start in range(plain_rows, shape[1], _BLOCK):
            block = self._of_upsets[:, start - plain_rows :][:, :_BLOCK]
            self._keep(slice(start, start + _BLOCK), block.copy(), np.ones(block.shape[1]))
        # They refer back to their contingencies, and that cycle would hold on to all this memory.
        self._upsets = ()
        # Reactances of opposite sign can leave a connected grid without a solution.
        sums = np.bincount(self.contingency_of_row, self._peak, len(self.sizes))
        self.solvable = sums < _LARGEST_FACTOR
        self.unsolvable: Ints = np.flatnonzero(~self.solvable)
        unsolved = ~self.solvable[self.contingency_of_row]
        self.rough[:, unsolved], self.step[unsolved], self.error[unsolved] = 0, 1, 0
        self.largest_sum = float(sums[self.solvable].max(initial=0))

    @lazy
    def factors(self) -> Floats:
        """Rows x branches, in full whatever the memory."""
        if self.is_exact:
            return np.asarray(self.rough.T, dtype=float)
        full = np.empty(self.rough.shape)
        for rows, flows, scale in self._plain_blocks([]):
            full[:, rows] = flows * np.nan_to_num(scale)
        full[:, self.plain_rows :] = self._of_upsets
        full[:, ~self.solvable[self.contingency_of_row]] = 0
        return full.T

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
        weights, branch = np.empty(len(rows)), branches[pair]
        is_plain = rows < self.plain_rows
        weights[~is_plain] = self._of_upsets[branch[~is_plain], rows[~is_plain] - self.plain_rows]
        by_branch = np.flatnonzero(is_plain)[np.argsort(branch[is_plain], kind="stable")]
        distinct, firsts = np.unique(branch[by_branch], return_index=True)
        for column, terms in zip(
            self._columns(distinct), np.split(by_branch, firsts[1:]), strict=False
        ):
            weights[terms] = column[rows[terms]]
        return pair, self.lost[rows], weights

    def exact_rows(self, branches: Ints) -> Floats:
        """These rows of `rough`, as exact factors."""
        if self.is_exact:
            return np.asarray(self.rough[branches], dtype=float)
        exact = np.empty((len(branches), len(self.lost)))
        exact[:, self.plain_rows :] = self._of_upsets[branches]
        for at, column in enumerate(self._columns(branches) if self.plain_rows else ()):
            exact[at, : self.plain_rows] = column
        exact[:, ~self.solvable[self.contingency_of_row]] = 0
        return exact

    def added_mw(
        self, contingencies: Ints, branches: Ints, middle_mw: Floats, half_mw: Floats, exactly: bool
    ) -> tuple[Floats, Floats]:
        """What each contingency adds to its branch, and by how much that can be more or less,
        while what is lost carries within `half_mw` of `middle_mw`."""
        if exactly:
            pair, lost, weights = self.terms(contingencies, branches)
            doubt_mw = np.abs(weights) * half_mw[lost]
        else:
            pair, rows = self.rows_of(contingencies)
            lost, weights = self.lost[rows], self.rough[branches[pair], rows] * self.step[rows]
            error_mw = self.error * (np.abs(middle_mw) + half_mw)[self.lost]
            doubt_mw = np.abs(weights) * half_mw[lost] + error_mw[rows]
        added_mw = weights * middle_mw[lost]
        if len(pair) == len(branches):
            return added_mw, doubt_mw
        return np.bincount(pair, added_mw).astype(float), np.bincount(pair, doubt_mw).astype(float)

    @lazy
    def _has_no_empty(self) -> bool:
        return bool(self.sizes.all())

    @lazy
    def _mix(self) -> sparse.csr_array:
        sizes = self.sizes[self.contingency_of_row[: self.plain_rows]]
        _, columns = self.rows_of(self.contingency_of_row[: self.plain_rows])
        entries = np.nan_to_num(np.concatenate(self._mixes), posinf=0, neginf=0)
        return sparse.csr_array((entries, columns, np.append(0, np.cumsum(sizes))))

    def _columns(self, branches: Ints) -> Iterator[Floats]:
        """The plain rows' factors for each branch, at one solve: loop flows are symmetric."""
        for start in range(0, len(branches), _BLOCK):
            # Replaced and never emptied, since another thread may be reading it.
            if len(self._looked_up) * self.plain_rows > _MOST_LOOKED_UP:
                self._looked_up = {}
            known, block = self._looked_up, branches[start : start + _BLOCK].tolist()
            if new := [branch for branch in block if branch not in known]:
                seconds_left()
                flows = self._topology.loop_flows(np.array(new))[self.lost[: self.plain_rows]]
                known.update(zip(new, np.ascontiguousarray((self._mix @ flows).T), strict=True))
            yield from (known[branch] for branch in block)

    def _plain_blocks(self, mixes: list[Floats]) -> Iterator[tuple[slice, Floats, Floats]]:
        """Rows, with their factors as branches x rows times a scale for each row."""
        count = len(self._plain)
        firsts = np.unique(self.contingency_of_row[: self.plain_rows : _BLOCK])
        spans = list(pairwise([*firsts.tolist(), count]))
        blocks = [slice(self._ends[first], self._ends[last]) for first, last in spans]
        solved = (self._topology.loop_flows(self.lost[rows]) for rows in blocks)
        for (first, last), rows, flows in zip(spans, blocks, solved, strict=True):
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = -1 / flows[self.lost[rows], np.arange(flows.shape[1])]
            if flows.shape[1] == last - first:
                mixes.append(scale)
            for at in range(first, last) if flows.shape[1] > last - first else ():
                own = slice(self._ends[at] - rows.start, self._ends[at + 1] - rows.start)
                mixes.append((mix := _together(flows[self._plain[at], own].T)).ravel())
                flows[:, own], scale[own] = flows[:, own] @ mix.T, 1
            yield rows, flows, scale

    def _keep(self, rows: slice, flows: Floats, scale: Floats) -> None:
        # Joining rows first lets numpy reduce long ones.
        joined = len(flows) // 16 * 16
        long = flows[:joined].reshape(-1, 16 * flows.shape[1])
        ends = [long.max(axis=0, initial=0), -long.min(axis=0, initial=0)]
        largest = np.vstack([np.reshape(ends, (32, -1)), np.abs(flows[joined:])]).max(axis=0)
        with np.errstate(invalid="ignore"):
            self._peak[rows] = peak = largest * np.abs(scale)
            if not self.is_exact:
                self.step[rows] = self.error[rows] = peak / _STEPS + 1e-12
            flows *= scale / self.step[rows]
            self.rough[:, rows] = flows.astype(self.rough.dtype, copy=False)


def _together(own_flows: Floats) -> Floats:
    """For branches lost at once, from the loop flows of each (a row) in each."""
    try:
        return np.asarray(np.linalg.inv(-own_flows), dtype=float)
    except np.linalg.LinAlgError:
        return np.full(own_flows.shape, np.nan)


def _upset_factors(topology: Topology, upsets: Sequence[Upset]) -> Iterator[Floats]:
    if not upsets:
        return
    for start in range(0, len(upsets), _BLOCK):
        block = upsets[start : start + _BLOCK]
        flows = topology.flows_from(np.hstack([each.injections() for each in block]))
        ends = np.cumsum([len(each.lost) for each in block])
        for upset, rows in zip(block, np.split(flows.T, ends[:-1]), strict=True):
            if len(opened := upset.opened):
                loops = topology.loop_flows(opened).T
                rows += rows[:, opened] @ _together(loops[:, opened]) @ loops
            # A lost branch gives up what it carried.
            own = np.flatnonzero(upset.lost < rows.shape[1])
            rows[own, upset.lost[own]] -= 1
            yield rows
