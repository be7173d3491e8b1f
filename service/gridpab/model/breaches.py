"""Finds the limits that dispatches break, for many points at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.response import FlowResponse
from gridpab.kernels.library import prepared
from gridpab.model.effects import BLOCK, Sensitivities
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.limits import ABSURD_MW, Limits
from gridpab.model.outage_limits import OutageLimits

NO_KEYS: Ints = np.zeros(0, dtype=np.int64)
# As kernels/breaches.c has it.
_UNDECIDED = -2
_NO_LAYOUT, _NO_VALUES = np.zeros(0, np.int32), np.zeros(0)
_NO_OUTAGES: dict[str, Any] = (
    dict.fromkeys(("outage_size", "rows", "rough_size", "branches", "exact_count", "groups"), 0)
    | dict.fromkeys(("typical_count", "contingencies", "listed_count", "cut_count"), 0)
    | dict.fromkeys(("outage_layout", "exact_of", "list_starts", "lists"), _NO_LAYOUT)
    | dict.fromkeys(("outage_values", "exact", "per_typical_mw"), _NO_VALUES)
    | dict.fromkeys(("monitored", "wanted"), np.zeros(0, bool))
    | dict.fromkeys(("listed", "cut_off"), NO_KEYS)
    | {"rough": np.zeros(0, np.int16), "scope": np.zeros(0, np.uint8)}
    | {"strength_mw": np.zeros(0, np.float32)}
)


Allowance = Callable[[Ints], Floats]


class CompiledFinder:
    """For DC flows. The methods of both finders are those of `Constraints`."""

    def __init__(self, flows: FlowResponse, lever_cost: Floats, limits: Limits) -> None:
        self._limits, self._screen = limits, limits.outages and limits.outages.screen
        self._bounds_mw = limits.bounds_mw
        places, weights = _terms(limits, lever_cost, flows.balance.shape[1])
        self._kernel = prepared(
            "find_breaches",
            **flows.arguments,
            **_outages(limits.outages, len(limits.rise_mw)),
            terms=len(weights),
            term_places=places,
            term_weights=weights,
            quantities=len(limits.rise_mw),
            any_key=limits.any_key,
        )

    def breaches(self, points_mw: Floats, most: int, spare_mw: float) -> Ints:
        return self._find(points_mw, most, spare_mw, NO_KEYS, self._bounds_mw)

    def violated(
        self, point_mw: Floats, most: int, known: Ints, spare_mw: float, allowed: Allowance | None
    ) -> Ints:
        bounds_mw = self._bounds_mw
        if allowed:
            # The upper limits of the intact grid, and those after the first contingency.
            intact_mw, after_mw = allowed(2 * np.arange(self._limits.sides)).reshape(2, -1)
            bounds_mw = bounds_mw + np.array([-intact_mw, intact_mw, 0 * intact_mw, after_mw])
        most = min(most, self._limits.sides)
        keys = self._find(point_mw[None], most, spare_mw, np.sort(known), bounds_mw)
        return keys[keys >= 0]

    def _find(
        self, points_mw: Floats, most: int, spare_mw: float, known: Ints, bounds_mw: Floats
    ) -> Ints:
        keys = np.empty((len(points_mw), most), np.int64)
        keys.fill(_UNDECIDED)
        arguments: dict[str, Any] = {
            "bounds_mw": bounds_mw,
            "known_count": len(known),
            "known": known,
            "allowed_mw": ROUNDING_MW - spare_mw,
            "points": len(points_mw),
            "points_mw": np.ascontiguousarray(points_mw, float),
            "most": most,
            "keys": keys,
        }
        if not (screen := self._screen):
            while self._kernel(**arguments):
                seconds_left()
            return keys
        exact, wanted = screen.exact, np.zeros(self._limits.branch_count, bool)
        while self._kernel(**arguments, **exact.arguments, wanted=wanted):
            seconds_left()
            if wanted.any():
                exact = screen.with_exact(exact, wanted)
        return keys


def _outages(outages: OutageLimits | None, quantities: int) -> dict[str, Any]:
    if outages is None:
        return _NO_OUTAGES
    return outages.arguments | {
        "strength_mw": outages.screen.strength_mw,
        "typical_count": quantities,
        "per_typical_mw": outages.per_typical_mw(quantities),
    }


def _terms(limits: Limits, lever_cost: Floats, inputs: int) -> tuple[Ints, Floats]:
    """The quantities that are not branches, as sums of the inputs and then of the flows."""
    quantities, first = limits.quantities, limits.branch_count
    rows, columns, weights = [NO_KEYS], [NO_KEYS], [_NO_VALUES]
    for matrix, skipped, row_offset, column_offset in (
        (quantities.of_flows, first, 0, inputs),
        (limits.outputs.of_inputs, 0, limits.output_rows.start, 0),
    ):
        if (start := matrix.indptr[skipped]) < matrix.indptr[-1]:
            counts = np.diff(matrix.indptr[skipped:])
            rows.append(row_offset + skipped + np.arange(len(counts)).repeat(counts))
            columns.append(column_offset + matrix.indices[start:].astype(np.int64))
            weights.append(matrix.data[start:])
    for row in (first + quantities.of_cost[first:].nonzero()[0]).tolist():
        if limits.rise_mw[row] < np.inf or limits.fall_mw[row] > -np.inf:
            rows.append(np.full(len(lever_cost), row))
            columns.append(np.arange(len(lever_cost)))
            weights.append(quantities.of_cost[row] * lever_cost)
    return np.concatenate(rows + columns), np.concatenate(weights)


class GeneralFinder:
    """For AC flows, from the `excesses` of their limits."""

    def __init__(self, sensitivities: Sensitivities, lever_count: int, limits: Limits) -> None:
        self._sensitivities, self._lever_count, self._limits = sensitivities, lever_count, limits

    def breaches(self, points_mw: Floats, most: int, spare_mw: float) -> Ints:
        found = np.full((len(points_mw), most), -1)
        for start in range(0, len(points_mw), BLOCK):
            changes_mw, is_sane = self._changes_mw(points_mw[start : start + BLOCK])
            part = found[start : start + BLOCK]
            part[~is_sane, 0] = self._limits.any_key
            if is_sane.any():
                part[is_sane] = self._ranked(changes_mw[:, is_sane], most, spare_mw)
        return found

    def violated(
        self, point_mw: Floats, most: int, known: Ints, spare_mw: float, allowed: Allowance | None
    ) -> Ints:
        limits, keys, excess_mw = self._limits, NO_KEYS, _NO_VALUES
        changes_mw, is_sane = self._changes_mw(point_mw[None])
        if not is_sane[0]:
            return np.array([limits.any_key])
        for block, columns_mw in limits.excesses(changes_mw, spare_mw):
            block_mw = columns_mw[:, 0] - (allowed(block) if allowed else 0)
            broken = np.flatnonzero(block_mw > ROUNDING_MW - spare_mw)
            if limits.has_contingencies:
                # Where a branch's worst limit is known, and so is kept, its others are kept too.
                broken = broken[np.argsort(-block_mw[broken], kind="stable")]
                quantity = limits.decode(block[broken])[1]
                broken = broken[np.unique(quantity, return_index=True)[1]]
            broken = broken[(block[broken, None] != known).all(axis=1)]
            keys, excess_mw = np.append(keys, block[broken]), np.append(excess_mw, block_mw[broken])
            # A wild point breaks millions of limits after contingencies; these few will do.
            if len(keys) >= most:
                break
        return limits.one_per_quantity(keys[np.argsort(-excess_mw, kind="stable")])[:most]

    def _changes_mw(self, points_mw: Floats) -> tuple[Floats, Bools]:
        """A column for each point, and whether the point is finite and far from overflowing."""
        is_sane, split = (np.abs(points_mw) < ABSURD_MW).all(axis=1), self._lever_count
        moves_mw = np.where(is_sane, points_mw.T, 0)
        changes_mw = self._sensitivities.changes_mw(moves_mw[:split], moves_mw[split:])
        return changes_mw, np.asarray(is_sane & np.isfinite(changes_mw).all(axis=0))

    def _ranked(self, changes_mw: Floats, most: int, spare_mw: float) -> Ints:
        limits, found = self._limits, np.full((changes_mw.shape[1], most), -1)
        columns, keys, excess_mw = NO_KEYS, NO_KEYS, _NO_VALUES
        for block, block_mw in limits.excesses(changes_mw, max(spare_mw, 0)):
            rows, at = np.nonzero(block_mw > ROUNDING_MW - spare_mw)
            columns, keys = np.append(columns, at), np.append(keys, block[rows])
            excess_mw = np.append(excess_mw, block_mw[rows, at])
            order = np.lexsort((-excess_mw, columns))
            sides = (columns * limits.sides + keys % limits.sides)[order]
            order = order[np.sort(np.unique(sides, return_index=True)[1])]
            rank = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
            order, rank = order[rank < most], rank[rank < most]
            columns, keys, excess_mw = columns[order], keys[order], excess_mw[order]
            found[columns, rank] = keys
        return found
