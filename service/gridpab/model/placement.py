"""Looks up every name in a base point in the network."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.grid.columns import column, fields_of
from gridpab.grid.loss import Losses
from gridpab.grid.model import Grid
from gridpab.grid.sparse_rows import SparseRows
from gridpab.messages.base_point import BasePoint
from gridpab.messages.validation import MOST_FAULTS
from gridpab.model.checks import base_point_faults
from gridpab.model.links import Links, links_of
from gridpab.model.lookup import Lookup
from gridpab.model.losses import losses_of
from gridpab.model.ratings import Ratings, ratings_of
from gridpab.model.units import UnitTable, units_of
from gridpab.phrases import shortened


@dataclass(frozen=True)
class Placement:
    """The `units` by column, and rows of the grid's tables.

    A unit or plant that the network does not know has generator -1. `zones` holds the buses of
    each uncertain load.
    """

    units: UnitTable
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
    interfaces: SparseRows
    contingencies: Losses


def place(grid: Grid, base_point: BasePoint) -> Placement:
    units = units_of(base_point)
    faults = base_point_faults(base_point, units)
    lookup = Lookup(grid, faults)
    unit_generator, unit_bus = _generators(lookup, "units", units.id, units.bus)
    plant_generator, plant_bus = _generators(
        lookup, "plants", *fields_of(base_point.plants, "id bus")
    )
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
        units,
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


def _interfaces(grid: Grid, base_point: BasePoint, members: list[list[int]]) -> SparseRows:
    if not members:
        return SparseRows.empty(0, len(grid.rating_mw))
    interfaces = sparse.lil_array((len(members), len(grid.rating_mw)))
    for at, (interface, rows) in enumerate(zip(base_point.interfaces, members, strict=True)):
        for member, row in zip(interface.branches, rows, strict=True):
            interfaces[at, row] += member.weight
    return SparseRows.of(interfaces.tocsr())


def _generators(
    lookup: Lookup, table: str, ids: list[str], given: list[int | str | None]
) -> tuple[Ints, Ints]:
    """Each one's row among the network's generators, and among its buses."""
    grid = lookup.grid
    rows = np.array(grid.generators.plain_rows(ids), dtype=np.int64)
    buses = np.array(lookup.plain_buses(given), dtype=np.int64)
    if None in given:
        left_out = np.array([bus is None for bus in given]) & (rows >= 0)
        own = grid.generator_bus[rows[left_out]]
        buses[left_out] = np.where(grid.bus_in_service[own], own, -1)
    for at in (np.minimum(rows, buses) < 0).nonzero()[0].tolist():
        rows[at], buses[at] = _generator(lookup, f"{table}[{at}]", ids[at], given[at])
    return rows, buses


def _generator(lookup: Lookup, field: str, name: str, bus: int | str | None) -> tuple[int, int]:
    grid, unknown = lookup.grid, list[Fault]()
    if bus is not None:
        row = grid.generators.get(name)
        return -1 if row is None else row, lookup.live_bus(bus, f"{field}.bus")
    if (row := grid.generators.find(name, "", unknown)) < 0:
        lookup.faults.append(Fault(f"{field}.bus", f"is required: {unknown[0].reason}"))
        return -1, -1
    if not grid.bus_in_service[own := grid.generator_bus.item(row)]:
        lookup.faults.append(Fault(f"{field}.id", f"its {grid.bus_label(own)} is out of service"))
    return row, own


def _loads(lookup: Lookup, base_point: BasePoint) -> Floats:
    grid, faults = lookup.grid, lookup.faults
    if base_point.loads is None:
        return grid.load_mw * (1.0 if base_point.load_scale is None else base_point.load_scale)
    buses, given_mw = fields_of(base_point.loads, "bus p_mw")
    rows = np.array(lookup.plain_buses(buses), dtype=np.int64)
    for at in (rows < 0).nonzero()[0].tolist():
        bus, field = buses[at], f"loads[{at}].bus"
        rows[at] = (
            lookup.live_bus(bus, field) if given_mw[at] else grid.buses.find(bus, field, faults)
        )
    load_mw = np.zeros(len(grid.load_mw))
    np.add.at(load_mw, rows, column(given_mw))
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
