"""The admittances of one switching state with its phase shifts, and the flows that they give."""

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.grid.ac.equipment import Equipment
from gridpab.lazy import lazy


class AcCircuit:
    """The current into each branch at end i is the sum over j of `of_ends`[i, j] * voltage at j.

    At the `idle` buses only series impedances count, so that a flat voltage solves them.
    """

    def __init__(self, equipment: Equipment, closed: Bools, shift_rad: Floats, idle: Bools) -> None:
        self.equipment, self.closed, self.ends = equipment, closed, equipment.ends
        self.shift_rad, self.idle = shift_rad, idle
        used = closed & ~idle[self.ends[0]]
        series = equipment.series_pu * closed
        ratio = np.where(used, equipment.tap * np.exp(1j * shift_rad), 1)
        at_from, at_to = series + equipment.end_shunt_pu * used
        from_row = [at_from / np.abs(ratio) ** 2, -series / ratio.conj()]
        self.of_ends = np.array([from_row, [-series / ratio, at_to]], dtype=np.complex128)
        self.shunt_pu: Complexes = np.where(idle, 0, equipment.shunt_pu)

    @lazy
    def of_buses(self) -> sparse.csr_array:
        """The bus admittance matrix."""
        rows, columns = np.broadcast_arrays(self.ends[:, None], self.ends[None])
        buses = np.arange(len(self.idle))
        places = np.append(rows, buses), np.append(columns, buses)
        return sparse.csr_array((np.append(self.of_ends, self.shunt_pu), places))

    @lazy
    def currents(self) -> sparse.csr_array:
        """Turns voltages into the currents into all from ends, and then into all to ends."""
        count = self.ends.size
        entries = self.of_ends.transpose(0, 2, 1).ravel(), np.tile(self.ends.T.ravel(), 2)
        return sparse.csr_array((*entries, 2 * np.arange(count + 1)), (count, len(self.idle)))

    def entering_pu(self, voltage_pu: Complexes) -> Complexes:
        """Ends x branches x any columns of voltages: the power that enters each branch."""
        power_pu = self.currents @ voltage_pu
        np.conjugate(power_pu, out=power_pu)
        power_pu *= voltage_pu.take(self.ends.ravel(), axis=0)
        return np.asarray(power_pu.reshape(self.ends.shape + voltage_pu.shape[1:]))

    def entering_at_pu(self, branches: Ints, at_ends_pu: Complexes) -> Complexes:
        """Ends x `branches`, each at its own pair of voltages."""
        current_pu = (self.of_ends[:, :, branches] * at_ends_pu).sum(axis=1)
        return np.asarray(at_ends_pu * current_pu.conj())

    def injected_pu(self, voltage_pu: Complexes) -> Complexes:
        """The power that each bus must be given, for any columns of voltages."""
        return np.asarray(voltage_pu * np.conjugate(self.of_buses @ voltage_pu))


def as_flows(entering: Complexes) -> Complexes:
    """A flow counts from the from bus towards the to bus at both ends of its branch."""
    return np.array([entering[0], -entering[1]])
