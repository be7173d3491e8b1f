"""The linear program for a box and its affine redispatch, and the interior-point walk through it.

All variables are at least 0. A *load* is how much a group moves, or a limit's left side changes,
from the box's centre to one plant's face. It is (rise - fall) / 2, and (rise + fall) / 2 bounds its
magnitude. The rows that the plants share are

    for each group:    the sum of its magnitudes == reach
    for each limit:    the sum of its magnitudes + its left side at the centre + spare == headroom
    for each balance:  that it holds at the centre

A face is its least plus the filled parts of its steps. A lever's redispatch at the centre leaves it
`above` its lower bound and `below` its upper one, after its share of its group's reach. These ties,
and those of the loads to the moves, hold at the start, and `kernels/box_system.h` keeps them.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridpab.analysis.do_not_exceed.certificate import ServedBox
from gridpab.analysis.do_not_exceed.groups import Groups
from gridpab.arrays import Floats, Ints
from gridpab.kernels.library import LANES, call
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW

# A step without length gets this much, since the method needs an inside.
_SHORTEST_MW = 1e-11
# Each variable's value times its price at the start, and the share of each step that is filled.
# Above a half, that gives every plant some width.
_FIRST_PRODUCT, _FIRST_FILL = 3e3, 0.55

_Number = TypeVar("_Number", np.float64, np.int64)


class _Parts(NamedTuple):
    """Views of a vector with an entry for each variable, in the kernel's order and padding."""

    loads: Floats  # (rise, fall) x (groups, then limits) x plants
    steps: Floats  # (filled, unfilled) x (upper, lower face) x steps x plants
    width: Floats
    levers: Floats  # (above, below) x levers
    reach: Floats
    spare: Floats


