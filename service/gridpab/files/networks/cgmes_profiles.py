"""Looks up what the profiles of a CGMES model state, and what the converter made of it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

Profiles = Mapping[str, Mapping[str, pd.DataFrame]]
Record = dict[str, Any]

# The terminals of each branch, as the converter names its columns.
_ENDS: dict[str, dict[str, tuple[str, ...]]] = {
    "line": {"": ("from", "to")},
    "impedance": {"": ("from", "to")},
    "trafo": {"": ("hv", "lv")},
    "trafo3w": {"-hv": ("hv",), "-mv": ("mv",), "-lv": ("lv",)},
}


@dataclass(frozen=True)
class Converted:
    """A branch, with the nominal voltage at each terminal. A winding of three has one terminal."""

    id: str
    table: str
    equipment: str
    terminal_kv: dict[str, float]


def converted_branches(net: Any) -> Iterator[Converted]:
    bus_kv = net["bus"]["vn_kv"].to_dict()
    for table, branches in _ENDS.items():
        for index, row in net[table].to_dict("index").items():
            for suffix, ends in branches.items():
                kv = {row[f"terminal_{end}"]: bus_kv[row[f"{end}_bus"]] for end in ends}
                yield Converted(f"{table}-{index}{suffix}", table, row["origin_id"], kv)


def records(cim: Profiles, table: str) -> dict[str, Record]:
    """The values given, by id. Those of the steady-state hypothesis replace the equipment's."""
    found: defaultdict[str, Record] = defaultdict(dict)
    for profile in ("eq", "op", "ssh"):
        if (frame := cim.get(profile, {}).get(table)) is not None:
            for row in frame.to_dict("records"):
                found[row["rdfId"]] |= {str(k): v for k, v in row.items() if pd.notna(v)}
    return dict(found)


def is_false(value: object) -> bool:
    return str(value).lower() == "false"
