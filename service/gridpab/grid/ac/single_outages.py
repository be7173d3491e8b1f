"""The power flows after many losses of one branch, all from the base point's factors.

The library would factorise anew for each. Here a step uses the base point's Jacobian, corrected
for the lost branch by Woodbury's identity. Only the steps are approximate: a solution counts once
the exact AC equations hold.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints, Singles
from gridpab.grid.ac.linearisation import COMPONENTS, Linearisation
from gridpab.grid.ac.power_flow import LOWEST_VOLTAGE_PU, BusSchedule
from gridpab.grid.ac.rough_inverse import RoughInverse

_MOST_STEPS = 12


def settle(
    base: Linearisation,
    inverse: RoughInverse,
    lost: Ints,
    schedules: Sequence[BusSchedule],
    start_pu: Complexes | None,
    allowed_pu: float,
) -> tuple[Complexes, Bools]:
    """A column of voltages for each lost branch, and whether it solves its schedule.

    The schedules hold the voltages and have the slack buses that the base point has.
    """
    buses, count = len(base.voltage_pu), len(lost)
    found_pu, settled = np.ones((buses, count), dtype=complex), np.zeros(count, dtype=bool)
    try:
        with np.errstate(all="ignore"):
            batch = _Batch(base, inverse, lost, schedules, start_pu)
            for _ in range(_MOST_STEPS):
                mismatch_pu, size_pu = batch.mismatch_pu()
                done, going = size_pu <= allowed_pu, size_pu > allowed_pu
                found_pu[:, batch.columns[done]] = batch.voltage_pu[:, done]
                settled[batch.columns[done]] = True
                if not going.any():
                    break
                batch.keep(going)
                batch.step(-mismatch_pu.compress(going, axis=1))
    except np.linalg.LinAlgError:
        return found_pu, settled
    return found_pu, settled & (np.abs(found_pu).min(axis=0) > LOWEST_VOLTAGE_PU)


class _Batch:
    """Its arrays hold the outages not yet solved. Without `start_pu`, creating it takes a step."""

    def __init__(
        self,
        base: Linearisation,
        inverse: RoughInverse,
        lost: Ints,
        schedules: Sequence[BusSchedule],
        start_pu: Complexes | None,
    ) -> None:
        self._base, self._lost, self.columns = base, lost, np.arange(len(lost))
        self._power_pu, self._shares, self._dead = (
            np.array([getattr(each, name) for each in schedules]).T.copy()
            for name in ("power_pu", "shares", "dead")
        )
        self._sharing = self._shares[base.schedule.slack] < 1
        if self._sharing.any():
            island = np.tile(base.schedule.island, 2)
            self._worth = sparse.csr_array((base.worth, (island, np.arange(len(island)))))

        # The equations of an end that is cut off keep the branch, which keeps them solvable.
        self._at = base.unknown[base.places[:, lost]].T
        is_free = self._at < base.size
        live = (
            np.repeat(~self._dead[base.circuit.ends[:, lost], self.columns].T, 2, axis=1) & is_free
        )
        removed = base.partials[:, :, lost].transpose(2, 0, 1) * live[:, :, None]
        rows, place = np.unique(self._at * is_free, return_inverse=True)
        self._inverse, self._place = inverse, place.reshape(-1, COMPONENTS)
        self._responses = inverse.of_units(rows)
        local = self._responses[self._at[:, :, None], self._place[:, None, :]]
        loop = np.linalg.inv(np.eye(COMPONENTS) - removed @ local)
        self._gain = loop @ removed

        if start_pu is not None:
            self.voltage_pu = start_pu
            return
        self.voltage_pu = np.repeat(base.voltage_pu[:, None], len(lost), axis=1)
        entering_pu = self._entering_pu().T
        released_pu = np.stack([entering_pu.real, entering_pu.imag], axis=2).reshape(live.shape)
        self._move(self._spread(loop @ (released_pu * live)[:, :, None]))

    def mismatch_pu(self) -> tuple[Singles, Floats]:
        """By row of the Jacobian, and the largest for each column."""
        base = self._base
        excess_pu = base.circuit.injected_pu(self.voltage_pu)
        excess_pu -= self._power_pu
        ends, each = base.circuit.ends[:, self._lost], np.arange(len(self._lost))
        np.subtract.at(excess_pu, (ends, each), self._entering_pu())
        excess_pu[self._dead] = 0
        by_equation, handed_pu = (
            np.concatenate([excess_pu.real, excess_pu.imag], dtype=np.float32),
            np.zeros((1, 1)),
        )
        if self._sharing.any():
            of_sharing = self._worth[:, : len(excess_pu)] @ self._shares
            handed_pu = self._sharing * (self._worth @ by_equation) / of_sharing
            added_pu = self._shares * handed_pu[base.schedule.island]
            self._power_pu += added_pu
            by_equation[: len(added_pu)] -= added_pu
        mismatch_pu = by_equation.take(base.free, axis=0)
        size_pu = np.abs(mismatch_pu).max(axis=0, initial=0)
        return mismatch_pu, np.maximum(size_pu, np.abs(handed_pu).max(axis=0))

    def keep(self, going: Bools) -> None:
        if not going.all():
            for name in ("columns", "_lost", "_at", "_place", "_gain"):
                setattr(self, name, getattr(self, name)[going])
            for name in ("voltage_pu", "_power_pu", "_shares", "_dead", "_sharing"):
                setattr(self, name, getattr(self, name).compress(going, axis=1))

    def step(self, wanted_pu: Singles) -> None:
        steps = self._inverse.solve(wanted_pu)
        local = np.take_along_axis(steps.T, self._at, axis=1)
        steps += self._spread(self._gain @ local[:, :, None])
        self._move(steps)

    def _entering_pu(self) -> Complexes:
        circuit, each = self._base.circuit, np.arange(len(self._lost))
        return circuit.entering_at_pu(
            self._lost, self.voltage_pu[circuit.ends[:, self._lost], each]
        )

    def _spread(self, injected_pu: Floats) -> Singles:
        """Unknowns x outages: the step for these injections at each lost branch's ends."""
        weights = np.zeros((self._responses.shape[1], len(injected_pu)), dtype=np.float32)
        np.add.at(
            weights, (self._place, np.arange(len(injected_pu))[:, None]), injected_pu[:, :, 0]
        )
        return self._responses @ weights

    def _move(self, steps: Singles) -> None:
        angle_rad, growth = np.split(steps.take(self._base.unknown, axis=0), 2)
        # Only the change is in single precision, so that it rounds off little of the voltage.
        sine, half = np.sin(angle_rad), np.sin(angle_rad / 2)
        change = np.empty(sine.shape, dtype=complex)
        change.real, change.imag = growth - 2 * half * half * (1 + growth), sine * (1 + growth)
        change *= self.voltage_pu
        self.voltage_pu += change
