"""The constraints (2)-(6) of the paper, as changes from the base point.

    lower_mw <= y <= upper_mw                                   levers: (2), (5), (6)
    lever_balance @ y + plant_balance @ w == 0                  one row per island: (3)
    rows.levers @ y + rows.plants @ w <= rows.headroom_mw       limits, by key: (4)

y is the redispatch and w the forecast error. There can be millions of limits, so they are found
by asking which ones a dispatch breaks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.topology import Topology
from gridpab.model.effects import Effects
from gridpab.model.facet import NEGLIGIBLE, ROUNDING_MW, Facet
from gridpab.model.limits import Limits

_BLOCK = 32


@dataclass(frozen=True)
class Levers:
    """The units of one bus as one lever or, under a budget, each reserve of each unit as one."""

    lower_mw: Floats
    upper_mw: Floats
    cost: Floats
    bus: Ints
    island: Ints
    raises: Bools
    lowers: Bools


@dataclass(frozen=True)
class Rows:
    keys: Ints
    levers: Floats
    plants: Floats
    headroom_mw: Floats


class Constraints:
    """Islands count from 0 without gaps. No dense matrix of shift factors is ever held."""

    def __init__(
        self,
        levers: Levers,
        plant_bus: Ints,
        plant_island: Ints,
        topology: Topology,
        interfaces: sparse.csr_array,
        limits: Limits,
    ) -> None:
        self.levers = levers
        self.lower_mw, self.upper_mw = levers.lower_mw, levers.upper_mw
        self.lever_count, self.plant_count = len(levers.bus), len(plant_bus)
        self.island_count = int(np.concatenate([levers.island, plant_island]).max()) + 1
        islands = np.arange(self.island_count)[:, None]
        self.lever_balance: Floats = (levers.island == islands).astype(float)
        self.plant_balance: Floats = (plant_island == islands).astype(float)
        self.limits, self.sides = limits, limits.sides
        self._topology, self._interfaces = topology, interfaces
        self.buses = np.concatenate([levers.bus, plant_bus])
        self._flow_changes_mw = topology.flow_changes(self.buses)
        self._rows: dict[int, tuple[Floats, float]] = {}

    def rows(self, keys: Ints) -> Rows:
        wanted = keys.tolist()
        if missing := [key for key in wanted if key not in self._rows]:
            self._write_out(missing)
        split = self.lever_count
        matrix = np.array([self._rows[key][0] for key in wanted]).reshape(-1, len(self.buses))
        headroom_mw = np.array([self._rows[key][1] for key in wanted])
        return Rows(keys, matrix[:, :split], matrix[:, split:], headroom_mw)

    def can_move(self, rows: Rows) -> Bools:
        """False for a limit that no balanced change affects, such as a line to a fixed load."""
        effects = np.hstack([rows.levers, rows.plants])
        movable = np.append(self.upper_mw > self.lower_mw, np.ones(self.plant_count, dtype=bool))
        moves = np.zeros(len(effects), dtype=bool)
        for on_island in np.hstack([self.lever_balance, self.plant_balance]) * movable > 0:
            if on_island.any():
                moves |= np.ptp(effects[:, on_island], axis=1) > NEGLIGIBLE
        return moves

    def changes_mw(self, redispatch_mw: Floats, errors_mw: Floats) -> Floats:
        """How each quantity changes, for each column of redispatch and errors."""
        branches, count = len(self._topology.in_service), errors_mw.shape[1]
        changes_mw = np.empty((len(self.limits.rise_mw), count))
        moves_mw = np.concatenate([redispatch_mw, errors_mw])
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            changes_mw[:branches, block] = self._flow_changes_mw(moves_mw[:, block])
        changes_mw[branches] = self.levers.cost @ redispatch_mw
        if self._interfaces.shape[0]:
            changes_mw[branches + 1 :] = self._interfaces @ changes_mw[:branches]
        return changes_mw

    @cached_property
    def plant_effects(self) -> Effects:
        """The change in each quantity per MW of each plant's error."""
        flows = self._topology.shift_factors(self.buses[self.lever_count :])
        return Effects(np.vstack([flows, np.zeros(self.plant_count), self._interfaces @ flows]))

    def inherit(self, earlier: "Constraints") -> None:
        """For the same buses, switching state and interfaces, whose effects are then the same."""
        if "plant_effects" in vars(earlier):
            self.plant_effects = earlier.plant_effects

    def reachable(self, low_mw: Floats, high_mw: Floats) -> Ints:
        """Keys of all limits that can bind for errors in this box; the rest can be ignored."""
        least_mw, most_mw = np.r_[self.lower_mw, low_mw], np.r_[self.upper_mw, high_mw]
        half_mw, split = (most_mw - least_mw) / 2, self.lever_count

        def changes_mw(moves_mw: Floats) -> Floats:
            # The moves sum to zero, so all may be taken back in any one pattern. This one keeps
            # the choice of reference bus from inflating the bounds.
            moves_mw = moves_mw - np.outer(half_mw / (half_mw.sum() or 1), moves_mw.sum(axis=0))
            return self.changes_mw(moves_mw[:split], moves_mw[split:])

        middle_mw = changes_mw((least_mw + half_mw)[:, None])[:, 0]
        reach_mw = np.zeros(len(middle_mw))
        for start in range(0, len(half_mw), _BLOCK):
            each = np.eye(len(half_mw), _BLOCK, -start) * half_mw[:, None]
            reach_mw += np.abs(changes_mw(each)).sum(axis=1)
        return self.limits.within(middle_mw - reach_mw, middle_mw + reach_mw).keys

    def violated(
        self,
        redispatch_mw: Floats,
        error_mw: Floats,
        most: int = 10,
        known: Ints | None = None,
        spare_mw: float = 0.0,
        allowed_mw: Callable[[Ints], Floats] | None = None,
    ) -> Ints:
        """Keys of some limits that this breaks, worst first; none only if it breaks no new one.

        `allowed_mw` says by how much each limit may be passed.
        """
        changes_mw = self.changes_mw(redispatch_mw[:, None], error_mw[:, None])
        keys, excess_mw = np.zeros(0, dtype=np.int64), np.zeros(0)
        for block, columns_mw in self.limits.excesses(changes_mw, spare_mw=spare_mw):
            block_mw = columns_mw[:, 0] - (allowed_mw(block) if allowed_mw else 0)
            broken = np.flatnonzero(block_mw > ROUNDING_MW - spare_mw)
            if known is not None:
                broken = broken[~np.isin(block[broken], known)]
            keys, excess_mw = np.append(keys, block[broken]), np.append(excess_mw, block_mw[broken])
            # A wild point breaks millions of limits after contingencies; these few will do.
            if len(keys) >= most:
                break
        keys = keys[np.argsort(-excess_mw, kind="stable")]
        if self.limits.has_contingencies:
            # The contingencies of one branch differ little: mending the worst often mends all.
            _, first = np.unique(self.limits.decode(keys)[1], return_index=True)
            keys = keys[np.sort(first)]
        return keys[:most]

    def combine(self, keys: Ints, weights: Floats, balance: Floats) -> Facet:
        """The inequality that these multipliers prove: equation (8) for one u."""
        scale = max(weights.max(initial=0), np.abs(balance).max()) or 1.0
        kept = np.flatnonzero(weights > NEGLIGIBLE * scale)
        kept = kept[np.argsort(keys[kept])]
        rows, weights = self.rows(keys[kept]), weights[kept]
        coefficients = weights @ rows.plants + balance @ self.plant_balance
        prices = weights @ rows.levers + balance @ self.lever_balance
        limit_mw = self._limit_mw(rows, weights, prices)
        prices[np.abs(prices) < NEGLIGIBLE * scale] = 0
        size = np.abs(coefficients).max()
        if size < NEGLIGIBLE * scale:
            coefficients, size = np.zeros(self.plant_count), scale
        _, group = np.unique(rows.keys % self.sides, return_inverse=True)
        multipliers = np.concatenate([np.bincount(group, weights), balance, prices])
        return Facet(
            rows.keys,
            weights / size,
            balance / size,
            prices / size,
            coefficients / size,
            float(limit_mw / size),
            float(np.abs(multipliers).max() / size),
        )

    def limit_mw(self, keys: Ints, weights: Floats, balance: Floats) -> float:
        """The right-hand side of the inequality that these multipliers prove."""
        rows = self.rows(keys)
        prices = weights @ rows.levers + balance @ self.lever_balance
        return self._limit_mw(rows, weights, prices)

    def _limit_mw(self, rows: Rows, weights: Floats, prices: Floats) -> float:
        least_mw = np.minimum(prices * self.lower_mw, prices * self.upper_mw).sum()
        return float(weights @ rows.headroom_mw - least_mw)

    def ease(self, keys: Ints, extra_mw: Floats) -> None:
        """Widens limits by a trace, where the rounding of a base point leaves no room at all."""
        for key, mw in zip(keys.tolist(), extra_mw.tolist(), strict=True):
            self.limits.ease(key, mw)
        self._rows.clear()

    def _write_out(self, keys: list[int]) -> None:
        limits, budget = self.limits, len(self._topology.in_service)
        if max(keys) < 2 * budget:
            # Plain branch ratings, the usual case, need no sparse algebra.
            branches, sign, headroom_mw = limits.intact(np.array(keys))
            matrix = self._topology.shift_factor_rows(branches, self.buses) * sign[:, None]
        else:
            table = limits.table(np.array(keys))
            weights, headroom_mw = table.weights, table.headroom_mw
            matrix = np.zeros((len(keys), len(self.buses)))
            if weights.indices.max(initial=0) >= budget:
                matrix[:, : self.lever_count] = weights[:, [budget]].toarray() * self.levers.cost
                weights = weights[:, :budget] + weights[:, budget + 1 :] @ self._interfaces
            branches, place = np.unique(weights.indices, return_inverse=True)
            shape = len(keys), len(branches)
            compact = sparse.csr_array((weights.data, place, weights.indptr), shape)
            matrix += compact @ self._topology.shift_factor_rows(branches, self.buses)
        self._rows.update(zip(keys, zip(matrix, headroom_mw, strict=True), strict=True))
