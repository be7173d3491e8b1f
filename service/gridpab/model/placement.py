"""Looks up every name in a base point in the network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.grid.model import Grid, duplicate_faults
from gridpab.messages.base_point import BasePoint, Plant, Unit
from gridpab.messages.validation import MOST_FAULTS
from gridpab.model.checks import base_point_faults
from gridpab.phrases import shortened


@dataclass(frozen=True)
class Placement:
    """Rows of the grid's tables. Ratings are infinite where unlimited.

    A unit or plant that the network does not know has generator -1. `zones` holds the buses of
    each uncertain load.
    """

    unit_bus: Ints
    plant_bus: Ints
    unit_generator: Ints
    plant_generator: Ints
    load_mw: Floats
    zones: tuple[Ints, ...]
    outages: frozenset[int]
    rating_mw: Floats
    emergency_rating_mw: Floats
    interfaces: sparse.csr_array
    contingencies: tuple[tuple[str, tuple[int, ...]], ...]


def place(grid: Grid, base_point: BasePoint) -> Placement:
    faults = base_point_faults(base_point)

    def branches(ids: Sequence[str], field: str) -> list[int]:
        return [grid.branches.find(each, field.format(at), faults) for at, each in enumerate(ids)]

    def switched(ids: Sequence[str], field: str) -> list[int]:
        return [
            row
            for at, each in enumerate(ids)
            for row in _windings(grid, each) or [grid.branches.find(each, field.format(at), faults)]
        ]

    unit_generator, unit_bus = _generators(grid, "units", base_point.units, faults)
    plant_generator, plant_bus = _generators(grid, "plants", base_point.plants, faults)
    load_mw = _loads(grid, base_point, faults)
    zones = _zones(grid, base_point, load_mw, faults)
    outages = frozenset(switched(base_point.outages, "outages[{}]"))
    rerated = branches([each.branch for each in base_point.ratings], "ratings[{}].branch")
    rerated_ids = [grid.network.branches[row].id for row in rerated if row >= 0]
    if len(rerated_ids) == len(rerated):
        faults += duplicate_faults("ratings", rerated_ids, "branch")
    members = [
        branches([each.branch for each in interface.branches], f"interfaces[{at}].branches[{{}}]")
        for at, interface in enumerate(base_point.interfaces)
    ]
    if base_point.contingencies == "all":
        closed = [row for row in np.flatnonzero(grid.branch_in_service) if row not in outages]
        contingencies = [(grid.network.branches[row].id, [int(row)]) for row in closed]
    else:
        contingencies = [
            (each.id, switched(each.branches, f"contingencies[{at}].branches[{{}}]"))
            for at, each in enumerate(base_point.contingencies or [])
        ]
    if faults:
        raise InputError(shortened(faults, MOST_FAULTS, lambda more: Fault("", f"{more} faults")))

    rating_mw, emergency_mw = grid.rating_mw.copy(), grid.emergency_rating_mw.copy()
    for row, override in zip(rerated, base_point.ratings, strict=True):
        if override.rating_mw is not None:
            rating_mw[row] = override.rating_mw
        if override.emergency_rating_mw is not None:
            emergency_mw[row] = override.emergency_rating_mw
    rating_mw[rating_mw == 0] = np.inf
    interfaces = sparse.lil_array((len(members), len(rating_mw)))
    for at, (interface, rows) in enumerate(zip(base_point.interfaces, members, strict=True)):
        for member, row in zip(interface.branches, rows, strict=True):
            interfaces[at, row] += member.weight
    return Placement(
        unit_bus,
        plant_bus,
        unit_generator,
        plant_generator,
        load_mw,
        zones,
        outages,
        rating_mw,
        np.where(emergency_mw == 0, rating_mw, emergency_mw),
        interfaces.tocsr(),
        tuple((name, tuple(sorted(set(rows)))) for name, rows in contingencies),
    )


def _windings(grid: Grid, reference: str) -> list[int]:
    """The three branches of a three-winding transformer, which is switched as a whole."""
    if grid.branches.get(reference) is None:
        for joint in "- ":
            rows = [grid.branches.get(f"{reference}{joint}{side}") for side in ("hv", "mv", "lv")]
            if None not in rows:
                return [row for row in rows if row is not None]
    return []


def _generators(
    grid: Grid, table: str, generators: Sequence[Unit | Plant], faults: list[Fault]
) -> tuple[Ints, Ints]:
    """Each one's row among the network's generators, and among its buses."""
    rows, buses = [], []
    network_bus = grid.generator_bus.tolist()
    for at, generator in enumerate(generators):
        if generator.bus is not None:
            row = grid.generators.get(generator.id)
            rows.append(-1 if row is None else row)
            buses.append(_live_bus(grid, generator.bus, f"{table}[{at}].bus", faults))
            continue
        own: list[Fault] = []
        rows.append(grid.generators.find(generator.id, "", own))
        buses.append(-1 if own else network_bus[rows[-1]])
        if own:
            faults.append(Fault(f"{table}[{at}].bus", f"is required: {own[0].reason}"))
        elif not grid.bus_in_service[buses[-1]]:
            faults.append(Fault(f"{table}[{at}].id", f"its {_out_of_service(grid, buses[-1])}"))
    return np.array(rows, dtype=np.int64), np.array(buses, dtype=np.int64)


def _loads(grid: Grid, base_point: BasePoint, faults: list[Fault]) -> Floats:
    if base_point.loads is None:
        return grid.load_mw * (1.0 if base_point.load_scale is None else base_point.load_scale)
    rows = [
        _live_bus(grid, load.bus, f"loads[{at}].bus", faults)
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


def _live_bus(grid: Grid, bus: int | str, field: str, faults: list[Fault]) -> int:
    row = grid.buses.find(bus, field, faults)
    if row >= 0 and not grid.bus_in_service[row]:
        faults.append(Fault(field, _out_of_service(grid, row)))
    return row


def _out_of_service(grid: Grid, row: int) -> str:
    return f"{grid.bus_label(row)} is out of service"
