"""Rewrites the tables of a pandapower 1.x file as those of version 2.0.

pandapower's own upgrade loses the taps: it sets their type before it renames their columns.
"""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

_RENAMED = (
    (r"^tp_", "tap_"),
    (r"_st_", "_step_"),
    (r"^tap_mid$", "tap_neutral"),
    (r"^vsc", "vk"),
    (r"^imax_ka$", "max_i_ka"),
)
_KILO = re.compile(r"(?<!^pfe)_k(w|var|va|wh)$")
_COSTS = ("polynomial_cost", "piecewise_linear_cost")
_GENERATORS = ("gen", "sgen", "ext_grid")
_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline"),
    *("load", "shunt", "ward", "xward", "storage", *_GENERATORS),
)


def is_version_1(fields: Mapping[str, Any]) -> bool:
    """Development builds between the two versions are told by their units."""
    tables = (fields.get(name) for name in ("load", "gen", "sgen"))
    in_kw = any("p_kw" in each for each in tables if isinstance(each, pd.DataFrame))
    return in_kw or str(fields.get("version")).startswith(("0.", "1."))


def as_version_2(fields: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    new = {key: fields[key] for key in ("name", "f_hz") if key in fields}
    new |= {"version": "2.0.0", "sn_mva": float(fields.get("sn_kva", 1000)) / 1000}
    for name in _TABLES:
        if isinstance(table := fields.get(name), pd.DataFrame) and len(table):
            new[name] = _table(name, table)
    notes.append("Read as pandapower 1.x, whose powers are in kW and whose generation is negative.")
    if any(len(fields.get(name, ())) for name in _COSTS):
        notes.append("Left out the costs of pandapower 1.x.")
    return new


def _table(name: str, old: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(index=old.index)
    for column, values in old.items():
        heading = str(column)
        for pattern, replacement in _RENAMED:
            heading = re.sub(pattern, replacement, heading)
        if _KILO.search(heading):
            heading, values = _KILO.sub(r"_m\1", heading), pd.to_numeric(values) / 1000
            if name in _GENERATORS and heading.endswith(("p_mw", "q_mvar")):
                # With the sign, the least and the most change places.
                other = {"min": "max", "max": "min"}.get(heading[:3], heading[:3])
                heading, values = other + heading[3:], 0.0 - values
        table[heading] = values
    if name == "impedance" and "x_pu" in table:
        for part in "rx":
            table[f"{part}ft_pu"] = table[f"{part}tf_pu"] = table[f"{part}_pu"]
    if name.startswith("trafo"):
        for column in ("tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree"):
            table[column] = pd.to_numeric(table[column]) if column in table else float("nan")
    if name == "trafo" and "tap_phase_shifter" not in table and "tap_side" in table:
        # Before 1.5 a step in degrees was a plain shift, beside any step in percent.
        direction = table["tap_side"].map({"hv": 1, "lv": -1}).astype(float)
        added = (table["tap_pos"] - table["tap_neutral"]) * table["tap_step_degree"] * direction
        table["shift_degree"] = added.fillna(0) + table.get("shift_degree", 0.0)
        table["tap_step_degree"] = float("nan")
    return table
