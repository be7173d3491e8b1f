"""Guesses a redispatch for thousands of points at once. Nothing here is trusted: see `admission`.

It is Douglas-Rachford splitting between the reserve and limit bounds, which are a box, and the
linear map from the one to the other. All points share that map, so a step is two matrix products
in single precision, and a few steps settle most points even where dozens of branches bind.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Floats, Singles
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.region.admission.pools import Pools

# Chosen on PGLib grids; none changes a verdict, and halving or doubling one changes little.
_LIMIT_WEIGHT = 2.0
_BALANCE_WEIGHT = 10.0
_OVERSTEP = 1.5
_FIRST_MARGIN = 0.05
_MARGIN_DECAY = 0.85
_CHUNK_CELLS = 150_000
# Steps that settle no point are given up once they have cost about as much as an LP.
_MOST_IDLE_STEPS = 20


class Proposer:
    def __init__(self, constraints: Constraints, pools: Pools, rows: LimitRows) -> None:
        self._spans, self._others = pools.spans, pools.others
        self._limit_count = count = len(rows.keys)
        # With shares scaled so, the nearest solution moves each pool in proportion to its size.
        scale = np.sqrt(pools.size_mw)
        effects = pools.effects(np.vstack([rows.levers, constraints.lever_balance])) / scale
        errors = np.vstack([rows.errors, constraints.error_balance])
        free_mw = np.concatenate([rows.headroom_mw - rows.levers @ pools.lower_mw, -pools.floor_mw])
        for at, span in enumerate(pools.spans, start=count):
            # What a limit shares with a balance is settled by that balance.
            supplied = effects[at, span]
            mean = effects[:count, span] @ supplied / (supplied @ supplied or 1)
            effects[:count, span] -= np.outer(mean, supplied)
            effects[:count, pools.others] -= np.outer(mean, effects[at, pools.others])
            errors[:count] -= np.outer(mean, errors[at])
            free_mw[:count] -= mean * free_mw[at]
        reach_mw = np.abs(effects[:count]) @ scale / 2
        weight = np.where(np.arange(len(effects)) < count, _LIMIT_WEIGHT, _BALANCE_WEIGHT)
        weight /= np.maximum(np.linalg.norm(effects, axis=1), 1e-4)
        effects *= weight[:, None]
        self._scale = _singles(scale[:, None])
        self._map = _singles(effects)
        self._errors, self._free = _singles(errors * weight[:, None]), _singles(free_mw * weight)
        self._reach = _singles(reach_mw * weight[:count])[:, None]
        self._inverse = _singles(np.linalg.inv(np.eye(len(effects)) + effects @ effects.T))
        self._at_top = [self._map[:, span] @ self._scale[span] for span in pools.spans]

    def propose(self, start: Floats, errors_mw: Floats, steps: int) -> tuple[Singles, Floats]:
        """Shares for each column of errors, and by how much they miss the limits: 0 for no miss."""
        count = errors_mw.shape[1]
        shares, miss = np.empty((len(start), count), np.float32), np.empty(count)
        bounds = self._free[:, None] - self._errors @ _singles(errors_mw)
        chunk = max(256, _CHUNK_CELLS // (len(start) + len(bounds)))
        for first in range(0, count, chunk):
            part = slice(first, first + chunk)
            shares[:, part], miss[part] = self._iterate(start, bounds[:, part].copy(), steps)
        return shares, miss

    def _iterate(self, start: Floats, bounds: Singles, steps: int) -> tuple[Singles, Singles]:
        limits, count = self._limit_count, bounds.shape[1]
        first = _singles(start[:, None]) * self._scale
        found, misses = np.empty((count, len(first)), np.float32), np.empty(count, np.float32)
        left, margin = np.arange(count), _FIRST_MARGIN
        moves, levels = first.repeat(count, axis=1), (self._map @ first).repeat(count, axis=1)
        drift = np.zeros_like(levels)  # The levels less the map of the moves.
        fewest_going, last_step = count, min(steps, _MOST_IDLE_STEPS)
        for step in range(steps + 1):
            kept = moves.clip(0 * self._scale, self._scale)
            used, miss = self._try(kept, bounds)
            going = miss > 0
            if (still_going := int(np.count_nonzero(going))) < fewest_going:
                fewest_going = still_going
                last_step = min(steps, max(last_step, step + _MOST_IDLE_STEPS))
            if step == last_step:
                going[:], still_going = False, 0
            # Dropping finished points costs a copy of everything, so it waits for enough of them.
            if still_going <= 0.8 * len(left):
                done = np.flatnonzero(~going)
                found[left[done]], misses[left[done]] = kept.take(done, axis=1).T, miss[done]
                if len(done) == len(left):
                    break
                rest = np.flatnonzero(going)
                left = left[rest]
                moves, drift, levels, kept, used, bounds = (
                    each.take(rest, axis=1, mode="wrap")  # The mode spares a check of each index.
                    for each in (moves, drift, levels, kept, used, bounds)
                )
            # Aiming inside the limits ends the search; the aim tightens for points near an edge.
            aim = bounds.copy()
            aim[:limits] -= np.float32(margin) * self._reach
            np.minimum(aim[:limits], levels[:limits], out=aim[:limits])
            margin *= _MARGIN_DECAY
            used -= aim
            push = self._inverse @ (2 * used + drift)
            aim += push - levels
            kept -= self._map.T @ push + moves
            for state, change in ((levels, aim), (drift, used), (moves, kept)):
                change *= _OVERSTEP
                state += change
        return found.T / self._scale, misses

    def _try(self, kept: Singles, bounds: Singles) -> tuple[Singles, Singles]:
        """The map of `kept`, and the worst miss once each island is balanced pro rata."""
        parts = [self._map[:, span] @ kept[span] for span in self._spans]
        used = sum(parts[1:], parts[0])
        if len(others := kept[self._others]):
            used = used + self._map[:, self._others] @ others
        excess, miss = used - bounds, np.zeros(kept.shape[1], np.float32)
        for at, (part, top) in enumerate(zip(parts, self._at_top, strict=True), self._limit_count):
            rising = excess[at] < 0
            room = np.maximum(np.abs(rising * top[at] - part[at]), 1e-3)
            step = np.abs(excess[at]) / room
            miss = np.maximum(miss, step - 1)
            excess += top * (step * rising)
            excess -= part * step
        return used, np.maximum(miss, excess[: self._limit_count].max(axis=0, initial=0))


def _singles(values: NDArray[np.floating[Any]]) -> Singles:
    return values.astype(np.float32)
