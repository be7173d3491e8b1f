"""Reads a MATPOWER table of changes, in which the rows with one label are a contingency."""

import re

from gridpab.errors import InputError
from gridpab.files.contingencies.elements import Elements
from gridpab.files.contingencies.entries import Entry, Findings, UnusableError
from gridpab.files.networks.m_script import literal_table

_BUS, _GEN, _BRANCH = 1, 2, 3
_REPLACE, _MULTIPLY = 1, 2
_BUS_TYPE, _GEN_STATUS, _BR_STATUS, _ISOLATED = 2, 8, 11, 4
# Any other name stays a name, and so makes a row that is not a loss.
_CONSTANTS = {
    **{"CT_TBUS": _BUS, "CT_TGEN": _GEN, "CT_TBRCH": _BRANCH},
    **{"CT_REP": _REPLACE, "CT_REL": _MULTIPLY, "NONE": _ISOLATED},
    **{"BUS_TYPE": _BUS_TYPE, "GEN_STATUS": _GEN_STATUS, "BR_STATUS": _BR_STATUS},
}
_COLUMNS = 7


def read_change_table(text: str, elements: Elements, findings: Findings) -> None:
    entries: dict[float, Entry] = {}
    for line, cells in literal_table(text):
        if len(cells) != _COLUMNS:
            reason = f"has {len(cells)} values where a table of changes has {_COLUMNS}"
            raise InputError.of(f"line {line}", reason)
        label, _, *change = map(_value, cells)
        if isinstance(label, str):
            raise InputError.of(f"line {line}", f"the label {label[:40]!r} is not a number")
        if label not in entries:
            entries[label] = findings.add(f"{label:.15g}", line)
        with entries[label].part(line):
            _add(change, " ".join(cells[2:])[:100], entries[label], elements)


def _value(cell: str) -> float | str:
    is_number = re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?", cell)
    return float(cell) if is_number else _CONSTANTS.get(cell, cell)


def _add(change: list[float | str], text: str, entry: Entry, elements: Elements) -> None:
    table, row, column, how, value = change
    switches_off = how in (_REPLACE, _MULTIPLY) and value == 0
    if isinstance(row, str) or row < 1 or row != int(row):
        raise UnusableError(f"{text!r} does not name one row")
    grid, row = elements.grid, int(row)
    if (table, column) == (_BRANCH, _BR_STATUS) and switches_off:
        entry.branches.append(_known(f"branch-{row}", grid.branches.by_id))
    elif (table, column) == (_GEN, _GEN_STATUS) and switches_off:
        entry.units.append(_known(f"gen-{row}", grid.generators.by_id))
    elif (table, column, how, value) == (_BUS, _BUS_TYPE, _REPLACE, _ISOLATED):
        # Buses have their numbers as ids, so only the branches show that the rows are a case's.
        _known("branch-1", grid.branches.by_id)
        if row > len(elements.network.buses):
            raise UnusableError(f"the network has no bus in row {row}")
        entry.branches += elements.around(row - 1)
    else:
        raise UnusableError(f"{text!r} is not the loss of a branch, bus or generator")


def _known(id: str, ids: dict[str, int]) -> str:
    if id not in ids:
        raise UnusableError(f"the network has no {id}; is it the case that the table was made for?")
    return id
