"""Sets an AC power flow on each network as read against the solution that its file holds.

    python -m benchmarks.networks_solved FILE...

A solved case states every bus's voltage, and so every flow. PYPOWER then solves our network from
its set points, and the table gives the largest difference as a share of the largest flow. Branches
below 0.002 per unit are passed over, as the rounding of the voltages decides their flows.
"""

import cmath
import math
import sys

from gridpab import InputError, Network, read_network
from gridpab.files.networks.pi_circuit import PiCircuit
from testkit.network_ac_flows import ac_flows_mva

LEAST_IMPEDANCE_PU = 0.002


def stated_flows_mva(network: Network) -> dict[str, complex]:
    voltages = {
        bus.id: cmath.rect(bus.v_pu or 1, math.radians(bus.angle_deg or 0))
        for bus in network.buses
        if bus.in_service
    }
    flows = {}
    for each in network.branches:
        series = complex(each.resistance_pu or 0, each.reactance_pu)
        ends = [voltages[bus] for bus in (each.from_bus, each.to_bus) if bus in voltages]
        if each.in_service and len(ends) == 2 and abs(series) > LEAST_IMPEDANCE_PU:
            shunt = complex(
                each.from_conductance_pu, each.from_susceptance_pu + each.charging_pu / 2
            )
            circuit = PiCircuit(series, each.tap, shunt, shift_deg=each.shift_deg)
            flows[each.id] = network.base_mva * circuit.powers(*ends)[0]
    return flows


def main() -> None:
    print(
        "| File | Buses | Largest flow MVA | Largest difference |", "|---|---:|---:|---:|", sep="\n"
    )
    for path in sys.argv[1:]:
        try:
            network = read_network(path)
            stated, ours = stated_flows_mva(network), ac_flows_mva(network)
        except (InputError, AssertionError) as error:
            print(f"| {path} | | | {str(error).splitlines()[0]} |")
            continue
        largest = max(map(abs, stated.values()))
        share = max(abs(ours[id][0] - flow) for id, flow in stated.items()) / largest
        print(f"| {path} | {len(network.buses):,} | {largest:,.0f} | {share:.2%} |", flush=True)


if __name__ == "__main__":
    main()
