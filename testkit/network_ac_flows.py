"""AC flows by PYPOWER's Newton method, of a network message or of a MATPOWER case."""

import warnings

import numpy as np

# Stands for an ideal connection, since PYPOWER divides by each impedance.
_IDEAL_PU = 1e-7


def solved_mva(case):
    """The complex power that enters each branch at its from end and at its to end."""
    from pypower.api import ppoption, runpf

    with warnings.catch_warnings(action="ignore"):
        solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=30, PF_TOL=1e-7))
    assert converged, "the AC power flow does not converge"
    branch = solved["branch"]
    return branch[:, [13, 15]] + 1j * branch[:, [14, 16]], solved["bus"][:, 7]


def ac_flows_mva(network):
    """By branch id, the complex power that enters at each end, at the file's own dispatch."""
    row_of = {bus.id: row for row, bus in enumerate(network.buses)}
    bus = np.zeros((len(row_of), 13))
    for row, each in enumerate(network.buses):
        kind = 4 if not each.in_service else 3 if each.reference else 1
        demand = each.load_mw, each.load_mvar, each.shunt_mw, each.shunt_mvar
        bus[row, :9] = row, kind, *demand, 1, each.v_pu or 1, each.angle_deg or 0
    sources = [each for each in network.generators if each.in_service] + network.injections
    held_pu = {each.bus: each.v_pu for each in sources if each.v_pu}
    gen = np.zeros((len(sources), 21))
    for row, each in enumerate(sources):
        at = row_of[each.bus]
        gen[row, :8] = at, each.p_mw, each.q_mvar, 1e9, -1e9, held_pu.get(each.bus, 1), 100, 1
        if each.v_pu and bus[at, 1] == 1:
            bus[at, 1] = 2
    branch = np.zeros((len(network.branches), 13))
    end_shunts_mva = np.zeros((len(branch), 2), dtype=complex)
    for row, each in enumerate(network.branches):
        assert each.resistance_pu is not None, f"{each.id} has no AC data"
        ends = [row_of[each.from_bus], row_of[each.to_bus]]
        reactance = each.reactance_pu or (0 if each.resistance_pu else _IDEAL_PU)
        series = each.resistance_pu, reactance, each.charging_pu
        branch[row, :11] = *ends, *series, 0, 0, 0, each.tap, each.shift_deg, each.in_service
        if each.in_service and 4 not in bus[ends, 1]:
            # The pi circuit, with its shunts, lies behind the ideal transformer.
            end_shunts_mva[row] = network.base_mva * np.array(
                [
                    complex(each.from_conductance_pu, each.from_susceptance_pu) / each.tap**2,
                    complex(each.to_conductance_pu, each.to_susceptance_pu),
                ]
            )
    ends = branch[:, :2].astype(int)
    np.add.at(bus[:, 4], ends, end_shunts_mva.real)
    np.add.at(bus[:, 5], ends, end_shunts_mva.imag)
    tables = {"bus": bus, "gen": gen, "branch": branch}
    flows_mva, v_pu = solved_mva({"version": "2", "baseMVA": network.base_mva} | tables)
    flows_mva += end_shunts_mva.conj() * v_pu[ends] ** 2
    return {each.id: flow for each, flow in zip(network.branches, flows_mva, strict=True)}
