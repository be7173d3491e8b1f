"""The questions that tests put to the bus-angle LP, which shares no code with the product."""

import math

import numpy as np
from scipy.optimize import linprog

from testkit.reference_model import BusAngleModel


class Reference(BusAngleModel):
    def violation_mw(self, error_mw):
        """Appendix I: the least total by which reserves, balances and limits must give."""
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._slacks] = 1
        for at, mw in zip(self._errors, error_mw, strict=True):
            bounds[at] = (mw, mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        assert result.status == 0, result.message
        return result.fun

    def outside_rows(self, errors_mw):
        return [row for row, error in enumerate(errors_mw) if self.violation_mw(error) > 1e-4]

    def program(self):
        """The region itself: `linprog`'s four arrays, its bounds, and the errors' columns."""
        bounds = np.array(self._bounds, dtype=float)
        bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
        bounds[self._slacks] = 0
        return self._rows, bounds, self._errors

    def support_mw(self, direction, within_mw=1e6):
        """The largest direction . error over the region, or -inf when it is empty."""
        error_mw = self.farthest_mw(direction, within_mw)
        return -math.inf if error_mw is None else float(error_mw @ direction)

    def farthest_mw(self, direction, within_mw=1e6):
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._errors] = -np.asarray(direction)
        for at in self._slacks:
            bounds[at] = (0, 0)
        for at in self._errors:
            bounds[at] = (-within_mw, within_mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        assert result.status in (0, 2), result.message
        return result.x[self._errors] if result.status == 0 else None

    def least_curtailment_mw(self, error_mw):
        """With each plant free to fall to zero output. None if that is not enough."""
        cost, bounds = np.zeros(len(self._bounds)), list(self._bounds)
        cost[self._errors] = -1
        for at in self._slacks:
            bounds[at] = (0, 0)
        for at, mw in zip(self._errors, error_mw, strict=True):
            bounds[at] = (mw, mw)
        for at, plant, mw in zip(self._errors, self.base_point.plants, error_mw, strict=False):
            bounds[at] = (min(mw, -plant.forecast_mw), mw)
        result = linprog(cost, *self._rows, bounds=bounds)
        return None if result.fun is None else result.fun + error_mw.sum()


def assert_exact(result, reference):
    """Every verdict is the reference's, and every boundary is valid and touches the region."""
    errors_mw, found = result.errors_mw, result.boundary_set
    assert result.outside_rows == reference.outside_rows(errors_mw)
    excluded = np.zeros(len(errors_mw), dtype=bool)
    for boundary in found.boundaries:
        excluded |= errors_mw @ boundary.coefficients > boundary.limit_mw + 1e-7
        farthest_mw = reference.support_mw(boundary.coefficients)
        if found.region_empty:
            assert farthest_mw == -math.inf
        else:
            assert abs(farthest_mw - boundary.limit_mw) < 1e-3, (farthest_mw, boundary)
    assert np.flatnonzero(excluded).tolist() == result.outside_rows
