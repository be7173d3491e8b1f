"""Newton's method takes over from these power flows, which would hide that they fail."""

from dataclasses import replace

import numpy as np
import pytest

from gridpab.grid.ac.circuit import AcCircuit
from gridpab.grid.ac.single_outages import SingleOutages
from testkit.ac_cases import featured_ac_case
from testkit.grids import problem_of


@pytest.mark.parametrize("names", [("shifters",), ("second island",)])
def test_they_solve_the_exact_equations_from_the_base_point_and_from_elsewhere(names):
    problem = problem_of(*featured_ac_case(3, *names)[:2], ac=True)
    base, topology = problem.point.linearisation, problem.topology
    before, schedule = base.circuit, base.schedule
    lost = np.flatnonzero(topology.in_service & ~topology.is_bridge)
    assert len(lost) > 8
    rough_pu, settled = SingleOutages(base, 1e-2).settle(lost, [schedule] * len(lost), None)
    assert settled.all()
    found_pu, settled = SingleOutages(base, 1e-5).settle(lost, [schedule] * len(lost), rough_pu)
    assert settled.all()
    held = ~np.isnan(schedule.held_pu)
    for branch, voltage_pu in zip(lost, found_pu, strict=True):
        closed = before.closed & (np.arange(len(before.closed)) != branch)
        after = AcCircuit(before.equipment, closed, before.shift_rad, before.idle)
        added_pu = after.injected_pu(voltage_pu) - schedule.power_pu
        shared_pu = schedule.shares * np.bincount(schedule.island, added_pu.real)[schedule.island]
        assert added_pu.real == pytest.approx(shared_pu, abs=1e-4)
        assert added_pu.imag[~held] == pytest.approx(0, abs=2e-5)
        assert np.abs(voltage_pu[held]) == pytest.approx(schedule.held_pu[held], abs=1e-12)


@pytest.mark.parametrize("times", [100, np.nan])
def test_a_schedule_without_a_solution_is_not_settled_and_spoils_no_other(times):
    problem = problem_of(*featured_ac_case(3, "shifters")[:2], ac=True)
    base, topology = problem.point.linearisation, problem.topology
    lost = np.flatnonzero(topology.in_service & ~topology.is_bridge)
    schedules = [base.schedule] * len(lost)
    schedules[2] = replace(base.schedule, power_pu=times * base.schedule.power_pu)
    settled = SingleOutages(base, 1e-4).settle(lost, schedules, None)[1]
    assert np.flatnonzero(~settled).tolist() == [2]
