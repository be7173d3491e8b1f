"""Checks that the switches of a case's substations agree with its bus and branch data."""

from collections import defaultdict

from scipy.cluster.hierarchy import DisjointSet

from gridpab.errors import InputError
from gridpab.files.networks.psse.assembly import Assembly
from gridpab.files.networks.psse.records import Record

_ADVICE = "save the case as a bus-branch model, with a bus for each section"


def check_substations(assembly: Assembly) -> None:
    substations = assembly.case.records("substation")
    for substation in substations:
        try:
            _check(assembly, substation)
        except InputError as error:
            assembly.draft.refuse(error.faults[0].field, error.faults[0].reason)
    if substations:
        assembly.draft.note(
            "Ignored the substation data: buses are connected as in the bus and branch data."
        )


def _check(assembly: Assembly, substation: Record) -> None:
    nodes = {node.whole("NI"): node for node in substation.parts["node"]}
    joined = DisjointSet(nodes)

    def node_of(record: Record, name: str) -> int:
        if (number := record.whole(name)) not in nodes:
            raise record.fault(name, f"node {number} is not in its substation")
        return number

    for switch in substation.parts["switch"]:
        ends = node_of(switch, "NI"), node_of(switch, "NJ")
        if all(each.whole("STAT", 1) for each in (switch, *(nodes[end] for end in ends))):
            joined.merge(*ends)
    parts_of_bus: defaultdict[int, set[int]] = defaultdict(set)
    bus_of_part: dict[int, int] = {}
    for terminal in substation.parts["terminal"]:
        bus = terminal.bus()
        buses = frozenset(terminal.bus(name, 0) for name in "IJK") - {0}
        if (bus, (terminal.text("TYPE"), buses, terminal.text("ID", "1"))) not in assembly.live:
            continue
        part = joined[node_of(terminal, "NI")]
        parts_of_bus[bus].add(part)
        if len(parts_of_bus[bus]) > 1:
            reason = "open switches in the substation data part its equipment in service"
            raise terminal.fault(f"bus {bus}", f"{reason}; {_ADVICE}")
        if (other := bus_of_part.setdefault(part, bus)) != bus:
            reason = f"closed switches in the substation data join it to bus {other}"
            raise terminal.fault(f"bus {bus}", f"{reason}; {_ADVICE}")
