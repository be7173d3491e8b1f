"""Turns the tables of a MATPOWER case into a network."""

import math
from dataclasses import dataclass, field

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError
from gridpab.files.networks.draft import Draft, bus_groups, kind_of_fuel
from gridpab.messages.fields import LARGEST_MW
from gridpab.messages.network import Network
from gridpab.phrases import counted

# The columns that are read, by MATPOWER's names, counted from 0.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4},
    "gen": {"GEN_BUS": 0, "PG": 1, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {
        **{"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "RATE_C": 7},
        **{"TAP": 8, "SHIFT": 9, "BR_STATUS": 10},
    },
    "dcline": {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PF": 3, "LOSS0": 15, "LOSS1": 16},
}
# These follow in each row. `Draft` judges them, since DC flows do without.
_AC_COLUMNS = {
    "bus": {"QD": 3, "BS": 5, "VM": 7, "VA": 8},
    "gen": {"QG": 2, "VG": 5},
    "branch": {"BR_R": 2, "BR_B": 4},
    "dcline": {"VF": 7, "VT": 8},
}
_MAY_BE_INFINITE = {"PMAX", "PMIN", "RATE_A", "RATE_C"}
_BUS_NUMBERS = {"BUS_I", "GEN_BUS", "F_BUS", "T_BUS"}
_CHOICES = {"BUS_TYPE": (1, 2, 3, 4), "BR_STATUS": (0, 1)}
_PQ, _REFERENCE, _ISOLATED = 1, 3, 4
_AREA, _BASE_KV, _ZONE, _RAMP_AGC = 6, 9, 10, 16
_PIECEWISE, _POLYNOMIAL = 1, 2
_MOST_FAULTS_A_COLUMN = 10
_WITHOUT_BEARING = {"version", "areas", "success", "et", "iterations", "order", "f"}
_CONVERTER_FIELDS = {"convdc", "dcconv"}

NUMBER_FIELDS = ("baseMVA", "gencost", *_COLUMNS)
TEXT_FIELDS = ("bus_name", "gen_name", "branch_name", "genfuel", "gentype")


@dataclass
class Case:
    """The fields of a case as its file gives them. Every number is a two-dimensional array."""

    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[list[str]]] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    computed_lines: list[int] = field(default_factory=list)


def from_matpower(case: Case, name: str) -> Network:
    missing = [each for each in ("baseMVA", "bus", "gen", "branch") if each not in case.numbers]
    if missing:
        raise InputError.of("", f"is not a whole MATPOWER case: it has no {', '.join(missing)}")
    faults: list[Fault] = []
    base_mva = case.numbers["baseMVA"]
    if base_mva.size != 1 or not 0 < base_mva.item() < math.inf:
        faults.append(Fault("baseMVA", "must be one number above 0"))
    tables = {table: _rows(case, table, faults) for table in _COLUMNS}
    if faults:
        raise InputError(faults)

    draft = Draft(name, base_mva.item())
    _add_buses(draft, case, tables["bus"])
    _add_branches(draft, case, tables["branch"])
    held_pu = _held_voltages_pu(tables)
    _add_generators(draft, case, tables["gen"], held_pu)
    _add_dc_lines(draft, tables["dcline"], held_pu)
    for line in case.computed_lines:
        draft.note_on(
            f"line {line}", "Applied the arithmetic with which the file changes its tables"
        )
    if _CONVERTER_FIELDS.intersection(case.unread):
        draft.warn("THE DC GRID IS NOT MODELLED: its converters are taken to carry no power.")
    if ignored := [each for each in case.unread if each not in _WITHOUT_BEARING]:
        draft.note(f"Ignored these fields of the case: {', '.join(ignored)}.")
    return draft.finish()


def _rows(case: Case, table: str, faults: list[Fault]) -> list[list[float]]:
    """The columns of `_COLUMNS` and then of `_AC_COLUMNS`, in their order."""
    values, columns = case.numbers.get(table, np.empty(0)), _COLUMNS[table]
    if values.size == 0:
        return []
    needed = max(columns.values()) + 1
    if values.shape[1] < needed:
        faults.append(Fault(table, f"has {values.shape[1]} columns; at least {needed} are needed"))
        return []
    for name, position in columns.items():
        column = values[:, position]
        if name in _CHOICES:
            valid, wanted = np.isin(column, _CHOICES[name]), f"one of {_CHOICES[name]}"
        elif name in _BUS_NUMBERS:
            valid, wanted = (np.abs(column) < 2**53) & (column == column.round()), "a bus number"
        elif name in _MAY_BE_INFINITE:
            valid, wanted = ~np.isnan(column), "a number"
        else:
            valid, wanted = np.isfinite(column), "a finite number"
        faults += [
            Fault(f"{table} row {row + 1}, {name}", f"must be {wanted}, not {column[row]:g}")
            for row in np.flatnonzero(~valid)[:_MOST_FAULTS_A_COLUMN]
        ]
    wanted_columns = [*columns.values(), *_AC_COLUMNS[table].values()]
    missing = max(max(wanted_columns) + 1 - values.shape[1], 0)
    padded = np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan)
    rows: list[list[float]] = padded[:, wanted_columns].tolist()
    return rows


