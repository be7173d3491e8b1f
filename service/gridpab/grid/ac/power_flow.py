"""Newton's method, by lightsim2grid, with the slack shared among buses."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.errors import InputError
from gridpab.grid.ac.circuit import AcCircuit

_TOLERANCE_PU = 1e-8
_MOST_STEPS = 25
_MOST_SHARING_ROUNDS = 12
# Newton's method can also end on the lower half of the nose curve, where no grid runs.
LOWEST_VOLTAGE_PU = 0.5


@dataclass(frozen=True)
class BusSchedule:
    """By bus: the power given to it, and the voltage that it holds or NaN.

    Each island has one `slack` bus. What that has to add is handed on to the island's buses by
    `shares`, which add up to 1 in it. The `dead` buses are left out.
    """

    power_pu: Complexes
    held_pu: Floats
    island: Ints
    slack: Ints
    shares: Floats
    dead: Bools

    @property
    def free(self) -> Bools:
        """Whose angle, and in a second row whose magnitude, the power flow is to find."""
        free = np.array([~self.dead, ~self.dead & np.isnan(self.held_pu)])
        free[:, self.slack] = False
        return free


@dataclass(frozen=True)
class Solution:
    """By island: what the sharing buses added to their schedule, and what the slack still adds."""

    voltage_pu: Complexes
    shared_pu: Floats
    unshared_pu: Floats


def newton_method() -> Any:
    """The library's solver class. It is slow to import, and only AC flows need it."""
    try:
        from lightsim2grid.algorithm import NRSing_KLU
    except ImportError as error:
        reason = f"needs the package lightsim2grid, which pip can install or build ({error})"
        raise InputError.of("ac", reason) from error
    return NRSing_KLU


def solve_power_flow(
    circuit: AcCircuit,
    schedule: BusSchedule,
    guesses_pu: Iterable[Complexes],
    shared_pu: Floats,
    allowed_pu: Floats | float,
) -> Solution | None:
    """Tries each guess in turn. `shared_pu` is a guess too. A slack may keep `allowed_pu`."""
    solved = (_shared(circuit, schedule, each, shared_pu, allowed_pu) for each in guesses_pu)
    return next(filter(None, solved), None)


def _shared(
    circuit: AcCircuit,
    schedule: BusSchedule,
    voltage_pu: Complexes,
    shared_pu: Floats,
    allowed_pu: Floats | float,
) -> Solution | None:
    # The library's own shared slack takes only one island, and only buses that hold a voltage.
    slack, keeps = schedule.slack, schedule.shares[schedule.slack] == 1
    voltage_pu = voltage_pu * np.nan_to_num(schedule.held_pu / np.abs(voltage_pu), nan=1)
    for _ in range(_MOST_SHARING_ROUNDS):
        power_pu = schedule.power_pu + schedule.shares * shared_pu[schedule.island]
        if (found := _newton(circuit, schedule, power_pu, voltage_pu)) is None:
            return None
        voltage_pu = found
        added_pu = (circuit.injected_pu(voltage_pu) - power_pu).real[slack]
        shared_pu, added_pu = shared_pu + added_pu * keeps, added_pu * ~keeps
        if (np.abs(added_pu) <= allowed_pu).all():
            return Solution(voltage_pu, shared_pu, added_pu)
        shared_pu = shared_pu + added_pu
    return None


def _newton(
    circuit: AcCircuit, schedule: BusSchedule, power_pu: Complexes, start_pu: Complexes
) -> Complexes | None:
    angle_free, size_free = schedule.free
    if not angle_free.any():
        return start_pu
    fixed, pv, pq = (
        np.flatnonzero(each).astype(np.int32)
        for each in (~angle_free, angle_free & ~size_free, size_free)
    )
    solver, matrix = newton_method()(), sparse.csc_matrix(circuit.of_buses)
    arguments = matrix, start_pu.copy(), power_pu, fixed, ~angle_free / len(fixed), pv, pq
    if not solver.compute_pf(*arguments, _MOST_STEPS, _TOLERANCE_PU):
        return None
    voltage_pu: Complexes = solver.get_V().copy()
    return voltage_pu if (np.abs(voltage_pu[angle_free]) > LOWEST_VOLTAGE_PU).all() else None
