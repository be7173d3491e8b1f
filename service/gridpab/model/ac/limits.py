"""The limits of AC flows: for each end of a branch, tangents to the circle of its rating."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.grid.ac.linearisation import components_of
from gridpab.grid.ac.offsets import OutageOffsets
from gridpab.grid.contingencies import Contingencies
from gridpab.model.ac.circles import NORMALS, TANGENTS, facing, inner_box, within_reach
from gridpab.model.ac.screen import OffsetScreen
from gridpab.model.facet import ROUNDING_MW
from gridpab.model.limits import Keys, Limits, LimitTable, LimitTerms, bounded, ranges_of
from gridpab.model.outage_limits import OutageLimits
from gridpab.model.outputs import Outputs
from gridpab.model.quantities import Quantities

_HALF = TANGENTS // 2
_MOST_CELLS = 200_000
_NO_OFFSETS: dict[str, Any] = (
    dict.fromkeys(("solved_count", "pairs", "large"), 0)
    | dict.fromkeys(("typical_mw", "factors", "stress", "solved_mw", "large_values"), np.zeros(0))
    | dict.fromkeys(("pair_layout", "large_layout"), np.zeros(1, np.int64))
    | {"is_plain": np.zeros(0, bool), "pair_values": np.zeros(0, np.float32)}
)


class _Circles(NamedTuple):
    """Each is the rating at one end of one branch, after one contingency or, for -1, after none."""

    contingency: Ints
    branch: Ints
    end: Ints

    def take(self, rows: Ints | slice) -> "_Circles":
        return _Circles(*(each[rows] for each in self))


class AcLimits(Limits):
    """A key also names an end and a tangent. Its side is the direction of the active flow.

    The quantities end with three rows for each branch: Q at the from end, and P and Q at the to
    end. For a branch's four rows, `fall_mw` and `rise_mw` are only a box within its circles.
    """

    has_circles, keys_per_side = True, TANGENTS

    def __init__(
        self,
        quantities: Quantities,
        flow_mw: Floats,
        outputs: Outputs,
        emergency_mw: Floats,
        monitored: Bools,
        contingencies: Contingencies,
        offsets: OutageOffsets | None,
    ) -> None:
        width = len(emergency_mw)
        self._offsets, self._normal_mw = offsets, quantities.high_mw[:width]
        super().__init__(quantities, flow_mw, outputs, emergency_mw, monitored, contingencies)
        self._p_rows, self._q_rows = self.flow_rows.reshape(2, 2, width).transpose(1, 0, 2)
        self._circle_of_row = np.full(self._count, -1)
        for rows in (self._p_rows, self._q_rows):
            self._circle_of_row[rows] = np.arange(2 * width).reshape(2, width)
        self._row_of_carrier = np.append(np.arange(self.output_rows.stop), self._q_rows[0])
        self._fit_boxes()

    def _prepare_screen(self, typical_mw: Floats) -> None:
        assert self._offsets
        self._solved_mw = self._base_mw.copy()
        self._solved_mw[self.flow_rows] = components_of(self._offsets.point.solved_mva)
        self._solved_mw[self.output_rows] = self._offsets.carried_mw[self.branch_count :]
        self._pairs = OffsetScreen(
            self._outage_factors,
            self._offsets,
            np.abs(self._base_mw),
            typical_mw,
            self._emergency_mw,
        )
        self.outages = OutageLimits(self._pairs.small, self.contingencies, self.monitored)

    @property
    def bounds_mw(self) -> Floats:
        """In place of a branch's rise, they have its normal rating."""
        bounds_mw = super().bounds_mw
        bounds_mw[1, : self.branch_count] = self._normal_mw
        return bounds_mw

    def kernel(self) -> tuple[str, dict[str, Any]]:
        own = _NO_OFFSETS
        if self.outages:
            own = self._pairs.arguments | {
                "solved_count": self._count,
                "solved_mw": self._solved_mw,
            }
        return "find_ac_breaches", own | {"normals": NORMALS.view(float)}

    def _fit_boxes(self) -> None:
        flow_mva = self._base_mw[self._p_rows] + 1j * self._base_mw[self._q_rows]
        box = inner_box(flow_mva, np.broadcast_to(self._normal_mw, flow_mva.shape))
        for rows, most_mw in zip((self._p_rows, self._q_rows), box, strict=True):
            self.rise_mw[rows] = most_mw - self._base_mw[rows]
            self.fall_mw[rows] = -most_mw - self._base_mw[rows]

    def decode(self, keys: Keys) -> tuple[Keys, Keys, Keys]:
        return keys // self.sides // TANGENTS - 1, keys // 2 % self._count, keys % 2

    def _keys(self, circles: _Circles, tangents: Ints) -> Ints:
        side, turn = np.divmod((tangents + _HALF // 2) % TANGENTS, _HALF)
        state = (circles.contingency + 1) * TANGENTS + circles.end * _HALF + turn
        return np.asarray(state * self.sides + 2 * circles.branch + side)

    def terms(self, keys: Ints) -> LimitTerms:
        contingency, quantity, side = self.decode(keys)
        _, sign, headroom_mw = self.intact(keys)
        is_round = quantity < len(self._normal_mw)
        flat, on = np.flatnonzero(~is_round), np.flatnonzero(is_round)
        end, turn = np.divmod(keys[on] // self.sides % TANGENTS, _HALF)
        circles = _Circles(contingency[on], quantity[on], end)
        normal = NORMALS[turn + side[on] * _HALF - _HALF // 2]
        pair, lost, factors, offset_mva = self._terms(circles)
        of_lost = (factors * normal[pair].conj()).real
        rows = np.concatenate([flat, on, on, on[pair]])
        at = circles.end, circles.branch
        columns = np.concatenate([quantity[flat], self._p_rows[at], self._q_rows[at], lost])
        entries = np.concatenate([sign[flat], normal.real, normal.imag, of_lost])
        used_mw = np.bincount(rows, entries * self._base_mw[columns])[on]
        headroom_mw[on] = self._radius_mva(circles) - used_mw - (offset_mva * normal.conj()).real
        return LimitTerms(rows, columns, entries, headroom_mw)

    def eased(self, keys: Ints, extra_mw: Floats) -> Self:
        wider = super().eased(keys, extra_mw)
        contingency, quantity, _ = self.decode(keys)
        added_mw = np.bincount(quantity, extra_mw * (contingency < 0), self._count)
        wider._normal_mw = self._normal_mw + added_mw[: len(self._normal_mw)]
        wider._fit_boxes()
        return wider

    def moved(self, changes_mw: Floats) -> Self:
        other = super().moved(changes_mw)
        other._fit_boxes()
        return other

    def through(self, flow_mw: Floats, changes_mw: Floats) -> Self:
        """A copy in which these changes lead to these flows."""
        missed_mw = flow_mw - (self._base_mw + changes_mw)[self.flow_rows]
        return self.moved(self.quantities.of_flows.times(missed_mw))

    def widened(self, share: float) -> Self:
        """A copy whose ratings are higher by this share."""
        wider = self.moved(np.zeros(self._count))
        wider._normal_mw = (1 + share) * self._normal_mw
        wider._emergency_mw = (1 + share) * self._emergency_mw
        wider._fit_boxes()
        return wider

    def overload(self, changes_mw: Floats) -> float:
        """The largest share of a rating by which any column of changes passes it, or 0."""
        worst = 0.0
        for keys, excess_mw in self.excesses(changes_mw):
            contingency, quantity, side = self.decode(keys)
            if quantity[0] < self.branch_count:
                radius_mva = self._radius_mva(_Circles(contingency, quantity, side))
                worst = max(worst, (excess_mw.max(axis=1) / radius_mva.clip(ROUNDING_MW)).max())
        return float(worst)

    def within(self, low_mw: Floats, high_mw: Floats) -> LimitTable:
        """Leaves out each tangent that cannot be passed unless another is passed by more."""
        low_mw, high_mw = bounded(low_mw, high_mw)
        flat, circles = self._suspects(self._passed(low_mw, high_mw))
        circles = _Circles(*map(np.append, circles, self._after(low_mw, high_mw)))
        keys, step = [flat], _MOST_CELLS // TANGENTS
        for start in range(0, len(circles.end), step):
            part = circles.take(slice(start, start + step))
            rows, tangents = within_reach(
                *self._spans(part, low_mw, high_mw), self._radius_mva(part)
            )
            keys.append(self._keys(part.take(rows), tangents))
        return self.table(np.concatenate(keys))

    def excesses(self, changes_mw: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Of each circle's tangents, the blocks hold only those that some column faces."""
        low_mw, high_mw = ranges_of(changes_mw)
        flat, circles = self._suspects(self._passed(low_mw, high_mw))
        circles = _Circles(*map(np.append, circles, self._after(low_mw, high_mw)))
        if len(flat):
            rows, sign, headroom_mw = self.intact(flat)
            yield flat, sign[:, None] * changes_mw[rows] - headroom_mw[:, None]
        step = max(1, _MOST_CELLS // max(changes_mw.shape[1], TANGENTS // 8))
        for start in range(0, len(circles.end), step):
            part = circles.take(slice(start, start + step))
            p_mw, q_mvar = self._flows(part, changes_mw)
            radius_mva = self._radius_mva(part)
            rows, tangents = facing(p_mw, q_mvar, radius_mva)
            if len(rows):
                normal = NORMALS[tangents, None]
                along_mw = normal.real * p_mw[rows] + normal.imag * q_mvar[rows]
                yield self._keys(part.take(rows), tangents), along_mw - radius_mva[rows, None]

    def _suspects(self, keys: Ints) -> tuple[Ints, _Circles]:
        """Of some sides of the boxes: those that are limits, and the circles around the others."""
        circle = self._circle_of_row[keys // 2]
        end, branch = np.divmod(np.unique(circle[circle >= 0]), len(self._normal_mw) or 1)
        return keys[circle < 0], _Circles(np.full(len(end), -1), branch, end)

    def _flows(self, circles: _Circles, changes_mw: Floats) -> tuple[Floats, Floats]:
        """P and Q, as circles x columns."""
        at, (pair, lost, factors, offset_mva) = (circles.end, circles.branch), self._terms(circles)
        p_rows, q_rows = self._p_rows[at], self._q_rows[at]
        p_mw = changes_mw[p_rows] + (self._base_mw[p_rows] + offset_mva.real)[:, None]
        q_mvar = changes_mw[q_rows] + (self._base_mw[q_rows] + offset_mva.imag)[:, None]
        if len(pair):
            used, place = np.unique(lost, return_inverse=True)
            starts = np.searchsorted(pair, np.arange(len(p_mw) + 1))
            carried_mw = changes_mw[used] + self._base_mw[used, None]
            for flows, weights in ((p_mw, factors.real), (q_mvar, factors.imag)):
                flows += sparse.csr_array((weights, place, starts)) @ carried_mw
        return p_mw, q_mvar

    def _spans(
        self, circles: _Circles, low_mw: Floats, high_mw: Floats
    ) -> tuple[Complexes, Complexes]:
        """The middle and the half width of the box in which each circle's flow stays."""
        middle_mw, half_mw = self._base_mw + (high_mw + low_mw) / 2, (high_mw - low_mw) / 2
        p_rows, q_rows = (
            rows[circles.end, circles.branch] for rows in (self._p_rows, self._q_rows)
        )
        pair, lost, factors, middle_mva = self._terms(circles)
        middle_mva += middle_mw[p_rows] + 1j * middle_mw[q_rows]
        half_mva = half_mw[p_rows] + 1j * half_mw[q_rows]
        np.add.at(middle_mva, pair, factors * middle_mw[lost])
        np.add.at(
            half_mva, pair, (np.abs(factors.real) + 1j * np.abs(factors.imag)) * half_mw[lost]
        )
        return middle_mva, half_mva

    def _after(self, low_mw: Floats, high_mw: Floats) -> _Circles:
        """The circles after contingencies that a flow can leave while the changes keep in range."""
        if not self.has_contingencies:
            return _Circles(*np.zeros((3, 0), dtype=np.int64))
        least_mw, most_mw = self._base_mw + low_mw, self._base_mw + high_mw
        size_mw = np.maximum(most_mw, -least_mw)
        away_mw = np.maximum(most_mw - self._solved_mw, self._solved_mw - least_mw)
        # A lost branch passes on the change in its Mvar, which can exceed the Mvar themselves.
        size_mw[self._q_rows[0]] = np.maximum(size_mw, away_mw)[self._q_rows[0]]
        contingency, branch = self._pairs.pairs(self._apparent(size_mw), self._apparent(away_mw))
        limited = self.contingencies.limit(contingency, branch, self.monitored)
        pairs = contingency[limited].repeat(2), branch[limited].repeat(2)
        circles = _Circles(*pairs, np.arange(len(pairs[0])) % 2)
        middle_mva, half_mva = self._spans(circles, low_mw, high_mw)
        corner_mva = np.abs(middle_mva.real) + 1j * np.abs(middle_mva.imag) + half_mva
        return circles.take(np.flatnonzero(np.abs(corner_mva) > self._radius_mva(circles)))

    def _apparent(self, size_mw: Floats) -> Floats:
        """From sizes by quantity: the larger end's MVA for each branch, and then the outputs."""
        squared = np.maximum(*(size_mw[self._p_rows] ** 2 + size_mw[self._q_rows] ** 2))
        return np.append(np.sqrt(squared), size_mw[self.output_rows])

    def _radius_mva(self, circles: _Circles) -> Floats:
        branch = circles.branch
        return np.where(
            circles.contingency < 0, self._normal_mw[branch], self._emergency_mw[branch]
        )

    def _terms(self, circles: _Circles) -> tuple[Ints, Ints, Complexes, Complexes]:
        if self._offsets:
            pair, carriers, weights, constant_mva = self._offsets.terms(*circles)
            return pair, self._row_of_carrier[carriers], weights, constant_mva
        none = np.zeros(0, dtype=np.int64)
        return none, none, none.astype(complex), np.zeros(len(circles.end), dtype=complex)