def _held_voltages_pu(tables: dict[str, list[list[float]]]) -> dict[float, float]:
    """By bus. As in MATPOWER, the last set point counts, and a DC line makes its ends PV buses."""
    pq_buses = {number for number, bus_type, *_ in tables["bus"] if bus_type == _PQ}
    held_pu = {
        bus: v_pu
        for bus, _, status, *_, v_pu in tables["gen"]
        if status > 0 and bus not in pq_buses
    }
    for start, end, status, *_, from_pu, to_pu in tables["dcline"]:
        if status:
            held_pu |= {start: from_pu, end: to_pu}
    return held_pu


def _further(case: Case, table: str, position: int) -> list[float]:
    """A column that no flow needs, and which a short table may lack."""
    values = case.numbers[table]
    return values[:, position].tolist() if position < values.shape[1] else [math.nan] * len(values)


def _labels(draft: Draft, case: Case, name: str, count: int) -> list[list[str]]:
    rows = case.texts.get(name, [])
    if len(rows) == 1 and len(rows[0]) == count:
        return [[cell] for cell in rows[0]]
    if len(rows) == count:
        return rows
    if rows:
        draft.note(f"Ignored {name}: it has {counted(len(rows), 'row')} where {count} are needed.")
    return [[""]] * count


def _add_buses(draft: Draft, case: Case, rows: list[list[float]]) -> None:
    names = _labels(draft, case, "bus_name", len(rows))
    groups = zip(*(_further(case, "bus", at) for at in (_BASE_KV, _AREA, _ZONE)), strict=True)
    for row, name, (base_kv, area, zone) in zip(rows, names, groups, strict=False):
        number, bus_type, load_mw, shunt_mw, load_mvar, shunt_mvar, v_pu, angle_deg = row
        draft.add_bus(
            int(number),
            name[0],
            load_mw=load_mw,
            shunt_mw=shunt_mw,
            reference=bus_type == _REFERENCE,
            in_service=bus_type != _ISOLATED,
            load_mvar=load_mvar,
            shunt_mvar=shunt_mvar,
            v_pu=v_pu,
            angle_deg=angle_deg,
            **bus_groups(base_kv, area=area, zone=zone),
        )


def _add_branches(draft: Draft, case: Case, rows: list[list[float]]) -> None:
    names = _labels(draft, case, "branch_name", len(rows))
    for row, values in enumerate(rows):
        start, end, reactance, rate_a, rate_c, tap, shift, status, resistance, charging = values
        draft.add_branch(
            f"branch-{row + 1}",
            names[row][0],
            int(start),
            int(end),
            reactance_pu=reactance,
            tap=tap or 1.0,
            shift_deg=shift,
            rating_mw=rate_a,
            emergency_rating_mw=rate_c,
            in_service=status == 1,
            resistance_pu=resistance,
            charging_pu=charging,
        )


def _add_generators(
    draft: Draft, case: Case, rows: list[list[float]], held_pu: dict[float, float]
) -> None:
    names, types, fuels = (
        _labels(draft, case, each, len(rows)) for each in ("gen_name", "gentype", "genfuel")
    )
    curves = case.numbers.get("gencost", np.empty((0, 0)))
    # A second block of rows prices reactive power.
    if curves.size and (len(curves) not in (len(rows), 2 * len(rows)) or curves.shape[1] < 5):
        draft.note("Ignored gencost: it does not hold one cost curve for each generator.")
        curves = np.empty((0, 0))
    ramps = _further(case, "gen", _RAMP_AGC)
    for row, (bus, p_mw, status, max_mw, min_mw, q_mvar, _) in enumerate(rows):
        middle_mw = (min_mw + max_mw) / 2 if math.isfinite(min_mw + max_mw) else p_mw
        draft.add_generator(
            f"gen-{row + 1}",
            names[row][0],
            int(bus),
            kind=kind_of_fuel(*names[row][1:], *types[row], *fuels[row]),
            p_mw=p_mw,
            min_mw=min_mw,
            max_mw=max_mw,
            cost_per_mwh=_marginal_cost(curves[row], middle_mw) if curves.size else None,
            ramp_mw_per_min=ramps[row] if 0 < ramps[row] <= LARGEST_MW else None,
            in_service=status > 0,
            v_pu=held_pu.get(bus),
            q_mvar=q_mvar,
        )


# `Draft` drops a cost that is not finite.
@np.errstate(all="ignore")
def _marginal_cost(curve: Floats, p_mw: float) -> float | None:
    model, count, terms = curve[0], curve[3], curve[4:]
    if model == _POLYNOMIAL and 0 < count <= len(terms):
        return float(np.polyval(np.polyder(terms[: int(count)]), p_mw))
    if model == _PIECEWISE and 2 <= count <= len(terms) / 2:
        output_mw, cost = terms[: 2 * int(count)].reshape(-1, 2).T
        upper = int(np.clip(np.searchsorted(output_mw, p_mw), 1, len(output_mw) - 1))
        if (width_mw := output_mw[upper] - output_mw[upper - 1]) > 0:
            return float((cost[upper] - cost[upper - 1]) / width_mw)
    return None


def _add_dc_lines(draft: Draft, rows: list[list[float]], held_pu: dict[float, float]) -> None:
    for row, (start, end, status, sent_mw, fixed_loss_mw, loss_share, *_) in enumerate(rows):
        if status:
            received_mw = sent_mw - fixed_loss_mw - loss_share * sent_mw
            ends = int(start), int(end), sent_mw, received_mw
            held = ({"v_pu": held_pu[bus]} for bus in (start, end))
            draft.add_dc_line(f"dcline-{row + 1}", "", *ends, *held)
