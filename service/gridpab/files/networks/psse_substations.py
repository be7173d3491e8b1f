"""Checks that the switches of a RAW file's substations agree with its bus and branch data."""

from collections import defaultdict
from typing import Any

_ENDS = {
    **dict.fromkeys(("lines", "2_windings_transformers"), ("1", "2")),
    "3_windings_transformers": ("1", "2", "3"),
    **dict.fromkeys(("loads", "generators", "shunt_compensators"), ("",)),
    **dict.fromkeys(("lcc_converter_stations", "vsc_converter_stations"), ("",)),
}


def split_buses(by_bus: Any, by_node: Any) -> list[int]:
    """Buses whose equipment in service is not all joined by closed switches.

    The arguments are pypowsybl's models of the file without and with its substation data.
    """
    parts: defaultdict[str, set[str]] = defaultdict(set)
    for table, ends in _ENDS.items():
        plain = getattr(by_bus, f"get_{table}")(all_attributes=True)
        switched = getattr(by_node, f"get_{table}")().reindex(plain.index)
        connected = plain[[f"connected{end}" for end in ends]]
        # A three-winding transformer works on with one winding open, but a branch needs both ends.
        is_live = connected.sum(axis=1) >= min(len(ends), 2)
        for end in ends:
            live = is_live & connected[f"connected{end}"]
            buses, found = plain[f"bus_breaker_bus{end}_id"][live], switched[f"bus{end}_id"][live]
            for bus, part in zip(buses, found, strict=True):
                parts[bus].add(part)
    return sorted(int(bus.removeprefix("B")) for bus, found in parts.items() if len(found) > 1)
