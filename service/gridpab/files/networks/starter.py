"""A first base point for a network, with made-up reserves and made-up forecast errors."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.files.networks.starter_dispatch import dispatch, output_limits_mw
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint, Flow
from gridpab.messages.validation import validate
from gridpab.phrases import listed

BASE_POINT_FILE = "base_point.json"
ODPS_FILE = "synthetic_odps.csv"

_INTERVAL_S = 300
_POINTS = 500
_MOST_RENEWABLES = 4
_ERROR_SHARE = 0.1
_CORRELATION = 0.5
# Little enough that some of the points fall outside, and there are boundaries to see.
_RESERVE_DEVIATIONS = 1.5
_PLACEHOLDER_LOAD_SHARE = 0.1
_SPREADSHEET_FORMULA = ("=", "+", "-", "@")
_DIGITS = 6


@dataclass(frozen=True)
class Starter:
    """`errors_mw` is points x plants. `remarks` say all that did not come from the file."""

    base_point: BasePoint
    errors_mw: Floats
    remarks: list[str]


@dataclass(frozen=True)
class _Plant:
    id: str
    bus_row: int
    size_mw: float
    generator_row: int | None = None


def make_starter(topology: Topology, now: datetime, plant_ids: Sequence[str] = ()) -> Starter:
    """`plant_ids` name the generators to treat as plants; without them some are chosen."""
    grid = topology.grid
    generators = grid.network.generators
    is_live = grid.bus_in_service[grid.generator_bus]
    running = is_live & np.array([each.in_service for each in generators], dtype=bool)
    remarks: list[str]
    if plant_ids:
        plants, remarks = _named_plants(topology, plant_ids, is_live), []
    else:
        plants, remarks = _chosen_plants(topology, is_live, running)
    is_unit = running.copy()
    is_unit[[each.generator_row for each in plants if each.generator_row is not None]] = False
    controllable = np.array([each.kind != "renewable" for each in generators], dtype=bool)
    flows = _solved_flows(topology)
    found = dispatch(topology, running, running & controllable, flows)
    movable = is_unit & controllable
    remarks += found.remarks
    shifters = [
        {"branch": each.id, "shift_deg": each.solved_shift_deg}
        for each in (grid.network.branches[row] for row in flows)
        if each.solved_shift_deg is not None
    ]
    if shifters:
        moved = listed([each["branch"] for each in shifters])
        remarks.append(f"Phase shifters are as in the solved state, under 'shifters': {moved}.")

    plant_rows, errors_mw = _plants_and_errors(topology, plants, found.p_mw)
    plant_island = topology.island[[each.bus_row for each in plants]]
    wanted_mw = np.zeros(topology.island_count)
    for island in np.unique(plant_island):
        total_mw = errors_mw[:, plant_island == island].sum(axis=1)
        wanted_mw[island] = _RESERVE_DEVIATIONS * total_mw.std()
    low_mw, high_mw = output_limits_mw(topology)
    home = topology.island[grid.generator_bus]
    up_mw = _shares_mw(wanted_mw, home, (high_mw - found.p_mw) * movable)
    down_mw = _shares_mw(wanted_mw, home, (found.p_mw - low_mw) * movable)
    units = [
        _unit(generators[row].id, generators[row].bus, found.p_mw[row], up_mw[row], down_mw[row])
        for row in np.flatnonzero(is_unit)
    ]
    for island in np.flatnonzero(found.unmet_mw):
        bus, p_mw = grid.network.buses[topology.reference_bus[island]].id, found.unmet_mw[island]
        reserve_mw = 0.0 if movable[home == island].any() else wanted_mw[island]
        units.append(_unit(f"balance-{island + 1}", bus, p_mw, reserve_mw, reserve_mw))
        remarks.append(
            f"The generators of the island of bus {bus} cannot meet its load, so the made-up "
            f"unit {units[-1]['id']} gives {p_mw:,.1f} MW there."
        )
    remarks += [
        f"Reserves are made up: {_RESERVE_DEVIATIONS} standard deviations of the plants' total "
        f"error ({wanted_mw.sum():,.1f} MW each way), shared by the units' room.",
        f"The {_POINTS} forecast errors are SYNTHETIC: normal, with a standard deviation of "
        f"{_ERROR_SHARE:.0%} of each plant's size and a correlation of {_CORRELATION}.",
    ]
    start = now - timedelta(seconds=now.timestamp() % _INTERVAL_S)
    fields = {"interval_start": start.replace(microsecond=0), "interval_s": _INTERVAL_S}
    base_point = {"meta": {"starter": remarks}, **fields, "units": units, "plants": plant_rows}
    base_point["ratings"] = [{"branch": id, "rating_mw": mw} for id, mw in found.raised_mw.items()]
    base_point["flows"] = [each.model_dump() for each in flows.values()]
    base_point |= {"shifters": shifters, "losses_mw": found.losses_mw}
    return Starter(validate(BasePoint, base_point), errors_mw, remarks)


def write_starter(starter: Starter, folder: Path, *, overwrite: bool = False) -> None:
    texts = {folder / BASE_POINT_FILE: _base_point_json(starter), folder / ODPS_FILE: _csv(starter)}
    try:
        if not overwrite and (taken := [path for path in texts if path.exists()]):
            raise InputError(Fault(str(path), "exists; --force replaces it") for path in taken)
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError.of(str(folder), f"cannot be written: {error.strerror}") from None


def _solved_flows(topology: Topology) -> dict[int, Flow]:
    """By branch row, those that the network file states."""
    return {
        row: Flow(branch=each.id, p_mw=round(each.flow_mw, _DIGITS), q_mvar=_round(each.flow_mvar))
        for row, each in enumerate(topology.grid.network.branches)
        if each.flow_mw is not None and topology.grid.branch_in_service[row]
    }


def _round(value: float | None) -> float | None:
    return None if value is None else round(value, _DIGITS)


def _generator_plant(topology: Topology, row: int) -> _Plant:
    generator = topology.grid.network.generators[row]
    # Files write a huge maximum where they mean none.
    largest_mw = max(float(np.abs(topology.grid.load_mw).sum()), abs(generator.p_mw))
    is_plausible = generator.max_mw is not None and 0 < generator.max_mw <= largest_mw
    size_mw = max(generator.max_mw or 0.0 if is_plausible else 0.0, abs(generator.p_mw))
    return _Plant(generator.id, int(topology.grid.generator_bus[row]), size_mw, row)


def _named_plants(topology: Topology, ids: Sequence[str], is_live: Bools) -> list[_Plant]:
    faults: list[Fault] = []
    rows = list(dict.fromkeys(topology.grid.generators.find(id, "--plants", faults) for id in ids))
    plants = [_generator_plant(topology, row) for row in rows if row >= 0]
    for plant in plants:
        if not is_live[plant.generator_row]:
            faults.append(Fault("--plants", f"the bus of {plant.id!r} is out of service"))
        elif not plant.size_mw:
            faults.append(Fault("--plants", f"{plant.id!r} has neither an output nor a maximum"))
        elif plant.id.startswith(_SPREADSHEET_FORMULA):
            faults.append(Fault("--plants", f"a spreadsheet would run {plant.id!r} as a formula"))
    if faults:
        raise InputError(faults)
    return plants


def _chosen_plants(
    topology: Topology, is_live: Bools, running: Bools
) -> tuple[list[_Plant], list[str]]:
    grid = topology.grid
    generators = grid.network.generators
    if not grid.bus_in_service.any():
        raise InputError.of("buses", "none is in service, so there is nothing to dispatch")
    main = np.bincount(topology.island, grid.bus_in_service).argmax()
    rows = np.flatnonzero(is_live & (topology.island[grid.generator_bus] == main)).tolist()
    plant = {row: _generator_plant(topology, row) for row in rows}
    rows = [
        r for r in rows if plant[r].size_mw and not plant[r].id.startswith(_SPREADSHEET_FORMULA)
    ]
    rows.sort(key=lambda row: (not running[row], -plant[row].size_mw))

    if chosen := [row for row in rows if generators[row].kind == "renewable"][:_MOST_RENEWABLES]:
        remark = "The plants are the file's largest renewables (at 0 MW if out of service): {}."
    else:
        # The largest unit stays one, and plants at one bus would have the same effect.
        units = [r for r in rows if running[r] and generators[r].kind == "unit"][1:]
        first_at_bus = {plant[r].bus_row: r for r in reversed(units) if generators[r].p_mw > 0}
        chosen = [row for row in units if row in first_at_bus.values()][:2]
        chosen = chosen if len(chosen) == 2 else []
        remark = "The file marks no renewables, so {} stand in as plants; --plants names others."
    plants = [plant[row] for row in chosen]
    if not plants:
        buses = np.flatnonzero(grid.bus_in_service & (topology.island == main))
        size_mw = _PLACEHOLDER_LOAD_SHARE * float(np.abs(grid.load_mw[buses]).sum()) or 1.0
        largest = buses[np.argsort(-grid.load_mw[buses], kind="stable")[:2]].tolist()
        plants = [_Plant(f"plant-{n + 1}", bus, size_mw) for n, bus in enumerate(largest)]
        remark = "The file has too few generators, so {} are made up, at 0 MW on the largest loads."
    return plants, [remark.format(listed([each.id for each in plants]))]


def _plants_and_errors(
    topology: Topology, plants: list[_Plant], p_mw: Floats
) -> tuple[list[dict[str, object]], Floats]:
    network = topology.grid.network
    random = np.random.default_rng(0)
    errors_mw = np.sqrt(_CORRELATION) * random.standard_normal((_POINTS, 1))
    errors_mw = errors_mw + np.sqrt(1 - _CORRELATION) * random.standard_normal(
        (_POINTS, len(plants))
    )
    errors_mw *= _ERROR_SHARE * np.array([each.size_mw for each in plants])
    rows: list[dict[str, object]] = []
    for column, plant in enumerate(plants):
        at = plant.generator_row
        forecast_mw = 0.0 if at is None else round(float(p_mw[at]), _DIGITS)
        row: dict[str, object] = {
            "id": plant.id,
            "bus": network.buses[plant.bus_row].id,
            "forecast_mw": forecast_mw,
        }
        # A plant holds no voltage, so without this an AC power flow may find no solution.
        if at is not None and network.generators[at].in_service:
            row["q_mvar"] = round(network.generators[at].q_mvar, _DIGITS)
        # At 0 MW a capacity would clip away every negative error.
        if at is not None and network.generators[at].max_mw == plant.size_mw and forecast_mw > 0:
            row["capacity_mw"] = plant.size_mw
            bounds_mw = -forecast_mw, plant.size_mw - forecast_mw
            errors_mw[:, column] = errors_mw[:, column].clip(*bounds_mw)
        rows.append(row)
    return rows, errors_mw.round(_DIGITS) + 0.0


def _shares_mw(wanted_mw: Floats, home: Ints, room_mw: Floats) -> Floats:
    room_mw = room_mw.clip(0)
    total_mw = np.bincount(home, room_mw, len(wanted_mw))
    shares_mw: Floats = room_mw * (wanted_mw / np.where(total_mw > 0, total_mw, 1)).clip(0, 1)[home]
    return shares_mw


def _unit(id: str, bus: int | str, p_mw: float, up_mw: float, down_mw: float) -> dict[str, object]:
    powers = {"p_mw": p_mw, "reserve_up_mw": up_mw, "reserve_down_mw": down_mw}
    return {"id": id, "bus": bus} | {
        field: round(float(mw), _DIGITS + 3 if field == "p_mw" else _DIGITS) + 0.0
        for field, mw in powers.items()
    }


def _base_point_json(starter: Starter) -> str:
    """One unit or plant on each line, for editing by hand."""
    parts = []
    for key, value in starter.base_point.model_dump(mode="json", exclude_defaults=True).items():
        if isinstance(value, list):
            text = "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        else:
            text = json.dumps(value, indent=2).replace("\n", "\n  ")
        parts.append(f"  {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def _csv(starter: Starter) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *(plant.id for plant in starter.base_point.plants), "source"])
    for steps, row in enumerate(starter.errors_mw.tolist(), start=-len(starter.errors_mw)):
        time = starter.base_point.interval_start + timedelta(seconds=steps * _INTERVAL_S)
        writer.writerow([f"{time:%Y-%m-%dT%H:%M:%SZ}", *row, "synthetic"])
    return text.getvalue()
