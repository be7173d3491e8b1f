"""Which reserves have run out behind some facets, and which of them are worth telling."""

from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Bools, Floats
from gridpab.kernels.library import call
from gridpab.messages.boundaries import Limit
from gridpab.messages.bulk import assembled
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Controls

MOST_LISTED = 64
MOST_NAMED = 3
DIGITS = 10
_MOST_KEPT = 200


class Spent(NamedTuple):
    """The reserves behind one facet. `omitted` counts those beyond its `limits`.

    `named` holds, upward and then downward, the first controls to name and how many there are.
    Where no limit on the grid is reached, those that supply the balance go into `supplied_mw`.
    """

    limits: list[Limit]
    omitted: int
    named: list[tuple[list[int], int]]
    supplied_mw: float


class Reserves:
    """There is one for each control upward, and then one for each downward."""

    def __init__(self, controls: Controls, constraints: Constraints) -> None:
        self._constraints, self._kinds, self._ids = constraints, controls.kind * 2, controls.id * 2
        self._ways = ["up"] * len(controls.id) + ["down"] * len(controls.id)
        up, down = constraints.levers.up, constraints.levers.down
        self._lever = np.concatenate([up, down])
        raises, lowers = constraints.levers.raises[up], constraints.levers.lowers[down]
        self._relief_per_price: Floats = np.concatenate([-1.0 * raises, 1.0 * lowers])
        self._held_mw = np.concatenate([controls.up_mw, controls.down_mw])
        self._per_mw = np.concatenate([controls.per_mw, controls.per_mw])
        self._is_unit = constraints.levers.of_units[up]
        # By a facet's reliefs: the reserves that it listed, and their limits.
        self._made: dict[bytes, tuple[list[int], list[Limit]]] = {}
        self._inherited = self._made.copy()

    def inherit(self, earlier: "Reserves") -> None:
        """A facet that is carried to the next base point lists mostly the same limits there."""
        is_alike = self._ids == earlier._ids and self._kinds == earlier._kinds
        if is_alike and np.array_equal(self._per_mw, earlier._per_mw):
            self._inherited = earlier._made.copy()

    def spent(self, prices: Floats, is_shortage: Bools) -> list[Spent]:
        """For each row of levers' prices. In a shortage, no limit on the grid is reached."""
        relief = (prices.take(self._lever, axis=1) * self._relief_per_price).round(DIGITS)
        limits, omitted = self._listed(relief)
        supplied_mw = [0.0] * len(prices)
        for row in is_shortage.nonzero()[0].tolist():
            island = self._constraints.supplied_island[self._lever]
            supplying = (relief[row] > 0) & (island < self._constraints.island_count)
            supplied_mw[row] = float(self._held_mw[supplying].sum())
            relief[row, supplying] = 0
        return list(map(Spent, limits, omitted, self._named(relief), supplied_mw))

    def _listed(self, relief: Floats) -> tuple[list[list[Limit]], list[int]]:
        """On a large grid, units that are off would crowd out those whose reserve ran out."""
        chosen, counts = np.full((len(relief), MOST_LISTED), -1), np.empty(len(relief), np.int64)
        call(
            "list_reserves",
            facets=len(relief),
            reserves=relief.shape[1],
            most=MOST_LISTED,
            relief=relief,
            held_mw=self._held_mw,
            chosen=chosen,
            counts=counts,
        )
        facet, place = (chosen >= 0).nonzero()
        reserve = chosen[facet, place]
        shown = (relief[facet, reserve] / self._per_mw[reserve]).round(DIGITS).tolist()
        reserves, sizes = reserve.tolist(), np.minimum(counts, MOST_LISTED)
        spans = starmap(slice, pairwise(accumulate(sizes.tolist(), initial=0)))
        limits = [
            self._limits(row.tobytes(), reserves[span], shown[span])
            for row, span in zip(relief, spans, strict=True)
        ]
        return limits, (counts - sizes).tolist()

    def _limits(self, key: bytes, reserves: list[int], shown: list[float]) -> list[Limit]:
        known = dict(zip(*self._inherited.pop(key, ()), strict=True))
        kinds, ids, ways = self._kinds, self._ids, self._ways
        fields = [
            {
                "kind": kinds[at],
                "id": ids[at],
                "direction": ways[at],
                "contingency": None,
                "relief_mw_per_mw": mw,
            }
            for at, mw in zip(reserves, shown, strict=True)
            if at not in known
        ]
        limits = assembled(Limit, fields, unset="contingency")
        if known:
            new = iter(limits)
            limits = [known.get(at) or next(new) for at in reserves]
        if len(self._made) < _MOST_KEPT:
            self._made[key] = reserves, limits
        return limits

    def _named(self, relief: Floats) -> list[list[tuple[list[int], int]]]:
        """Links and shifters come first: they are few, and would be lost among the units."""
        chosen = np.zeros((len(relief), 2, MOST_NAMED), np.int64)
        counts = np.empty((len(relief), 2), np.int64)
        call(
            "name_reserves",
            facets=len(relief),
            controls=len(self._is_unit),
            most=MOST_NAMED,
            relief=relief,
            held_mw=self._held_mw,
            is_unit=self._is_unit,
            chosen=chosen,
            counts=counts,
        )
        return [
            [(up[:ups], ups), (down[:downs], downs)]
            for (up, down), (ups, downs) in zip(chosen.tolist(), counts.tolist(), strict=True)
        ]
