"""pypowsybl's models as PSS/E and MATPOWER files, and what it says of their branches."""

import csv
import math
from typing import NamedTuple

import pypowsybl
from pypowsybl import loadflow

# By section and by the width of a record, the columns that version 33 lacks.
_NEW_IN_35 = {
    ("LOAD", 18): range(14, 18),
    ("GENERATOR", 28): (8, 19),
    ("GENERATOR", 30): (8, 19),
    ("BRANCH", 34): (6, *range(10, 19)),
    ("TRANSFORMER", 22): (21,),
    ("TRANSFORMER", 27): (*range(6, 15), 17),
    ("TWO-TERMINAL DC", 18): (13,),
    ("VOLTAGE SOURCE CONVERTER", 16): (14,),
    ("FACTS CONTROL DEVICE", 22): (20,),
}
_SIDES = {"ONE": "1", "TWO": "2", "THREE": "3", "NONE": ""}


class Branch(NamedTuple):
    """Ratings are of the weaker end, or 0: permanent, for 15 minutes, and for any time at all."""

    id: str
    name: str
    flow_mw: float
    rating_mw: float
    quarter_hour_mw: float
    briefest_mw: float
    in_main_island: bool


def saved(grid, path):
    if path.suffix == ".mat":
        grid.save(path, "MATPOWER", {"matpower.export.with-bus-names": "true"})
    else:
        grid.save(path, "PSS/E")
    return path


def as_version_33(source, path):
    """pypowsybl writes version 33 only over a case that it read in it, so one is made first.

    Switched shunts, which are purely reactive, and substations are left out.
    """
    header, *rest = source.read_text().splitlines()
    lines, section = [header.replace(",35,", ",33,"), *rest[:2]], ""
    for line in rest[2:]:
        if line.startswith("0 /"):
            section = line.partition("BEGIN ")[2].removesuffix(" DATA")
            if section not in ("BUS", "SYSTEM SWITCHING DEVICE"):
                lines.append("0")
            if section == "SUBSTATION":
                break
        elif section != "SWITCHED SHUNT":
            cells = next(csv.reader([line], quotechar="'"))
            dropped = _NEW_IN_35.get((section, len(cells)), ())
            kept = [cell for at, cell in enumerate(cells) if at not in dropped]
            lines.append(",".join(map(_quoted, kept)))
    return saved(pypowsybl.network.load_from_string("case.raw", "\n".join([*lines, "Q"])), path)


def _quoted(cell):
    try:
        float(cell)
    except ValueError:
        return f"'{cell}'"
    return cell


def solved(grid):
    """With a DC flow on every island, and the generators set to the outputs that balance it."""
    every_island = loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED)
    loadflow.run_dc(grid, every_island)
    outputs_mw = -grid.get_generators()["p"].dropna()
    grid.update_generators(id=outputs_mw.index, target_p=outputs_mw.to_numpy())
    return grid


def ac_solved(grid, shared=False):
    """With an AC flow without tap control or limits. One slack takes the losses, or all share."""
    parameters = loadflow.Parameters(
        distributed_slack=shared,
        use_reactive_limits=False,
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"},
    )
    result, *_ = loadflow.run_ac(grid, parameters)
    assert result.status == loadflow.ComponentStatus.CONVERGED, result.status_text
    return grid


def branches(grid):
    """Those of a solved model, in the order of its MATPOWER export."""
    level_kv = grid.get_voltage_levels()["nominal_v"]
    buses = grid.get_buses()
    main = set(buses.index[buses["synchronous_component"] == 0])
    limits = {}
    for limit in grid.get_loading_limits().reset_index().itertuples():
        limits.setdefault((limit.element_id, _SIDES[limit.side]), []).append(limit)

    def rating_mw(ends, shortest_s):
        highest_mw = {}
        for at, (row, end) in enumerate(ends):
            per_ampere = math.sqrt(3) * level_kv[row[f"voltage_level{end}_id"]] / 1000
            for limit in limits.get((row.name, end), []):
                if not 0 <= limit.acceptable_duration < shortest_s:
                    mw = limit.value * (per_ampere if limit.type == "CURRENT" else 1)
                    highest_mw[at, limit.type] = max(mw, highest_mw.get((at, limit.type), 0))
        return min(highest_mw.values(), default=0)

    def branch(id, name, *ends):
        row, end = ends[0]
        ratings_mw = (rating_mw(ends, shortest_s) for shortest_s in (math.inf, 900, 0))
        return Branch(id, name or id, row[f"p{end}"], *ratings_mw, row[f"bus{end}_id"] in main)

    def two_ended(table):
        return [branch(id, row["name"], (row, "1"), (row, "2")) for id, row in table.iterrows()]

    found, halves = two_ended(grid.get_lines()), grid.get_boundary_lines()
    for id, row in grid.get_tie_lines().iterrows():
        ends = [(halves.loc[row[f"boundary_line{end}_id"]], "") for end in "12"]
        found.append(branch(id, row["name"], *ends))
    found += two_ended(grid.get_2_windings_transformers())
    for id, row in halves[halves["tie_line_id"] == ""].iterrows():
        found.append(branch(id, row["name"], (row, "")))
    for id, row in grid.get_3_windings_transformers().iterrows():
        by_voltage = sorted("123", key=lambda end: -level_kv[row[f"voltage_level{end}_id"]])
        for end in "123":
            side = ("hv", "mv", "lv")[by_voltage.index(end)]
            found.append(branch(f"{id.strip()}-{side}", f"{row['name'] or id} {side}", (row, end)))
    return found
