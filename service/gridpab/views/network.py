"""A network as it was understood, for a terminal."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
from rich.console import Console

from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.messages.network import MwAccount, plain_notes_of, warnings_of
from gridpab.phrases import counted, listed
from gridpab.views.columns import print_remarks, print_table, say

LISTS = ("buses", "branches", "unrated", "generators", "injections")

_MOST_ISLANDS = 10


def print_summary(console: Console, topology: Topology) -> None:
    grid = topology.grid
    network = grid.network
    say(console, f"{network.name or 'Network'} (base {network.base_mva:g} MVA)", "bold")
    print_warnings(console, grid)
    running = grid.bus_in_service[grid.generator_bus] & np.array(
        [each.in_service for each in network.generators], dtype=bool
    )
    console.print()
    print_table(
        console,
        ["", "Count", "In service", "Ids"],
        [
            [label, len(elements), count, _id_range([each.id for each in elements])]
            for label, elements, count in (
                ("Buses", network.buses, int(grid.bus_in_service.sum())),
                ("Branches", network.branches, int(grid.branch_in_service.sum())),
                ("Generators", network.generators, int(running.sum())),
                ("Fixed injections", network.injections, len(network.injections)),
            )
        ],
    )

    console.print()
    island, count = topology.island, topology.island_count
    sizes = np.bincount(island, grid.bus_in_service, count).astype(int)
    home = island[grid.generator_bus]
    columns = (
        np.bincount(island, grid.load_mw + grid.shunt_mw, count),
        np.bincount(home, running * [each.p_mw for each in network.generators], count),
        np.bincount(island, grid.injection_mw, count),
    )
    islands = [at for at in np.argsort(-sizes, kind="stable") if sizes[at]]
    print_table(
        console,
        ["Island of", "Buses", "Load MW", "Generation MW", "Fixed MW"],
        [
            [grid.bus_label(topology.reference_bus[at]), int(sizes[at])]
            + [float(column[at]) for column in columns]
            for at in islands[:_MOST_ISLANDS]
        ],
    )
    if len(islands) > _MOST_ISLANDS:
        say(console, f"and {counted(len(islands) - _MOST_ISLANDS, 'smaller island')}")
    if network.account is not None:
        _print_account(console, network.account)
    print_remarks(console, "Branches and generators", _particulars(topology))
    print_remarks(console, "Ignored or assumed", plain_notes_of(network))


def print_warnings(console: Console, grid: Grid) -> None:
    for warning in (*warnings_of(grid.network), *_warnings(grid)):
        say(console, f"WARNING: {warning}", "bold red")


def print_list(console: Console, grid: Grid, which: str) -> None:
    network = grid.network
    rows: list[list[object]]
    if which == "buses":
        header = ["Id", "Name", "Load MW", "Shunt MW", "In service"]
        rows = [[str(b.id), b.name, b.load_mw, b.shunt_mw, b.in_service] for b in network.buses]
    elif which == "generators":
        header = ["Id", "Name", "Bus", "Kind", "MW", "Min MW", "Max MW", "In service"]
        rows = [
            [g.id, g.name, str(g.bus), g.kind, g.p_mw, g.min_mw, g.max_mw, g.in_service and on]
            for g, on in zip(
                network.generators, grid.bus_in_service[grid.generator_bus].tolist(), strict=True
            )
        ]
    elif which == "injections":
        header = ["Id", "Name", "Bus", "MW"]
        rows = [[each.id, each.name, str(each.bus), each.p_mw] for each in network.injections]
    else:
        header = ["Id", "Name", "From", "To", "X pu", "Tap", "Shift deg", "Rating MW"]
        header += ["Emergency MW", "In service"]
        rows = [
            [
                *(b.id, b.name, str(b.from_bus), str(b.to_bus)),
                *(f"{value:.6g}" for value in (b.reactance_pu, b.tap, b.shift_deg)),
                *(b.rating_mw or None, b.emergency_rating_mw or b.rating_mw or None, on),
            ]
            for b, on in zip(network.branches, grid.branch_in_service.tolist(), strict=True)
            if which == "branches" or (on and not b.rating_mw)
        ]
    print_table(console, header, rows)


def _print_account(console: Console, account: MwAccount) -> None:
    in_file = np.array([account.injected_mw, account.drawn_mw])
    kept = np.array([account.kept_injected_mw, account.kept_drawn_mw])
    rows = {"In the file": in_file, "Left out": in_file - kept, "Kept": kept}
    rows["Left to the slack"] = np.array([account.slack_mw, -account.slack_mw]).clip(min=0)
    console.print()
    header = ["Account", "Injected MW", "Drawn MW"]
    print_table(console, header, [[label, *each.tolist()] for label, each in rows.items()])


def _warnings(grid: Grid) -> list[str]:
    ratings_mw = grid.rating_mw[grid.branch_in_service]
    if len(ratings_mw) and not ratings_mw.any():
        return ["NO BRANCH HAS A RATING: only reserves can bind, and overloads go unseen"]
    load_mw = grid.load_mw.clip(0).sum()
    if len(ratings_mw) and ratings_mw[ratings_mw > 0].min() > 2 * load_mw > 0:
        return [
            f"every rating is over twice the whole load of {load_mw:,.1f} MW, so they may be "
            "placeholders; expect only reserves to bind"
        ]
    return []


def _particulars(topology: Topology) -> list[str]:
    grid = topology.grid
    on = grid.branch_in_service
    found = []
    for label, chosen in (
        ("Unrated, so never a limit", on & (grid.rating_mw == 0)),
        ("With a phase shift", on & (grid.shift_rad != 0)),
        ("Without reactance", on & (grid.reactance_pu == 0)),
        ("With negative reactance", on & (grid.reactance_pu < 0)),
        ("Out of service", ~on),
    ):
        if ids := [grid.network.branches[row].id for row in np.flatnonzero(chosen)]:
            found.append(f"{label}: {counted(len(ids), 'branch')} ({listed(ids, 5)}).")
    if kinds := Counter(each.kind for each in grid.network.generators):
        found.append(f"Generators by kind: {', '.join(f'{k} {n:,}' for k, n in kinds.items())}.")
    return found


def _id_range(ids: Iterable[int | str]) -> str:
    """The first and last id of each family, such as `line-0 to line-40, trafo-0`."""
    families: dict[str, list[int | str]] = {}
    for id in ids:
        families.setdefault(re.split(r"-|\d*$", str(id))[0], []).append(id)
    spans = [f"{f[0]} to {f[-1]}" if len(f) > 1 else str(f[0]) for f in families.values()]
    return listed(spans, 5)
