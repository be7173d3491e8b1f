"""How AC flows and losses answer small changes around a solved power flow.

The variables are all angles and then the logarithms of all magnitudes. The equations are the
buses' active and then their reactive powers. The flows are four blocks by branch: P and Q at the
from end, then P and Q at the to end.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gridpab.arrays import Complexes, Floats, Ints
from gridpab.grid.ac.circuit import AcCircuit
from gridpab.grid.ac.power_flow import BusSchedule
from gridpab.grid.triangles import Factorised
from gridpab.kernels.library import call

COMPONENTS = 4
_MOST_FACTORS_KEPT = 2_000_000


def components_of(flows: Complexes) -> Floats:
    """Ends x branches, as the four real blocks."""
    return np.stack([flows.real, flows.imag], axis=1).ravel()


class Linearisation:
    """Raises a LinAlgError where the Jacobian is singular.

    `partials` is 4 x 4 x branches: how P and Q entering at each end follow the angle and the
    magnitude at each. `places` gives those four's rows among all variables, and `unknown` each
    variable's row in the Jacobian, or one past the last if it is fixed.
    `worth` is, by equation, the MW that an injection there spares its island's sharing buses.
    `arguments` are what a kernel needs to read kernels/ac_flows.h.
    """

    def __init__(self, circuit: AcCircuit, schedule: BusSchedule, voltage_pu: Complexes) -> None:
        self.circuit, self.schedule, self.voltage_pu = circuit, schedule, voltage_pu
        buses, branches = len(voltage_pu), circuit.ends.shape[1]
        self.places: Ints = (circuit.ends[:, None] + [[0], [buses]]).reshape(COMPONENTS, branches)
        self.partials = _partials(circuit, voltage_pu)
        self.free = free = np.flatnonzero(schedule.free)
        self.size = len(free)
        self.unknown: Ints = np.full(2 * buses, self.size)
        self.unknown[free] = np.arange(self.size)

        rows, columns = np.broadcast_arrays(self.places[:, None], self.places[None])
        of_shunts = components_of(2 * np.abs(voltage_pu)[None] ** 2 * circuit.shunt_pu.conj())
        every = np.arange(2 * buses)
        places = np.append(rows, every), np.append(columns, every % buses + buses)
        whole = sparse.csr_array((np.append(self.partials, of_shunts), places))[:, free]
        self.factors = factors = Factorised(whole[free].tocsc())

        self._forward = self.partials * np.array([1, 1, -1, -1])[:, None, None]
        self.arguments: dict[str, Any] = factors.arguments | {
            "width": branches,
            "end_nodes": factors.column_node[self.unknown[self.places.T]].astype(np.int32, "C"),
            "partials": self._forward.transpose(2, 0, 1).copy(),
        }
        self._rows: dict[int, Floats] = {}

        worth = np.zeros(2 * buses)
        worth[schedule.slack] = 1
        worth[free] = -factors.solve_transposed(whole.T @ worth)
        of_sharing = np.bincount(schedule.island, worth[:buses] * schedule.shares)
        self.worth: Floats = worth / np.tile(of_sharing[schedule.island], 2)

    def of_shifts(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Branches x equations and branches x flows: what a radian of shift injects, and moves.

        A shift acts as a fall of the angle at the from end, which only its own branch sees.
        """
        count, base_mva = self.places.shape[1], self.circuit.equipment.base_mva
        starts = COMPONENTS * np.arange(count + 1)
        own = np.arange(COMPONENTS * count).reshape(COMPONENTS, count)
        injected = base_mva * self.partials[:, 0].T.ravel(), self.places.T.ravel(), starts
        moved = -base_mva * self._forward[:, 0].T.ravel(), own.T.ravel(), starts
        return (
            sparse.csr_array(injected, (count, len(self.unknown))),
            sparse.csr_array(moved, (count, own.size)),
        )

    def flows_of(self, injection_mw: Floats) -> Floats:
        """The flows' change for any columns of active power by bus, which the slacks balance."""
        by_equation = np.concatenate([injection_mw, np.zeros(injection_mw.shape)])
        return self.flows_from(by_equation[self.free])

    def flows_from(self, sources: Floats, out: Floats | None = None) -> Floats:
        branches, placed = self.places.shape[1], self.factors.by_node(sources)
        flows = np.empty((COMPONENTS * branches, *sources.shape[1:])) if out is None else out
        nodes, columns = len(placed), placed.size // len(placed)
        call(
            "linear_flows",
            **self.arguments,
            nodes=nodes,
            columns=columns,
            sources=placed,
            flows=flows,
        )
        return flows

    def flow_rows(self, flows: Ints) -> list[Floats]:
        """For each of these flows, its change per unit of each source."""
        # Replaced and never emptied, since another thread may be reading it.
        if len(self._rows) * self.size > _MOST_FACTORS_KEPT:
            self._rows = {}
        rows = self._rows
        if new := [each for each in flows.tolist() if each not in rows]:
            component, branch = np.divmod(new, self.places.shape[1])
            of_unknowns = np.zeros((self.size + 1, len(new)))
            at = self.unknown[self.places[:, branch]], np.arange(len(new))
            np.add.at(of_unknowns, at, self._forward[component, :, branch].T)
            solved = self.factors.solve_transposed(of_unknowns[:-1])
            rows.update(zip(new, np.ascontiguousarray(solved.T), strict=True))
        return [rows[each] for each in flows.tolist()]


def _partials(circuit: AcCircuit, voltage_pu: Complexes) -> Floats:
    at_ends = voltage_pu[circuit.ends]
    # The power that enters at end i is the sum of terms[i, j] over the ends j.
    terms = at_ends[:, None] * np.conjugate(circuit.of_ends * at_ends[None])
    own_end = np.eye(2)[:, :, None] * terms.sum(axis=1, keepdims=True)
    by_variable = np.stack([1j * (own_end - terms), own_end + terms], axis=2)
    parts = np.stack([by_variable.real, by_variable.imag], axis=1)
    return parts.reshape(COMPONENTS, COMPONENTS, at_ends.shape[1])
