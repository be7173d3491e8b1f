"""The admittances of one switching state with its phase shifts, and the flows that they give."""

from typing import Any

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
    def arguments(self) -> dict[str, Any]:
        """The `Branches` of kernels/ac_branches.h."""
        ends = np.ascontiguousarray(self.ends, np.int64)
        return {"width": ends.shape[1], "ends": ends, "of_ends": self.of_ends.view(float)}

    def entering_pu(self, voltage_pu: Complexes) -> Complexes:
        """Ends x branches: the power that enters each branch."""
        return self.entering_at_pu(np.arange(self.ends.shape[1]), voltage_pu[self.ends])

    def entering_at_pu(self, branches: Ints, at_ends_pu: Complexes) -> Complexes:
        """Ends x `branches`, each at its own pair of voltages."""
        current_pu = (self.of_ends[:, :, branches] * at_ends_pu).sum(axis=1)
        return np.asarray(at_ends_pu * current_pu.conj())

    def injected_pu(self, voltage_pu: Complexes) -> Complexes:
        """The power that each bus must be given."""
        return np.asarray(voltage_pu * np.conjugate(self.of_buses @ voltage_pu))


def as_flows(entering: Complexes) -> Complexes:
    """A flow counts from the from bus towards the to bus at both ends of its branch."""
    return np.array([entering[0], -entering[1]])
