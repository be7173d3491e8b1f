"""The linear program for a box and its affine redispatch, with limits added once broken."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from gridpab.analysis.do_not_exceed.certificate import ServedBox
from gridpab.arrays import Floats, Ints
from gridpab.backends.highs import SMALLEST_ENTRY, LinearProgram
from gridpab.deadline import OutOfTime, ending_at
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints

_Terms = list[tuple[Ints, Floats | float]]


class BoxProgram:
    """Maximises a concave, piecewise linear worth of each face of the box.

    Faces are the plants' upper limits, then their lower limits negated, so that farther out is
    always larger. `steps_mw` (faces x steps) are the breakpoints, rising. The levers of one
    `group` answer an error together, each in proportion to its range; subclasses say how.
    """

    _OPTIONS: ClassVar[dict[str, str | float]] = {"primal_feasibility_tolerance": 1e-9}

    def __init__(
        self, constraints: Constraints, group: Ints, least_mw: Floats, steps_mw: Floats
    ) -> None:
        self._constraints = constraints
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self._highs = LinearProgram(**self._OPTIONS)
        levers, plants = constraints.lever_count, constraints.error_count
        members = group[:, None] == np.unique(group)
        range_mw = members * (constraints.upper_mw - constraints.lower_mw)[:, None]
        range_mw = range_mw[:, range_mw.any(axis=0)]
        self._shares = range_mw / range_mw.sum(axis=0)
        groups = self._shares.shape[1]

        self._redispatch = self._add_columns(levers, constraints.lower_mw, constraints.upper_mw)
        self._centre = self._add_columns(plants, -np.inf)
        self._half_width = self._add_columns(plants)
        lengths_mw = np.diff(steps_mw, axis=1)
        self._steps = self._add_columns(lengths_mw.size, 0, lengths_mw.ravel())
        self._retreat = self._add_columns(2 * plants)
        self._reach = reach = self._add_columns(groups)

        signs = np.repeat([1.0, -1.0], plants)[:, None]
        faces: _Terms = [(np.tile(self._centre, 2)[:, None], signs)]
        faces.append((np.tile(self._half_width, 2)[:, None], np.ones((1, 1))))
        self._add_rows(faces, least_mw, np.inf)
        steps = self._steps.reshape(lengths_mw.shape)
        start_mw = steps_mw[:, 0]
        self._add_rows([*faces, (steps, -1.0), (self._retreat[:, None], 1.0)], start_mw, start_mw)

        own = (self._redispatch[:, None], 1.0)
        upper = self._add_rows([own, (reach, self._shares)], -np.inf, constraints.upper_mw)
        lower = self._add_rows([own, (reach, -self._shares)], constraints.lower_mw, np.inf)
        self._bound_rows = np.append(upper, lower)
        for on_levers, on_errors, deficit_mw in zip(
            constraints.lever_balance,
            constraints.error_balance,
            constraints.deficit_mw,
            strict=True,
        ):
            at_centre: _Terms = [(self._redispatch, on_levers), (self._centre, on_errors)]
            self._add_rows(at_centre, deficit_mw, deficit_mw)

    @property
    def size(self) -> int:
        return int(self._highs.getNumNz())

    def set_worth(self, worth_per_mw: Floats) -> None:
        """Faces x steps, never rising along a row."""
        costs = np.r_[-worth_per_mw.ravel(), 2 * worth_per_mw[:, 0]]
        self._highs.set_costs(np.r_[self._steps, self._retreat], costs)

    def add_limits(self, keys: Ints) -> None:
        raise NotImplementedError

    def extend(self) -> bool:
        """Whether it has found more to choose from."""
        return False

    def solve(self, deadline: float | None) -> ServedBox | None:
        """The best box under the limits added so far; None when the solver gave none in time."""
        try:
            with ending_at(deadline):
                if not self._highs.settle():
                    return None
        except (OutOfTime, SolveError):
            return None
        values = np.array(self._highs.getSolution().col_value)
        swing_mw = self._swing_mw(values)
        half_width_mw = values[self._half_width].clip(0)
        return ServedBox(values[self._centre], half_width_mw, values[self._redispatch], swing_mw)

    def _swing_mw(self, values: Floats) -> Floats:
        """Levers x plants: the move from the centre to each plant's upper face."""
        raise NotImplementedError

    def _add_columns(
        self, count: int, lower: Floats | float = 0.0, upper: Floats | float = np.inf
    ) -> Ints:
        self._highs.addVars(count, np.full(count, lower, float), np.full(count, upper, float))
        return self._highs.getNumCol() - count + np.arange(count)

    def _add_rows(self, terms: _Terms, lower: Floats | float, upper: Floats | float) -> Ints:
        """A term is columns and their coefficients, which broadcast to rows x entries."""
        spread = [np.broadcast_arrays(np.atleast_2d(at), weights) for at, weights in terms]
        columns, weights = (np.hstack(part) for part in zip(*spread, strict=True))
        kept = np.abs(weights) > SMALLEST_ENTRY
        count, entries = len(columns), (np.nonzero(kept)[0], columns[kept])
        rows = sparse.csr_array((weights[kept], entries), shape=(count, self._highs.getNumCol()))
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        self._highs.addRows(count, *bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return self._highs.getNumRow() - count + np.arange(count)


class ExactProgram(BoxProgram):
    """Each group's answer to each plant is a variable, and counts in each limit's rows."""

    def __init__(
        self, constraints: Constraints, group: Ints, least_mw: Floats, steps_mw: Floats
    ) -> None:
        super().__init__(constraints, group, least_mw, steps_mw)
        plants, groups = constraints.error_count, self._shares.shape[1]
        self._rises, self._falls = (
            self._add_columns(plants * groups).reshape(plants, groups) for _ in range(2)
        )
        reach = self._reach[:, None], -1.0
        self._add_rows([(self._rises.T, 1.0), (self._falls.T, 1.0), reach], 0, 0)
        for balance in zip(constraints.lever_balance, constraints.error_balance, strict=True):
            self._add_rows(self._swing_terms(*balance), 0, 0)

    def add_limits(self, keys: Ints) -> None:
        rows = self._constraints.rows(keys)
        count = self._constraints.error_count
        for levers, plants, headroom_mw in zip(
            rows.levers, rows.errors, rows.headroom_mw, strict=True
        ):
            # Each plant's effect on the limit is split in two, so that their sum is its magnitude.
            gain, loss = self._add_columns(count), self._add_columns(count)
            parts = [(gain[:, None], -1.0), (loss[:, None], 1.0)]
            self._add_rows([*self._swing_terms(levers, plants), *parts], 0, 0)
            worst = [(self._redispatch, levers), (self._centre, plants), (gain, 1.0), (loss, 1.0)]
            self._add_rows(worst, -np.inf, headroom_mw)
        self.keys = np.concatenate([self.keys, keys])

    def _swing_terms(self, levers: Floats, plants: Floats) -> _Terms:
        """One row per plant: how a weighted sum changes from the centre to that plant's face."""
        groups = levers @ self._shares
        own = (self._half_width[:, None], plants[:, None])
        return [(self._rises, groups), (self._falls, -groups), own]

    def _swing_mw(self, values: Floats) -> Floats:
        return np.asarray(self._shares @ (values[self._rises] - values[self._falls]).T)
