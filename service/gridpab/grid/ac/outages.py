"""The AC power flow after each contingency."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools, Complexes, Floats, Ints
from gridpab.grid.ac.circuit import AcCircuit
from gridpab.grid.ac.operating_point import OperatingPoint, slack_buses
from gridpab.grid.ac.power_flow import BusSchedule, solve_power_flow
from gridpab.grid.ac.single_outages import SingleOutages
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.upsets import Feeders
from gridpab.lazy import lazy


@dataclass(frozen=True)
class Supplies:
    """Feeders x buses: what each of the `Feeders` injects, and where it holds the voltage.

    `output_mw` is by feeder. `holders` counts all that holds each bus's voltage, feeder or not.
    """

    output_mw: Floats
    power_mva: sparse.csr_array
    holds: sparse.csr_array
    holders: Floats


class OutageFlows:
    """Units with participation make up for what is lost, and for the change in the losses.

    In an island without any, the slack bus does.
    """

    def __init__(
        self,
        point: OperatingPoint,
        contingencies: Contingencies,
        feeders: Feeders,
        supplies: Supplies,
        allowed_pu: float,
    ) -> None:
        self._point, self._contingencies, self._allowed_pu = point, contingencies, allowed_pu
        self._feeders, self._supplies, self._base = feeders, supplies, point.linearisation
        before = self._base.schedule
        self._plain = replace(before, shares=self._shares(feeders.weight, before.slack))

    def solve(
        self, chosen: Ints, added_pu: Floats | None = None, start_pu: Complexes | None = None
    ) -> tuple[Complexes, Bools]:
        """A row of voltages for each of these contingencies, and whether it was solved.

        `added_pu` has a row of further active power for each, and `start_pu` one of guesses.
        """
        base, lost = self._base, [self._contingencies.branches(at) for at in chosen.tolist()]
        schedules = [self._schedule(at) for at in chosen.tolist()]
        if added_pu is not None:
            pairs = zip(schedules, added_pu, strict=True)
            schedules = [replace(each, power_pu=each.power_pu + more) for each, more in pairs]
        voltage_pu = np.tile(base.voltage_pu, (len(chosen), 1))
        solved = np.zeros(len(chosen), dtype=bool)
        alike = [each.held_pu is self._plain.held_pu for each in schedules]
        quick = [at for at, is_alike in enumerate(alike) if is_alike and len(lost[at]) == 1]
        if quick and base.size:
            voltage_pu[quick], solved[quick] = self._single.settle(
                np.concatenate([lost[at] for at in quick]),
                [schedules[at] for at in quick],
                None if start_pu is None else start_pu[quick],
            )
        for at in np.flatnonzero(~solved).tolist():
            guess_pu = base.voltage_pu if start_pu is None else start_pu[at]
            if (found_pu := self._by_newton(lost[at], schedules[at], guess_pu)) is not None:
                voltage_pu[at], solved[at] = found_pu, True
        return voltage_pu, solved

    @lazy
    def _single(self) -> SingleOutages:
        return SingleOutages(self._base, self._allowed_pu)

    def _schedule(self, at: int) -> BusSchedule:
        """It has the base point's very `held_pu` if the same buses hold voltage and are slack."""
        plain, contingencies, point = self._plain, self._contingencies, self._point
        cut = contingencies.cut_off.indices[slice(*contingencies.cut_off.indptr[at : at + 2])]
        named = list(contingencies.losses[at].feeders)
        if not (len(cut) or named):
            return plain
        dead = plain.dead.copy()
        dead[cut] = True
        gone = dead[self._feeders.bus[:, 0]] | dead[self._feeders.bus[:, 1]]
        gone[named] = True
        lost_pu = (self._supplies.power_mva.T @ gone) / point.base_mva
        holders = self._supplies.holds.T @ gone
        released = (holders > 0) & (holders == self._supplies.holders) & ~dead
        held_pu, slack = plain.held_pu, plain.slack
        if released.any() or dead[slack].any():
            held_pu = np.where(released, np.nan, held_pu)
            slack = slack_buses(self._base.circuit, point.topology, ~np.isnan(held_pu), dead)
        # Sharing out the loss beforehand spares the slack bus a first step that it may not bear.
        shares = self._shares(self._feeders.weight * ~gone, slack)
        short_pu = np.where(dead, plain.power_pu.real, lost_pu.real)
        power_pu = (
            plain.power_pu - lost_pu + shares * np.bincount(plain.island, short_pu)[plain.island]
        )
        return BusSchedule(power_pu, held_pu, plain.island, slack, shares, dead)

    def _shares(self, weight: Floats, slack: Ints) -> Floats:
        island = self._point.topology.island
        by_bus = np.bincount(self._feeders.bus[:, 0], weight, len(island)).astype(float)
        by_bus[slack] += np.bincount(island, by_bus) == 0
        return np.asarray(by_bus / np.bincount(island, by_bus)[island])

    def _by_newton(
        self, lost: Ints, schedule: BusSchedule, guess_pu: Complexes
    ) -> Complexes | None:
        before, closed = self._base.circuit, self._base.circuit.closed.copy()
        if np.isnan(schedule.held_pu[schedule.slack]).any():
            return None
        closed[lost] = False
        circuit = AcCircuit(before.equipment, closed, before.shift_rad, before.idle)
        unshared_pu = np.zeros(len(schedule.slack))
        found = solve_power_flow(circuit, schedule, [guess_pu], unshared_pu, self._allowed_pu)
        return found.voltage_pu if found else None
