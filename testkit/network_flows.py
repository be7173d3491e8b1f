"""Base flows of a network as read, set against those of other power-flow programs."""

import copy
import warnings

import numpy as np

from gridpab.files.networks import read_network
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from testkit.network_ac_flows import ac_flows_mva

_PANDAPOWER_FLOWS = [
    ("line", "", "p_from_mw", 1),
    ("trafo", "", "p_hv_mw", 1),
    ("impedance", "", "p_from_mw", 1),
    ("trafo3w", "-hv", "p_hv_mw", 1),
    ("trafo3w", "-mv", "p_mv_mw", -1),
    ("trafo3w", "-lv", "p_lv_mw", -1),
]


def flows_mw(network, outputs_mw=None):
    """By branch id, at the file's own dispatch but for the generators in `outputs_mw`."""
    grid = Grid(network)
    injection_mw = grid.injection_mw - grid.load_mw - grid.shunt_mw
    for generator, bus in zip(network.generators, grid.generator_bus, strict=True):
        if generator.in_service:
            injection_mw[bus] += (outputs_mw or {}).get(generator.id, generator.p_mw)
    flows = Topology(grid).flows_mw(injection_mw)
    return {branch.id: flow for branch, flow in zip(network.branches, flows, strict=True)}


def difference(ours_mw, theirs_mw):
    """The largest difference as a share of the largest flow."""
    largest_mw = max(abs(flow) for flow in theirs_mw.values())
    return np.max([abs(ours_mw[id] - flow) for id, flow in theirs_mw.items()]) / largest_mw


def rundcpp(net):
    """pandapower's flows by our branch ids, and the outputs it finds for the slacks."""
    import pandapower

    net = copy.deepcopy(net)
    with warnings.catch_warnings(action="ignore"):
        pandapower.rundcpp(net)
    flows = {
        f"{table}-{index}{side}": sign * flow
        for table, side, column, sign in _PANDAPOWER_FLOWS
        for index, flow in net[f"res_{table}"][column].fillna(0).items()
    }
    slacks = {f"ext_grid-{index}": p for index, p in net.res_ext_grid.p_mw.fillna(0).items()}
    slacks |= {f"gen-{index}": net.res_gen.p_mw[index] for index in net.gen.index[net.gen.slack]}
    return flows, slacks


def pandapower_ac_difference(net):
    """PYPOWER on our network against `runpp`, at both ends, as a share of the largest flow."""
    import pandapower

    net = copy.deepcopy(net)
    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, calculate_voltage_angles=True, init="dc", numba=False)
    network = read_network(net)
    ours_mva = ac_flows_mva(network)
    apart_mva, largest_mva = [], 0.0
    for branch in network.branches:
        table, index, *side = branch.id.split("-")
        if table == "switch" or not branch.in_service:
            continue
        ends = {"trafo": ("hv", "lv"), "trafo3w": side}.get(table, ("from", "to"))
        for at, end in enumerate(ends, start=int(side not in ([], ["hv"]))):
            row = net[f"res_{table}"].loc[int(index)].fillna(0)
            theirs_mva = complex(row[f"p_{end}_mw"], row[f"q_{end}_mvar"])
            largest_mva = max(largest_mva, abs(theirs_mva))
            if all(net.bus.in_service.get(bus, True) for bus in (branch.from_bus, branch.to_bus)):
                apart_mva.append(abs(ours_mva[branch.id][at] - theirs_mva))
    return np.max(apart_mva) / largest_mva


def pandapower_difference(net, network=None):
    """Several slacks get pandapower's outputs, which follow from their fixed angles."""
    theirs_mw, slacks_mw = rundcpp(net)
    network = network or read_network(net)
    return difference(flows_mw(network, slacks_mw if len(slacks_mw) > 1 else None), theirs_mw)


def pypower_flows_mw(path):
    """PYPOWER's flows by our branch ids, and its outputs, from a plainly laid out case file."""
    from pypower.api import ppoption, rundcpf

    case = plain_tables(path)
    # PYPOWER divides by each reactance.
    case["branch"][case["branch"][:, 3] == 0, 3] = 1e-9
    with warnings.catch_warnings(action="ignore"):
        solved, _ = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    flows = {f"branch-{row + 1}": flow for row, flow in enumerate(solved["branch"][:, 13])}
    return flows, {f"gen-{row + 1}": p_mw for row, p_mw in enumerate(solved["gen"][:, 1])}


def plain_tables(path):
    """Shares no code with the product's parser, and needs one row on each line."""
    text = path.read_text(errors="replace")
    case = {"version": "2", "baseMVA": float(text.split("mpc.baseMVA =")[1].split(";")[0])}
    for table in ("bus", "gen", "branch"):
        body = text.split(f"mpc.{table} = [")[1].split("];")[0]
        case[table] = np.loadtxt(body.replace(";", " ").splitlines(), comments="%", ndmin=2)
    return case
