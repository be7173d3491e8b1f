"""What each contingency takes from a grid, and who makes up for it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Ints
from gridpab.deadline import Resumable
from gridpab.grid.graph import split
from gridpab.grid.loss import Losses
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.topology import Topology
from gridpab.grid.upsets import Feeders, Pickup
from gridpab.lazy import lazy

_NONE: Ints = np.zeros(0, dtype=np.int64)


class Contingencies:
    """`losses` and `cut_off` (by bus) are in the order of `factors`.

    `skipped` holds ids, each with why. `lost_feeders` are those whose output `factors` refer to:
    the first has the number that follows the last branch. None of them is there until `work` is
    finished.
    """

    def __init__(self, topology: Topology, losses: Losses, feeders: Feeders) -> None:
        self._topology, self._feeders = topology, feeders
        self._width = len(topology.in_service)
        self.skipped: list[tuple[str, str]] = []
        self.work = Resumable(self._steps(losses))

    def _steps(self, losses: Losses) -> Iterator[None]:
        topology, feeders = self._topology, self._feeders
        # Thousands of single branches come with "all", and those in a mesh are taken at once.
        is_closed, is_alone = topology.in_service, losses.branch >= 0
        is_plain = is_alone.copy()
        if is_alone.any():
            is_alone &= is_closed[losses.branch]
            is_plain = is_alone & ~topology.is_bridge[losses.branch]
        others: dict[int, Sequence[int]] = {}
        upsetting, upsets, cuts = [], [], []
        has_pickup, pickup = bool(feeders.weight.any()), None
        rest = np.flatnonzero(~is_plain)
        for at, is_bridge in zip(rest.tolist(), is_alone[rest].tolist(), strict=True):
            if is_bridge and not has_pickup:
                self.skipped.append((losses.ids[at], "splits"))
                continue
            yield
            name, branches, named, _ = losses[at]
            closed = _without_last_winding(topology, [row for row in branches if is_closed[row]])
            splits = bool(closed) and topology.splits(closed)
            if not (closed or named):
                self.skipped.append((name, "already_out"))
            elif not (splits or named):
                others[at] = closed
            elif splits and not has_pickup:
                self.skipped.append((name, "splits"))
            else:
                cut, opened = self._cut(closed) if splits else (_NONE, closed)
                pickup = pickup or Pickup(topology, feeders)
                if upset := pickup.upset(closed, opened, cut, named):
                    upsetting.append(at)
                    upsets.append(upset)
                    cuts.append(cut)
                else:
                    self.skipped.append((name, "no_pickup"))
        is_plain[list(others)] = True
        places = np.flatnonzero(is_plain)
        self.losses = losses.take(np.concatenate([places, np.array(upsetting, dtype=np.int64)]))
        plain: Sequence[Sequence[int]] | Ints = losses.branch[places, None]
        if others:
            plain = [others.get(at) or [losses.branch.item(at)] for at in places.tolist()]
        self.factors = OutageFactors(topology, plain, upsets, pickup.by_bus if pickup else None)
        yield from self.factors.steps()
        self.skipped += [(self.losses[at].id, "unsolvable") for at in self.factors.unsolvable]
        self.lost_feeders: Ints = np.array(list(pickup.numbers if pickup else ()), dtype=np.int64)
        self._cuts = cuts

    @lazy
    def cut_off(self) -> sparse.csr_array:
        starts = np.zeros(len(self.losses) + 1, dtype=np.int64)
        starts[len(starts) - len(self._cuts) :] = np.cumsum([len(cut) for cut in self._cuts])
        entries = np.ones(starts[-1]), np.concatenate([_NONE, *self._cuts]), starts
        return sparse.csr_array(entries, shape=(len(self.losses), len(self._topology.island)))

    @property
    def cuts_off(self) -> bool:
        return any(map(len, self._cuts))

    def cut_by(self, contingency: int) -> Ints:
        """Its row of `cut_off`."""
        place = contingency - len(self.losses) + len(self._cuts)
        return self._cuts[place] if place >= 0 else _NONE

    def branches(self, contingency: int) -> Ints:
        """Those that it opens."""
        lost = self.factors.lost[self.factors.starts[contingency] :]
        lost = lost[: self.factors.sizes[contingency]]
        return lost[lost < self._width]

    @property
    def evaluated(self) -> int:
        return len(self.losses) - len(self.factors.unsolvable)

    def limit(self, contingencies: Ints, branches: Ints, monitored: Bools) -> Bools:
        """Which of these branches are limited after these contingencies.

        `monitored` is by branch, and holds for the contingencies without a list of their own.
        """
        has_list, listed, dead = self.exceptions
        pairs = contingencies * self._width + branches
        limited = np.where(has_list[contingencies], _among(pairs, listed), monitored[branches])
        return limited & ~_among(pairs, dead)

    @lazy
    def exceptions(self) -> tuple[Bools, Ints, Ints]:
        """Which contingencies have a list, the pairs listed, and those with a branch lost or
        cut off."""
        grid, width = self._topology.grid, self._width
        lists = [(at, each.monitored) for at, each in self.losses.others.items() if each.monitored]
        listed = np.array([at * width + row for at, rows in lists for row in rows], dtype=np.int64)
        has_list, lost = np.zeros(len(self.losses), dtype=bool), self.factors.lost
        dead = (self.factors.contingency_of_row * width + lost)[lost < width]
        has_list[[at for at, _ in lists]] = True
        if self.cuts_off:
            ends = np.append(grid.from_bus, grid.to_bus), np.tile(np.arange(width), 2)
            touching = sparse.csr_array((np.ones(2 * width), ends), (len(grid.load_mw), width))
            contingency, branch = (self.cut_off @ touching).nonzero()
            dead = np.append(dead, contingency.astype(np.int64) * width + branch)
        return has_list, np.sort(listed), np.sort(dead)

    def _cut(self, closed: list[int]) -> tuple[Ints, list[int]]:
        topology = self._topology
        if len(closed) == 1:
            # Thousands of these come with "all", and most need no search of the grid.
            side = topology.tree.below(closed[0])
            if 2 * len(side) < topology.island_sizes[topology.island[side[0]]]:
                return side, []
        preference = np.zeros(len(topology.island))
        preference[topology.reference_bus] = 0.5
        preference[self._feeders.bus[self._feeders.weight > 0, 0]] += 1
        return split(topology.grid, topology.in_service, topology.island, closed, preference)


def _among(values: Ints, ordered: Ints) -> Bools:
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return np.asarray(
        ordered[np.searchsorted(ordered, values).clip(max=len(ordered) - 1)] == values
    )


def _without_last_winding(topology: Topology, closed: list[int]) -> list[int]:
    """Losing a three-winding transformer strands only its star point, which splits nothing.

    One winding is left closed instead; it then carries no flow.
    """
    if len(closed) < 3:
        return closed
    branches = topology.grid.network.branches
    ids = {branches[row].id: row for row in closed}
    last = [
        row
        for name, row in ids.items()
        if name.endswith("-hv")
        and {f"{name[:-3]}-mv", f"{name[:-3]}-lv"} <= ids.keys()
        and _is_bare_star(topology, branches[row].to_bus)
    ]
    return [row for row in closed if row not in last]


def _is_bare_star(topology: Topology, bus: int | str) -> bool:
    grid = topology.grid
    row = grid.buses.get(bus)
    ends = np.count_nonzero((grid.from_bus == row) | (grid.to_bus == row))
    return bool(ends == 3 and not (grid.load_mw[row] or grid.injection_mw[row]))
