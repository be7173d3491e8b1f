"""Looks up every name in a base point in the network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.grid.contingencies import Loss
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint, Plant, Unit
from gridpab.messages.validation import MOST_FAULTS
from gridpab.model.checks import base_point_faults
from gridpab.model.links import Links, links_of
from gridpab.model.lookup import Lookup
from gridpab.model.losses import losses_of
from gridpab.model.ratings import Ratings, ratings_of
from gridpab.model.table import no_entries
from gridpab.phrases import shortened


@dataclass(frozen=True)
class Placement:
    """Rows of the grid's tables.

    A unit or plant that the network does not know has generator -1. `zones` holds the buses of
    each uncertain load.
    """

    unit_bus: Ints
    plant_bus: Ints
    unit_generator: Ints
    plant_generator: Ints
    load_mw: Floats
    zones: tuple[Ints, ...]
    links: Links
    shifter_branch: Ints
    flow_branch: Ints
    outages: frozenset[int]
    ratings: Ratings
    interfaces: sparse.csr_array
    contingencies: tuple[Loss, ...]


def place(grid: Grid, base_point: BasePoint) -> Placement:
    faults = base_point_faults(base_point)
    lookup = Lookup(grid, faults)
    unit_generator, unit_bus = _generators(lookup, "units", base_point.units)
    plant_generator, plant_bus = _generators(lookup, "plants", base_point.plants)
    load_mw = _loads(lookup, base_point)
    zones = _zones(grid, base_point, load_mw, faults)
    links = links_of(lookup, base_point)
    shifter_branch = lookup.distinct_branches([s.branch for s in base_point.shifters], "shifters")
    flow_branch = lookup.distinct_branches([flow.branch for flow in base_point.flows], "flows")
    outages = frozenset(lookup.switched(base_point.outages, "outages[{}]"))
    members = [
        lookup.branches(
            [each.branch for each in given.branches], f"interfaces[{at}].branches[{{}}]"
        )
        for at, given in enumerate(base_point.interfaces)
    ]
    contingencies = losses_of(lookup, base_point, links, outages)
    ratings = ratings_of(lookup, base_point, flow_branch, contingencies)
    if faults:
        raise InputError(shortened(faults, MOST_FAULTS, lambda more: Fault("", f"{more} faults")))

    return Placement(
        unit_bus,
        plant_bus,
        unit_generator,
        plant_generator,
        load_mw,
        zones,
        links,
        shifter_branch,
        flow_branch,
        outages,
        ratings,
        _interfaces(grid, base_point, members),
        contingencies,
    )


def _interfaces(grid: Grid, base_point: BasePoint, members: list[list[int]]) -> sparse.csr_array:
    if not members:
        return no_entries(0, len(grid.rating_mw))
    interfaces = sparse.lil_array((len(members), len(grid.rating_mw)))
    for at, (interface, rows) in enumerate(zip(base_point.interfaces, members, strict=True)):
        for member, row in zip(interface.branches, rows, strict=True):
            interfaces[at, row] += member.weight
    return interfaces.tocsr()


def _generators(
    lookup: Lookup, table: str, generators: Sequence[Unit | Plant]
) -> tuple[Ints, Ints]:
    """Each one's row among the network's generators, and among its buses."""
    grid, faults, rows, buses = lookup.grid, lookup.faults, [], []
    network_bus = grid.generator_bus.tolist()
    for at, generator in enumerate(generators):
        if generator.bus is not None:
            row = grid.generators.get(generator.id)
            rows.append(-1 if row is None else row)
            buses.append(lookup.live_bus(generator.bus, f"{table}[{at}].bus"))
            continue
        own: list[Fault] = []
        rows.append(grid.generators.find(generator.id, "", own))
        buses.append(-1 if own else network_bus[rows[-1]])
        if own:
            faults.append(Fault(f"{table}[{at}].bus", f"is required: {own[0].reason}"))
        elif not grid.bus_in_service[buses[-1]]:
            reason = f"its {grid.bus_label(buses[-1])} is out of service"
            faults.append(Fault(f"{table}[{at}].id", reason))
    return np.array(rows, dtype=np.int64), np.array(buses, dtype=np.int64)


def _loads(lookup: Lookup, base_point: BasePoint) -> Floats:
    grid, faults = lookup.grid, lookup.faults
    if base_point.loads is None:
        return grid.load_mw * (1.0 if base_point.load_scale is None else base_point.load_scale)
    rows = [
        lookup.live_bus(load.bus, f"loads[{at}].bus")
        if load.p_mw
        else grid.buses.find(load.bus, f"loads[{at}].bus", faults)
        for at, load in enumerate(base_point.loads)
    ]
    load_mw = np.zeros(len(grid.load_mw))
    np.add.at(load_mw, np.array(rows, dtype=np.int64), [load.p_mw for load in base_point.loads])
    return load_mw


def _zones(
    grid: Grid, base_point: BasePoint, load_mw: Floats, faults: list[Fault]
) -> tuple[Ints, ...]:
    zones = []
    for at, zone in enumerate(base_point.uncertain_loads):
        field = f"uncertain_loads[{at}].buses"
        named = enumerate(zone.buses or [])
        rows = [grid.buses.find(bus, f"{field}[{place}]", faults) for place, bus in named]
        zones.append(np.unique(rows) if rows else np.arange(len(load_mw)))
        if -1 not in rows and not (load_mw[zones[-1]] > 0).any():
            faults.append(Fault(field, "none of them has a positive load to share the error by"))
    return tuple(zones)