def _padded(matrix: NDArray[_Number]) -> NDArray[_Number]:
    wide = np.zeros((*matrix.shape[:-1], -(-matrix.shape[-1] // LANES) * LANES), matrix.dtype)
    wide[..., : matrix.shape[-1]] = matrix
    return wide


def _rises_and_falls(loads_mw: Floats, pad_mw: Floats) -> Floats:
    return np.abs(loads_mw) + pad_mw[:, None] + np.array([loads_mw, -loads_mw])


class Foothold(NamedTuple):
    """A point on the walk, under the first `limits` limits. Its worth is within about `gap` of the
    best, once the shared rows lack nothing and little is left of the prices' own mismatch."""

    limits: int
    values: Floats
    prices: Floats
    multipliers: Floats
    gap: float
    lacking_mw: float = math.inf
    mismatch_left: float = 1.0


class BoxProgram:
    """Maximises a concave, piecewise linear worth of each face of the box, under some limits.

    `steps_mw` (faces x steps) are the breakpoints, rising from the least to the most.
    """

    def __init__(
        self,
        constraints: Constraints,
        anchor: ServedBox,
        groups: Groups,
        keys: Ints,
        steps_mw: Floats,
    ) -> None:
        self._constraints, self._anchor, self.groups = constraints, anchor, groups
        self._plants = constraints.error_count
        steps_mw = np.where(np.tile(groups.stuck, 2)[:, None], anchor.faces_mw[:, None], steps_mw)
        self._least_mw = steps_mw[:, 0].reshape(2, -1)
        self._range_mw = (constraints.upper_mw - constraints.lower_mw)[groups.moving]
        self._middle_mw = (constraints.upper_mw + constraints.lower_mw) / 2
        self._lengths_mw = self._by_step(np.diff(steps_mw, axis=1)).clip(_SHORTEST_MW)
        self._worth: Floats = np.zeros(self._lengths_mw.shape)
        self._group, self._share = _padded(groups.label), _padded(groups.share)
        self._write(keys)
        self.position = self._start()

    def _by_step(self, by_face: Floats) -> Floats:
        return by_face.reshape(2, self._plants, -1).transpose(0, 2, 1)

    def _write(self, keys: Ints) -> None:
        constraints, groups, rows = self._constraints, self.groups, self._constraints.rows(keys)
        self.keys, anchor = keys, self._anchor
        # Half of what the proof allows gives an inside to a limit without room.
        passed_mw = rows.excess_mw(anchor.redispatch_mw, anchor.centre_mw).clip(0)
        most_mw = rows.headroom_mw + np.maximum(passed_mw, (passed_mw + ROUNDING_MW) / 2)
        levers = np.concatenate([rows.levers, constraints.lever_balance])
        errors = np.concatenate([rows.errors, constraints.error_balance])
        taken_mw = levers @ self._middle_mw + errors @ (self._least_mw[0] - self._least_mw[1]) / 2
        left_mw = np.append(most_mw, constraints.deficit_mw) - taken_mw
        self._wanted = np.append(np.zeros(groups.count), left_mw)
        self._at_centre = np.hstack([_padded(levers[:, groups.moving]), _padded(errors)])
        effects = rows.levers @ groups.shares
        self._of_moves = np.concatenate([groups.free_moves, effects @ groups.free_moves])
        self._of_width = _padded(
            np.concatenate([groups.response, effects @ groups.response + rows.errors])
        )
        self._cost = self._vector(len(keys))
        self._parts(self._cost, len(keys)).steps[0] = -self._worth

    def _shapes(self, limits: int) -> list[tuple[int, ...]]:
        groups, plants, steps = self.groups.count, self._of_width.shape[1], self._worth.shape[1]
        by_plant = (2, groups + limits, plants), (2, 2, steps, plants), (plants,)
        return [*by_plant, (2, len(self._share)), (groups,), (limits,)]

    def _vector(self, limits: int) -> Floats:
        return _padded(np.zeros(sum(map(math.prod, self._shapes(limits)))))

    def _parts(self, vector: Floats, limits: int) -> _Parts:
        views, start = [], 0
        for shape in self._shapes(limits):
            views.append(vector[start : (start := start + math.prod(shape))].reshape(shape))
        loads, steps, width = (each[..., : self._plants] for each in views[:3])
        return _Parts(loads, steps, width, views[3][:, : len(self._range_mw)], *views[4:])

    def _start(self) -> Foothold:
        """Well inside the bounds, and with prices far too high, which the walk copes with best."""
        groups, limits = self.groups, len(self.keys)
        x = self._parts(values := self._vector(limits), limits)
        x.steps[0] = self._lengths_mw * _FIRST_FILL
        x.steps[1] = self._lengths_mw - x.steps[0]
        x.width[:] = (self._least_mw + x.steps[0].sum(axis=1)).mean(axis=0)
        x.reach[:] = groups.range_mw / 4
        x.levers[:] = self._range_mw / 2 - groups.share * x.reach[groups.label]
        loads_mw = self._of_width[:, : self._plants] * x.width
        pad_mw = np.abs(loads_mw).mean(axis=1) + 0.01 * x.width.mean() + 1e-3
        pad_mw[: groups.count] = x.reach / self._plants
        x.loads[:] = _rises_and_falls(loads_mw, pad_mw)
        rows = slice(groups.count, groups.count + limits)
        x.spare[:] = np.maximum(self._wanted[rows], pad_mw[rows] * self._plants**0.5)
        prices = np.divide(_FIRST_PRODUCT, values, out=0 * values, where=values > 0)
        return Foothold(limits, values, prices, 0 * self._wanted, float(values @ prices))

    def set_worth(self, worth_per_mw: Floats) -> None:
        """Faces x steps, never rising along a row."""
        self._worth = self._by_step(worth_per_mw)
        self._parts(self._cost, len(self.keys)).steps[0] = -self._worth
        self.position = self.position._replace(mismatch_left=1.0)

    def resume(self, old: Foothold, more_keys: Ints) -> None:
        """Goes back to an earlier position, and takes on more limits."""
        self._write(np.append(self.keys, more_keys))
        groups, limits, before = self.groups.count, len(self.keys), old.limits
        values, prices = self._vector(limits), self._vector(limits)
        x, price = self._parts(values, limits), self._parts(prices, limits)
        for ours, vector in (x, old.values), (price, old.prices):
            for part, given in zip(ours, self._parts(vector, before), strict=True):
                part[tuple(map(slice, given.shape))] = given
        box, rows = self._box(x), self._constraints.rows(self.keys[before:])
        loads_mw = rows.levers @ box.swing_mw + rows.errors * box.half_width_mw
        reach_mw = np.abs(loads_mw).sum(axis=1)
        over_mw = rows.excess_mw(box.redispatch_mw, box.centre_mw) + reach_mw
        x.spare[before:] = spare_mw = np.abs(over_mw) + reach_mw / 10 + ROUNDING_MW
        added = slice(groups + before, None)
        x.loads[:, added] = _rises_and_falls(loads_mw, spare_mw / 10)
        product = old.gap / np.count_nonzero(old.values)
        price.loads[:, added], price.spare[before:] = (
            product / x.loads[:, added],
            product / spare_mw,
        )
        multipliers = np.insert(old.multipliers, groups + before, -price.spare[before:])
        self.position = Foothold(limits, values, prices, multipliers, float(values @ prices))

    def step(self, least_gap: float, radius_mw: float) -> bool:
        """Moves much beyond `radius_mw` are damped. False where the numbers allow no step."""
        old, report = self.position, np.zeros(3)
        values, prices, multipliers = old.values.copy(), old.prices.copy(), old.multipliers.copy()
        if not call(
            "step_box",
            groups=self.groups.count,
            limits=len(self.keys),
            balances=self._constraints.island_count,
            levers=len(self._share),
            plants=self._of_width.shape[1],
            steps=self._worth.shape[1],
            moves=self._of_moves.shape[1],
            size=len(values),
            of_moves=self._of_moves,
            of_width=self._of_width,
            at_centre=self._at_centre,
            group=self._group,
            share=self._share,
            wanted=self._wanted,
            damping=old.gap / len(values) / radius_mw**2,
            cost=self._cost,
            least_gap=least_gap,
            values=values,
            prices=prices,
            multipliers=multipliers,
            report=report,
        ):
            return False
        gap, lacking_mw, dual_length = report.tolist()
        left = old.mismatch_left * (1 - dual_length)
        self.position = Foothold(old.limits, values, prices, multipliers, gap, lacking_mw, left)
        return True

    def box(self) -> ServedBox:
        return self._box(self._parts(self.position.values, len(self.keys)))

    def _box(self, x: _Parts) -> ServedBox:
        groups = self.groups
        upper_mw, lower_mw = self._least_mw + x.steps[0].sum(axis=1)
        redispatch_mw = self._middle_mw.copy()
        redispatch_mw[groups.moving] += (x.levers[0] - x.levers[1]) / 2
        swing_mw = groups.shares @ (x.loads[0, : groups.count] - x.loads[1, : groups.count]) / 2
        # From the faces and not from `x.width`, so that no drift can take one below its least.
        centre_mw, half_width_mw = (upper_mw - lower_mw) / 2, (upper_mw + lower_mw) / 2
        return ServedBox(centre_mw, half_width_mw, redispatch_mw, swing_mw)
