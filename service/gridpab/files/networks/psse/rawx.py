"""Turns the JSON tables of a RAWX file into the records of a RAW file."""

import re
from collections import defaultdict
from typing import Any

from gridpab.errors import InputError
from gridpab.files.networks.psse.records import PsseCase, Record

_SECTIONS = {
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "swdratset": "rating set",
    "acline": "branch",
    "sysswd": "switching device",
    "transformer": "transformer",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC",
    "ntermdc": "multi-terminal DC",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "interface": "interface",
    "sub": "substation",
}
_RAW_NAMES = {
    **dict.fromkeys(("IBUS", "IB", "ITABLE"), "I"),
    **dict.fromkeys(("LOADID", "SHNTID", "MACHID", "IMID", "EQID"), "ID"),
    **{"JBUS": "J", "KBUS": "K", "RPU": "R", "XPU": "X", "BPU": "B", "DGENM": "DGENF"},
    **{"INODE": "NI", "JNODE": "NJ", "NBRDG": "NB", "REFACT": "RE", "IMFACT": "IM"},
    **{"ANGMX": "ANMX", "ANGMN": "ANMN", "TPMX": "TMX"},
}
# Further lines of a RAW record are columns with an ending here, or else rows of another table.
_IN_COLUMNS = {
    "transformer": ("winding", "123"),
    "two-terminal DC": ("converter", "RI"),
    "VSC DC": ("VSC converter", "12"),
}
_IN_TABLES = {
    "multi-terminal DC": (
        "NAME",
        {"DC converter": "ntermdcconv", "DC bus": "ntermdcbus", "DC link": "ntermdclink"},
    ),
    "substation": ("ISUB", {"node": "subnode", "switch": "subswd", "terminal": "subterm"}),
}


def parse_rawx(tables: dict[str, Any]) -> PsseCase:
    """`tables` is what the file has under "network"."""
    header = _rows(tables, "caseid")
    case = PsseCase.of(header[0] if header else Record("caseid", {}, []))
    case.sections = {section: _rows(tables, table) for table, section in _SECTIONS.items()}
    for section, (kind, endings) in _IN_COLUMNS.items():
        records = case.sections[section]
        layouts = [_ending_in(records[0], ending) for ending in endings if records]
        for record in records:
            record.parts[kind] = [Record(record.place, each, record.values) for each in layouts]
    for record in case.sections["transformer"]:
        record.parts["impedances"] = [Record(record.place, record.columns, record.values)]
        del record.parts["winding"][3 if record.bus("K", 0) else 2 :]
    for section, (key, kinds) in _IN_TABLES.items():
        for kind, table in kinds.items():
            groups = _grouped(_rows(tables, table), key)
            for record in case.sections[section]:
                record.parts[kind] = groups[record.text(key)]
    points = _rows(tables, "impcor")
    for point in points:
        point.columns = {**point.columns, "T": point.columns.get("TAP", len(point.values))}
    case.sections["impedance correction"] = [
        Record(group[0].place, group[0].columns, group[0].values, {"point": group})
        for group in _grouped(points, "I").values()
    ]
    return case


def _rows(tables: dict[str, Any], name: str) -> list[Record]:
    table = tables.get(name, {"fields": [], "data": []})
    fields, rows = (
        table.get(key) if isinstance(table, dict) else None for key in ("fields", "data")
    )
    if not isinstance(fields, list) or not isinstance(rows, list):
        raise InputError.of(name, "must hold the lists 'fields' and 'data'")
    # A table of one row may be written as that row.
    if rows and not any(isinstance(row, list) for row in rows):
        rows = [rows]
    names = (str(each).upper().replace("_", "-") for each in fields)
    columns = {_RAW_NAMES.get(each, each): at for at, each in enumerate(names)}
    records = []
    for number, row in enumerate(rows, start=1):
        place = f"{name} row {number}"
        # pypowsybl writes three ratings of a switch, none of which is read, under one heading.
        if not isinstance(row, list) or (len(row) > len(fields) and name != "subswd"):
            raise InputError.of(place, f"must be a list of at most {len(fields)} values")
        if row:
            records.append(Record(place, columns, [_written(value) for value in row]))
    return records


def _written(value: object) -> str:
    if value is None or value == "":
        return ""
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)


def _ending_in(record: Record, ending: str) -> dict[str, int]:
    columns = {}
    for name, at in record.columns.items():
        if name.startswith("WDG"):
            if found := re.fullmatch(rf"WDG{ending}(RATE\d+)", name):
                columns[found[1]] = at
        elif name.endswith(ending):
            stem = name.removesuffix(ending)
            columns["I" if stem in ("IP", "IBUS") else stem] = at
    return columns


def _grouped(records: list[Record], key: str) -> defaultdict[str, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[record.text(key)].append(record)
    return groups
