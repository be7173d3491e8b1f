"""The AC power flow of a base point, in which the loads take up whatever does not balance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.grid.ac.circuit import AcCircuit, as_flows
from gridpab.grid.ac.equipment import Equipment
from gridpab.grid.ac.linearisation import Linearisation, components_of
from gridpab.grid.ac.power_flow import BusSchedule, solve_power_flow
from gridpab.grid.graph import components
from gridpab.grid.topology import Topology

# The slack may keep this share of its island's load, which the linearisation then hands on.
_UNSHARED_SHARE = 1e-4
_LEAST_UNSHARED_PU = 1e-6


class OperatingPoint:
    """Raises a LinAlgError where there is no solution. Arguments are by bus, but for the shifts.

    `power_mva` is what is scheduled, net of the loads. `held_pu` is NaN where nothing holds the
    voltage. An island that carries power with no voltage held in it is `unheld`, and is solved
    with its reference bus held. `surplus_mw` is what each island has left after its losses.
    """

    def __init__(
        self,
        equipment: Equipment,
        topology: Topology,
        power_mva: Complexes,
        held_pu: Floats,
        load_mw: Floats,
        shift_rad: Floats,
    ) -> None:
        self.equipment, self.topology, island = equipment, topology, topology.island
        self.base_mva = base_mva = equipment.base_mva
        used = (
            np.bincount(
                island, np.abs([power_mva.real, load_mw, topology.grid.shunt_mw]).sum(axis=0)
            )
            > 0
        )
        idle = ~used[island]
        circuit = AcCircuit(equipment, topology.in_service, shift_rad, idle)
        node = _nodes(equipment, topology)
        held_pu = np.where(np.isnan(held_pu), np.nan, mean_by(node, held_pu))
        slack = slack_buses(circuit, topology, ~np.isnan(held_pu))
        self.unheld: Ints = np.flatnonzero(np.isnan(held_pu[slack]) & used)
        held_pu[slack] = np.where(np.isnan(held_pu), _guess_pu(equipment), held_pu)[slack]
        held_pu[idle] = np.where(np.isnan(held_pu[idle]), np.nan, 1.0)
        carried_mw = load_mw.clip(0)
        carried_mw[slack] += np.bincount(island, carried_mw) == 0
        total_mw = np.bincount(island, carried_mw)
        shares = carried_mw / total_mw[island]
        schedule = BusSchedule(power_mva * ~idle / base_mva, held_pu, island, slack, shares, idle)

        injection_mw = power_mva.real - circuit.shunt_pu.real * base_mva
        mismatch_mw = np.bincount(island, injection_mw).astype(float)
        injection_mw -= shares * mismatch_mw[island]
        added_rad = shift_rad - topology.grid.shift_rad
        solution = solve_power_flow(
            circuit,
            schedule,
            _guesses(equipment, node, schedule, topology.angles_rad(injection_mw, added_rad)),
            -_likely_surplus_mw(equipment, topology, injection_mw, added_rad, mismatch_mw)
            / base_mva,
            np.maximum(_UNSHARED_SHARE * total_mw / base_mva, _LEAST_UNSHARED_PU),
        )
        if solution is None:
            raise np.linalg.LinAlgError
        self.voltage_pu = solution.voltage_pu
        power_pu = schedule.power_pu + shares * solution.shared_pu[island]
        power_pu[slack] += solution.unshared_pu
        solved = replace(schedule, power_pu=power_pu, dead=np.zeros(len(idle), dtype=bool))
        self.linearisation = linear = Linearisation(circuit, solved, self.voltage_pu)

        handed_mw = solution.unshared_pu * linear.worth[slack] * base_mva
        self.surplus_mw: Floats = -solution.shared_pu * base_mva - handed_mw
        self.solved_mva = as_flows(circuit.entering_pu(self.voltage_pu)) * base_mva
        self.flow_mw = components_of(self.solved_mva) + self.from_the_loads_mw(handed_mw)

    def from_the_loads_mw(self, relief_mw: Floats) -> Floats:
        """The change in the flows if each island's loads take this much less from its slack."""
        linear = self.linearisation
        return linear.flows_of(linear.schedule.shares * relief_mw[self.topology.island])


def slack_buses(
    circuit: AcCircuit, topology: Topology, holds: Bools, dead: Bools | int = 0
) -> Ints:
    """For each island its reference bus or, if that holds no voltage, the strongest that does."""
    is_reference = np.zeros(len(holds), dtype=bool)
    is_reference[topology.reference_bus] = True
    strength = np.abs(circuit.of_buses.diagonal())
    best_first = np.lexsort((-strength, ~is_reference, ~holds, dead & np.ones(len(holds), int)))
    return best_first[np.unique(topology.island[best_first], return_index=True)[1]]


def _nodes(equipment: Equipment, topology: Topology) -> Ints:
    """Equal for buses that closed switches join, which can have only one voltage."""
    switches = topology.in_service & equipment.is_ideal & (equipment.tap == 1)
    return (
        components(topology.grid, switches)[1]
        if switches.any()
        else np.arange(len(topology.island))
    )


def mean_by(node: Ints, values: Floats) -> Floats:
    """For each bus, the mean of the values given in its node, or NaN."""
    with np.errstate(invalid="ignore"):
        means = np.bincount(node, np.nan_to_num(values)) / np.bincount(node, ~np.isnan(values))
    return np.asarray(means[node])


def _guess_pu(equipment: Equipment) -> Floats:
    return np.nan_to_num(equipment.guess_pu, nan=1.0)


def _guesses(
    equipment: Equipment, node: Ints, schedule: BusSchedule, dc_rad: Floats
) -> Iterator[Complexes]:
    """The file's voltages belong to another dispatch, so the DC angles of this one come first."""
    held_pu, in_file_pu = mean_by(node, schedule.held_pu), mean_by(node, _guess_pu(equipment))
    level_pu = mean_by(schedule.island, held_pu)
    in_file_rad = np.nan_to_num(equipment.guess_rad)
    for size_pu, angle_rad in ((in_file_pu, dc_rad), (level_pu, dc_rad), (in_file_pu, in_file_rad)):
        guess_pu = np.where(np.isnan(held_pu), size_pu, held_pu) * np.exp(1j * angle_rad)
        yield np.where(schedule.dead, 1, guess_pu)


def _likely_surplus_mw(
    equipment: Equipment,
    topology: Topology,
    injection_mw: Floats,
    added_rad: Floats,
    mismatch_mw: Floats,
) -> Floats:
    """A mismatch near the losses of the DC flows probably is the losses, and leaves nothing."""
    flow_mw = topology.flows_mw(injection_mw, added_rad)
    lost_mw = (1 / equipment.series_pu).real * flow_mw**2 / equipment.base_mva
    losses_mw = np.bincount(topology.island[equipment.ends[0]], lost_mw, len(mismatch_mw))
    left_mw = mismatch_mw - losses_mw
    return np.asarray(left_mw * (np.abs(left_mw) > losses_mw / 2))
