"""What each contingency takes from a grid, and who makes up for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import Resumable
from gridpab.grid.graph import split
from gridpab.grid.outage_factors import OutageFactors, Upset
from gridpab.grid.topology import Topology
from gridpab.lazy import lazy

_NONE: Ints = np.zeros(0, dtype=np.int64)


class Loss(NamedTuple):
    """One contingency, as rows of the branches and of the `Feeders`."""

    id: str
    branches: tuple[int, ...]
    feeders: tuple[int, ...] = ()
    monitored: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Feeders:
    """A row for each unit, plant and link: its two ends, and what a MW of it injects at each.

    One with a single end has its bus twice. `weight` is its participation.
    """

    bus: Ints
    mw: Floats
    weight: Floats

    @lazy
    def key(self) -> bytes:
        return b"".join(each.tobytes() for each in (self.bus, self.mw, self.weight))


class Contingencies:
    """`losses`, `branches` and `cut_off` (by bus) are in the order of `factors`.

    `skipped` holds ids, each with why. `lost_feeders` are those whose output `factors` refer to:
    the first has the number that follows the last branch. None of them is there until `work` is
    finished.
    """

    def __init__(self, topology: Topology, losses: tuple[Loss, ...], feeders: Feeders) -> None:
        self._topology, self._feeders = topology, feeders
        self._width = len(topology.in_service)
        self._numbers: dict[int, int] = {}
        self.skipped: list[tuple[str, str]] = []
        self.work = Resumable(self._steps(losses))

    def _steps(self, losses: tuple[Loss, ...]) -> Iterator[None]:
        topology, feeders = self._topology, self._feeders
        plain: list[tuple[Loss, Ints]] = []
        upsetting: list[tuple[Loss, Ints]] = []
        upsets, cuts = [], []
        has_pickup = feeders.weight.any()
        is_plain = (topology.in_service & ~topology.is_bridge).tolist() if losses else []
        each_branch = np.arange(self._width)[:, None]
        for loss in losses:
            if len(loss.branches) == 1 and not loss.feeders and is_plain[row := loss.branches[0]]:
                plain.append((loss, each_branch[row]))
                continue
            yield
            closed = np.array([row for row in loss.branches if topology.in_service[row]], np.int64)
            closed = _without_last_winding(topology, closed)
            splits = bool(len(closed)) and topology.splits(closed)
            if not (len(closed) or loss.feeders):
                self.skipped.append((loss.id, "already_out"))
            elif not (splits or loss.feeders):
                plain.append((loss, closed))
            elif splits and not has_pickup:
                self.skipped.append((loss.id, "splits"))
            else:
                cut, opened = self._cut(closed) if splits else (_NONE, closed)
                if upset := self._upset(closed, opened, cut, loss.feeders):
                    upsetting.append((loss, closed))
                    upsets.append(upset)
                    cuts.append(cut)
                else:
                    self.skipped.append((loss.id, "no_pickup"))
        self.losses = [loss for loss, _ in plain + upsetting]
        self.branches = [closed for _, closed in plain + upsetting]
        self.factors = OutageFactors(topology, self.branches[: len(plain)], upsets)
        yield from self.factors.steps()
        self.skipped += [(self.losses[at].id, "unsolvable") for at in self.factors.unsolvable]
        self.lost_feeders: Ints = np.array(list(self._numbers), dtype=np.int64)
        starts = np.cumsum([0] * (len(plain) + 1) + [len(cut) for cut in cuts])
        entries = np.ones(starts[-1]), np.concatenate([_NONE, *cuts]), starts
        self.cut_off = sparse.csr_array(entries, shape=(len(self.losses), len(topology.island)))

    @property
    def evaluated(self) -> int:
        return len(self.losses) - len(self.factors.unsolvable)

    def limit(self, contingencies: Ints, branches: Ints, monitored: Bools) -> Bools:
        """Which of these branches are limited after these contingencies.

        `monitored` is by branch, and holds for the contingencies without a list of their own.
        """
        has_list, listed, dead = self.exceptions
        if not (len(listed) or len(dead)):
            return monitored[branches]
        pairs = contingencies * self._width + branches
        limited = np.where(has_list[contingencies], _among(pairs, listed), monitored[branches])
        return limited & ~_among(pairs, dead)

    @lazy
    def exceptions(self) -> tuple[Bools, Ints, Ints]:
        """Which contingencies have a list, the pairs listed, and those with a branch cut off."""
        grid, width = self._topology.grid, self._width
        listed = [
            at * width + row for at, loss in enumerate(self.losses) for row in loss.monitored or ()
        ]
        ends = np.append(grid.from_bus, grid.to_bus), np.tile(np.arange(width), 2)
        touching = sparse.csr_array((np.ones(2 * width), ends), (len(grid.load_mw), width))
        contingency, branch = (self.cut_off @ touching).nonzero()
        has_list = np.array([loss.monitored is not None for loss in self.losses], dtype=bool)
        dead = contingency.astype(np.int64) * width + branch
        return has_list, np.sort(np.array(listed, dtype=np.int64)), np.sort(dead)

    def _cut(self, closed: Ints) -> tuple[Ints, Ints]:
        topology = self._topology
        if len(closed) == 1:
            # Thousands of these come with "all", and most need no search of the grid.
            side = topology.tree.below(int(closed[0]))
            if 2 * len(side) < topology.island_sizes[topology.island[side[0]]]:
                return side, _NONE
        preference = np.zeros(len(topology.island))
        preference[topology.reference_bus] = 0.5
        preference[self._feeders.bus[self._feeders.weight > 0, 0]] += 1
        return split(topology.grid, topology.in_service, topology.island, closed, preference)

    def _upset(self, closed: Ints, opened: Ints, cut: Ints, named: tuple[int, ...]) -> Upset | None:
        """None where no unit is left to make up for it.

        What is cut off needs no term: the grid that stays has felt it only in the lost branches.
        """
        grid, island, feeders = self._topology.grid, self._topology.island, self._feeders
        live = np.ones(len(island), dtype=bool)
        live[cut] = False
        stays = live[feeders.bus[:, 0]] & live[feeders.bus[:, 1]]
        stays[list(named)] = False
        gone = np.flatnonzero(~stays & live[feeders.bus].any(axis=1))
        # Losing a branch leaves its flow at its from_bus, and takes it from its to_bus.
        bus = np.r_[np.c_[grid.from_bus[closed], grid.to_bus[closed]], feeders.bus[gone]]
        mw = np.r_[np.tile([1.0, -1.0], (len(closed), 1)), -feeders.mw[gone]] * live[bus]
        left_out = np.flatnonzero(~stays)
        balanced = (island[bus[:, 0]] == island[bus[:, 1]]) & (mw.sum(axis=1) == 0)
        short = np.unique(island[bus[(mw != 0) & ~balanced[:, None]]])
        if not np.isin(short, island[feeders.bus[stays & (feeders.weight > 0), 0]]).all():
            return None
        numbers = [self._numbers.setdefault(each, len(self._numbers)) for each in gone.tolist()]
        lost = np.append(closed, self._width + np.array(numbers, dtype=np.int64))
        return Upset(lost, opened, partial(self._injections, bus, mw, short, left_out))

    def _injections(self, bus: Ints, mw: Floats, short: Ints, left_out: Ints) -> Floats:
        """Buses x terms, balanced in each of the islands that fall `short` by the units left."""
        island, weight = self._topology.island, self._feeders.weight.copy()
        weight[left_out] = 0
        by_bus = np.bincount(self._feeders.bus[:, 0], weight, len(island))
        injections = np.zeros((len(island), len(bus)))
        np.add.at(injections, (bus, np.arange(len(bus))[:, None]), mw)
        for each in short.tolist():
            shares = by_bus * (island == each)
            injections -= np.outer(shares / shares.sum(), (mw * (island[bus] == each)).sum(axis=1))
        return injections


def _among(values: Ints, ordered: Ints) -> Bools:
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return np.asarray(
        ordered[np.searchsorted(ordered, values).clip(max=len(ordered) - 1)] == values
    )


def _without_last_winding(topology: Topology, closed: Ints) -> Ints:
    """Losing a three-winding transformer strands only its star point, which splits nothing.

    One winding is left closed instead; it then carries no flow.
    """
    if len(closed) < 3:
        return closed
    branches = topology.grid.network.branches
    ids = {branches[row].id: row for row in closed.tolist()}
    last = [
        row
        for name, row in ids.items()
        if name.endswith("-hv")
        and {f"{name[:-3]}-mv", f"{name[:-3]}-lv"} <= ids.keys()
        and _is_bare_star(topology, branches[row].to_bus)
    ]
    return closed[~np.isin(closed, last)]


def _is_bare_star(topology: Topology, bus: int | str) -> bool:
    grid = topology.grid
    row = grid.buses.get(bus)
    ends = np.count_nonzero((grid.from_bus == row) | (grid.to_bus == row))
    return bool(ends == 3 and not (grid.load_mw[row] or grid.injection_mw[row]))
