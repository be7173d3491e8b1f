"""Imported by the solver process as it starts: one tiny solve loads CBC's library."""

import numpy as np

from gridpab.region.cbc_worker import Milp, solve

_ONE = np.ones(1)
solve(
    Milp(_ONE, np.arange(2), np.arange(1), _ONE, _ONE, 2 * _ONE, 0 * _ONE, 2 * _ONE, _ONE > 0),
    start=None,
    stop_at=None,
)
