"""Recognises a header row and says what each column holds."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import Any

from gridpab.errors import InputError

_ROLES = {
    "error": ("error", "errors", "err", "forecasterror", "deviation"),
    "actual": ("actual", "actuals", "measured", "observed"),
    "forecast": ("forecast", "forecasts", "fcst", "predicted"),
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words}
_TIME_PARTS = {
    **dict.fromkeys(("timestamp", "datetime", "ts", "t", "intervalstart", "observedat"), "stamp"),
    **dict.fromkeys(("zeitstempel", "times", "starttime", "index", "utc"), "stamp"),
    **dict.fromkeys(("time", "zeit", "uhrzeit", "heure", "hora"), "time"),
    **dict.fromkeys(("date", "datum", "fecha"), "date"),
    **dict.fromkeys(("period", "interval", "settlementperiod", "hourending", "he"), "period"),
    **{part: part for part in ("year", "month", "day", "hour", "minute", "second")},
}
_PLANT_WORDS = ("plant", "plantid", "plantname", "tag", "tagname", "site", "unit", "resource")
_LOOSE_PLANT_WORDS = ("id", "name", "series", "variable", "farm", "windfarm")
_VALUE_WORDS = ("value", "val", "mw", "power", "")
_QUALITY_WORDS = ("quality", "status")
_UNIT_WORDS = ("unit", "units", "uom", "engunits")
_LOOSE_TIME_WORDS = ("index", "t")
_MOST_NAMES_COMPARED = 5000
OTHER_UNITS = ("w", "kw", "gw", "kwh", "mwh", "gwh", "pu", "%")


@dataclass
class Header:
    """Roles are error, actual, forecast and, where the header does not say, value."""

    width: int
    time: dict[str, int] = field(default_factory=dict)
    in_utc: bool = False
    qualities: list[int] = field(default_factory=list)
    unit: int | None = None
    wide: dict[str, dict[str, int]] = field(default_factory=dict)
    plant_columns: list[int] = field(default_factory=list)
    long: dict[str, int] = field(default_factory=dict)


def key(name: object) -> str:
    """What is left of a name without its case, spacing and unit."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"[\s_]*(\(mw\)|\[mw\])\s*$|[\s_,/]+(in )?mw$", "", text)
    # WT1-12 is not WT11-2.
    text = re.sub(r"(?<=\d)[\s_\-.:#]+(?=\d)", "/", text)
    return re.sub(r"[\s_\-.:#()\[\]\u200b\ufeff]", "", text)


def names_to_plants(plants: Sequence[str]) -> dict[str, str]:
    """By key, where that tells the plants apart."""
    keys = [key(plant) for plant in plants]
    return {each: plant for each, plant in zip(keys, plants, strict=True) if keys.count(each) == 1}


def near_miss(plant: str, names: Iterable[object], what: str = "a column") -> str:
    """A clause on the file's nearest name. It offers no fix, as either name may be the slip."""
    by_folded = {str(name).casefold(): str(name) for name in islice(names, _MOST_NAMES_COMPARED)}
    close = get_close_matches(plant.casefold(), by_folded, n=1)
    return f", but the file has {what} {by_folded[close[0]]!r}" if close else ""


def read_header(cells: list[Any], plants: Sequence[str] | None, time_column: str | None) -> Header:
    header = Header(len(cells))
    exact, loose = set(plants or ()), names_to_plants(plants or ())
    others: dict[int, str] = {}
    times: list[tuple[str, str, int]] = []
    for column, cell in enumerate(cells):
        name = key(cell)
        if time_column is not None and name == key(time_column):
            times.append(("stamp", name, column))
        elif found := _plant_and_role(str(cell), name, exact, loose):
            _claim(header, *found, column, cells)
        elif part := _TIME_PARTS.get(re.sub(r"(?<=.)(utc|gmt|local)$|^(utc|local)(?=.)", "", name)):
            if time_column is None:
                times.append((part, name, column))
        elif _is_quality(name, None if plants is None else loose):
            header.qualities.append(column)
        elif cell != "":
            others[column] = name
    _choose_times(header, times)
    header.unit = next((column for column, name in others.items() if name in _UNIT_WORDS), None)

    if not header.wide and header.time:
        columns = {name: column for column, name in reversed(others.items())}
        values = {
            _ROLE_OF.get(name, "value"): column
            for name, column in columns.items()
            if name in _ROLE_OF or name in _VALUE_WORDS
        }
        named = [columns[word] for word in _PLANT_WORDS + _LOOSE_PLANT_WORDS if word in columns]
        if values and named:
            header.plant_columns, header.long = named, values
        elif plants is None:
            for column in others:
                _claim(header, *_split_role(str(cells[column])), column, cells)
    return header


def _choose_times(header: Header, found: list[tuple[str, str, int]]) -> None:
    """Of several columns with the time, one marked UTC counts; `index` and `t` only when alone."""
    found = [each for each in found if each[1] not in _LOOSE_TIME_WORDS] or found
    in_utc = [each for each in found if re.search(r"^utc|utc$|gmt$", each[1])]
    if any(part in ("stamp", "time") for part, _, _ in in_utc):
        found = [each for each in found if each[0] not in ("stamp", "time")]
    for part, _, column in in_utc + found:
        header.time.setdefault(part, column)
    clock = header.time.get("stamp", header.time.get("time", header.time.get("date")))
    header.in_utc = any(column == clock for _, _, column in in_utc)


def _is_quality(name: str, plants: dict[str, str] | None) -> bool:
    """Of the whole row, or of one of our plants."""
    for word in _QUALITY_WORDS:
        for rest in {name.removesuffix(word), name.removeprefix(word)} - {name}:
            if not rest or plants is None or rest in plants:
                return True
    return False


def _plant_and_role(
    cell: str, name: str, exact: set[str], loose: dict[str, str]
) -> tuple[str, str] | None:
    if cell in exact or name in loose:
        return (cell if cell in exact else loose[name]), "value"
    for word, role in _ROLE_OF.items():
        for rest in (name.removesuffix(word), name.removeprefix(word)):
            if rest in loose:
                return loose[rest], role
    return None


def _split_role(cell: str) -> tuple[str, str]:
    """With no base point to name the plants, they are spelt as in the header."""
    name = re.sub(r"(?i)\s*(\(mw\)|\[mw\])$|[ _]mw$", "", cell)
    words = "|".join(_ROLE_OF)
    found = re.fullmatch(rf"(?i)(.+?)[ _.:-]+({words})", name)
    return (found[1], _ROLE_OF[found[2].lower()]) if found else (name, "value")


def _claim(header: Header, plant: str, role: str, column: int, cells: list[Any]) -> None:
    first = header.wide.setdefault(plant, {}).setdefault(role, column)
    if first != column:
        both = f"{first + 1} ({cells[first]!r}) and {column + 1} ({cells[column]!r})"
        raise InputError.of("header", f"columns {both} are both for plant {plant!r}")
