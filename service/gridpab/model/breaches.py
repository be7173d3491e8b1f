"""Finds the limits that dispatches break, for many points at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.response import Response
from gridpab.kernels.library import prepared
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.limits import Limits

NO_KEYS: Ints = np.zeros(0, dtype=np.int64)
# As kernels/ranking.h has it.
_UNDECIDED = -2
_NO_LAYOUT, _NO_VALUES = np.zeros(0, np.int32), np.zeros(0)
_NO_OUTAGES: dict[str, Any] = (
    dict.fromkeys(("outage_size", "rows", "rough_size", "branches", "exact_count", "groups"), 0)
    | dict.fromkeys(("contingencies", "listed_count", "cut_count"), 0)
    | dict.fromkeys(("outage_layout", "exact_of", "list_starts", "lists"), _NO_LAYOUT)
    | dict.fromkeys(("outage_values", "exact"), _NO_VALUES)
    | dict.fromkeys(("monitored", "wanted"), np.zeros(0, bool))
    | dict.fromkeys(("listed", "cut_off"), NO_KEYS)
    | {"rough": np.zeros(0, np.int16), "scope": np.zeros(0, np.uint8)}
)


Allowance = Callable[[Ints], Floats]


class BreachFinder:
    """Its methods are those of `Constraints`."""

    def __init__(self, flows: Response, lever_cost: Floats, limits: Limits) -> None:
        self._limits, self._screen = limits, limits.outages and limits.outages.screen
        self._bounds_mw = limits.bounds_mw
        places, weights = _terms(limits, lever_cost, flows.balance.shape[1])
        name, own = limits.kernel()
        self._kernel = prepared(
            name,
            **own,
            **flows.arguments,
            **(limits.outages.arguments if limits.outages else _NO_OUTAGES),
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
        limits, bounds_mw = self._limits, self._bounds_mw
        if allowed:
            # The upper limits of the intact grid, and those after the first contingency.
            upper, first = np.arange(0, limits.sides, 2), limits.sides * limits.keys_per_side
            intact_mw, after_mw = allowed(np.concatenate([upper, upper + first])).reshape(2, -1)
            bounds_mw = bounds_mw + np.array([-intact_mw, intact_mw, 0 * intact_mw, after_mw])
        most = min(most, limits.sides)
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


def _terms(limits: Limits, lever_cost: Floats, inputs: int) -> tuple[Ints, Floats]:
    """The quantities that are not flows, as sums of the inputs and then of the flows."""
    quantities, first = limits.quantities, limits.branch_count
    end = len(quantities.id) - len(limits.flow_rows) + first
    rows, columns, weights = [NO_KEYS], [NO_KEYS], [_NO_VALUES]
    for matrix, starts, column_offset in (
        (quantities.of_flows, quantities.of_flows.indptr[first : end + 1], inputs),
        (limits.outputs.of_inputs, limits.outputs.of_inputs.indptr, 0),
    ):
        if starts[0] < starts[-1]:
            entries = slice(starts[0], starts[-1])
            rows.append(first + np.arange(len(starts) - 1).repeat(np.diff(starts)))
            columns.append(column_offset + matrix.indices[entries].astype(np.int64))
            weights.append(matrix.data[entries])
    for row in (first + quantities.of_cost[first:].nonzero()[0]).tolist():
        if limits.rise_mw[row] < np.inf or limits.fall_mw[row] > -np.inf:
            rows.append(np.full(len(lever_cost), row))
            columns.append(np.arange(len(lever_cost)))
            weights.append(quantities.of_cost[row] * lever_cost)
    return np.concatenate(rows + columns), np.concatenate(weights)
