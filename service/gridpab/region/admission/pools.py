"""Levers that move together, so that a redispatch is a few shares and not thousands of MW."""

from dataclasses import dataclass, replace
from heapq import heappop, heappush

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats, Ints, Singles
from gridpab.lazy import lazy
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW

# A pool whose levers differ by less than this share of a limit's reach is not worth splitting.
_ALIKE = 0.01


@dataclass(frozen=True)
class Pools:
    """Each lever stands at `lower_mw` + its pool's share of `range_mw`; shares run from 0 to 1.

    Any such shares keep the reserves, whatever the pooling. A pool's levers supply one island, and
    the pools of an island are numbered together. Any other lever is a pool of its own, at the end.
    """

    lower_mw: Floats
    range_mw: Floats
    island: Ints
    balance: Floats
    deficit_mw: Floats
    pool: Ints

    @classmethod
    def of_each_lever(cls, constraints: Constraints) -> "Pools":
        movable = np.flatnonzero(constraints.upper_mw > constraints.lower_mw)
        order = movable[np.argsort(constraints.supplied_island[movable], kind="stable")]
        return cls._of(constraints, order, np.arange(len(order)))

    @classmethod
    def of_similar_levers(cls, constraints: Constraints, effects: Floats, most: int) -> "Pools":
        """Splits again and again the pool whose levers differ most in `effects` on some limit."""
        range_mw = constraints.upper_mw - constraints.lower_mw
        if np.count_nonzero(range_mw) <= most:
            return cls.of_each_lever(constraints)
        effects = effects - (effects @ range_mw / range_mw.sum())[:, None]
        effects = (effects / (np.abs(effects) @ range_mw + 1e-9)[:, None]).T.copy()
        heap: list[tuple[float, int, Ints, Bools]] = []

        def add(members: Ints) -> None:
            weights_mw = range_mw[members]
            offsets = effects[members]
            offsets -= weights_mw @ offsets / weights_mw.sum()
            spread = weights_mw @ np.abs(offsets)
            above = offsets[:, spread.argmax()] > 0 if len(spread) else np.zeros(0, dtype=bool)
            heappush(heap, (-spread.max(initial=0), int(members[0]), members, above))

        island, movable = constraints.supplied_island, np.flatnonzero(range_mw)
        family = constraints.lever_family[movable]
        for each in np.unique(family):
            add(movable[family == each])
        while len(heap) < most and -heap[0][0] > _ALIKE:
            *_, members, above = heappop(heap)
            add(members[above])
            add(members[~above])
        groups = sorted((e[2] for e in heap), key=lambda group: island[group[0]])
        sizes = [len(group) for group in groups]
        return cls._of(constraints, np.concatenate(groups), np.repeat(np.arange(len(sizes)), sizes))

    @classmethod
    def _of(cls, constraints: Constraints, levers: Ints, pools: Ints) -> "Pools":
        pool = np.full(constraints.lever_count, -1)
        pool[levers] = pools
        range_mw = constraints.upper_mw - constraints.lower_mw
        island = constraints.supplied_island
        balances = constraints.lever_balance, constraints.deficit_mw
        return cls(constraints.lower_mw, range_mw, island, *balances, pool)

    def effects(self, of_levers: Floats) -> Floats:
        """Rows of effects for each MW of each lever, as effects of each pool's whole range."""
        levers, starts = self._members
        moved = of_levers[:, levers] * self.range_mw[levers]
        return moved if len(starts) == len(levers) else np.add.reduceat(moved, starts, axis=1)

    @lazy
    def _members(self) -> tuple[Ints, Ints]:
        """The levers that move, in the order of their pools, and where each pool starts."""
        levers = np.argsort(self.pool, kind="stable")[np.count_nonzero(self.pool < 0) :]
        return levers, np.flatnonzero(np.diff(self.pool[levers], prepend=-1))

    def narrowed(self, share: float) -> "Pools":
        """Keeps this share of each lever's range clear at both ends."""
        lower_mw = self.lower_mw + share * self.range_mw
        return replace(self, lower_mw=lower_mw, range_mw=(1 - 2 * share) * self.range_mw)

    @lazy
    def moves_mw(self) -> sparse.csr_array:
        """Levers x pools: MW per unit of share."""
        movable = self.pool >= 0
        return sparse.csr_array(
            (self.range_mw[movable], self.pool[movable], np.append(0, np.cumsum(movable))),
            shape=(len(self.pool), self.pool.max(initial=-1) + 1),
        )

    @lazy
    def size_mw(self) -> Floats:
        movable = self.pool >= 0
        return np.bincount(self.pool[movable], self.range_mw[movable]).astype(float)

    @lazy
    def supply_mw(self) -> Floats:
        """What each pool's whole range adds to its island: its size, less any losses."""
        movable, supplied_mw = self.pool >= 0, self.balance.sum(axis=0) * self.range_mw
        return np.bincount(self.pool[movable], supplied_mw[movable]).astype(float)

    @lazy
    def spans(self) -> list[slice]:
        """The pools of each island."""
        island_of_pool = np.zeros(len(self.size_mw), dtype=np.int64)
        island_of_pool[self.pool[self.pool >= 0]] = self.island[self.pool >= 0]
        ends = np.searchsorted(island_of_pool, np.arange(len(self.balance) + 1)).tolist()
        return [slice(*ends[at : at + 2]) for at in range(len(self.balance))]

    @lazy
    def others(self) -> slice:
        """The pools that supply no one island, and take no part in balancing."""
        return slice(self.spans[-1].stop, len(self.size_mw))

    @lazy
    def floor_mw(self) -> Floats:
        """Each island's surplus when every share and every error is 0."""
        return self.balance @ self.lower_mw - self.deficit_mw

    def shares_of(self, redispatch_mw: Floats) -> Floats:
        movable = self.pool >= 0
        raised_mw = np.bincount(self.pool[movable], (redispatch_mw - self.lower_mw)[movable])
        return np.asarray((raised_mw / self.size_mw).clip(0, 1))

    def redispatch_mw(self, shares: Floats) -> Floats:
        return np.asarray(self.lower_mw[:, None] + self.moves_mw @ shares)

    def balanced(self, shares: Floats | Singles, surplus_mw: Floats) -> tuple[Floats, Bools]:
        """Moves each column of shares pro rata to absorb its islands' surplus; says if it could."""
        shares = shares.clip(0, 1).astype(np.float64, copy=False)
        if len(others := shares[self.others]):
            surplus_mw = surplus_mw + (self.balance @ self.moves_mw)[:, self.others] @ others
        possible = np.ones(shares.shape[1], dtype=bool)
        for span, floor_mw, island_mw in zip(self.spans, self.floor_mw, surplus_mw, strict=True):
            total_mw = self.supply_mw[span].sum()
            wanted_mw, raised_mw = -island_mw - floor_mw, self.supply_mw[span] @ shares[span]
            possible &= (wanted_mw >= -ROUNDING_MW) & (wanted_mw <= total_mw + ROUNDING_MW)
            rising = wanted_mw > raised_mw
            room_mw = np.maximum(np.abs(rising * total_mw - raised_mw), 1e-12)
            step = np.minimum(np.abs(wanted_mw - raised_mw) / room_mw, 1)
            shares[span] *= 1 - step
            shares[span] += step * rising
        return shares, possible
