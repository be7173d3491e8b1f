"""The flags that make base points from tables by time."""

import argparse
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn, get_args

from pydantic import TypeAdapter, ValidationError

from gridpab.cli.table_flags import add_table_flags, table_options
from gridpab.errors import InputError, suggestion
from gridpab.files.dispatch import DispatchTables, TableSource
from gridpab.files.dispatch.options import Gaps, LoadsBy, Participation
from gridpab.files.source import reading
from gridpab.files.tables.options import TableOptions, flag_of
from gridpab.messages.fields import Time

_TABLES = {
    "dispatch": "the output of each generator",
    "reserve_up": "each unit's upward reserve; repeat it to add products up",
    "reserve_down": "likewise",
    "loads": "the loads",
    "links": "the set points of DC lines",
}
# What one market's exports have in common, and so need be said only once.
_SHARED = (
    *("timezone", "date_order", "stamps", "repeated_hour"),
    *("decimal", "encoding", "missing", "names"),
)
_OF_POINTS = ("actuals", "forecast")
_SETTINGS = [flag_of(f.name)[2:] for f in fields(TableOptions) if not f.name.startswith(_OF_POINTS)]


def add_dispatch_flags(parser: argparse.ArgumentParser, *, one_interval: bool = False) -> None:
    add = parser.add_argument_group(
        "base points from tables by time",
        "A TABLE is files, and then any of its own flags without their dashes, as in "
        "'out.csv value-column=MW where=Property=Generation'. With no file, it is the dispatch.",
    ).add_argument
    for name, summary in _TABLES.items():
        add(flag_of(name), nargs="+", action="append", metavar="TABLE", help=summary)
    add("--loads-by", choices=get_args(LoadsBy), help="what a series of loads is (default: bus)")
    names: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "NAME,NAME"}
    add("--plants", **names, help="the generators whose output is uncertain; * is any text")
    add("--fixed", **names, help="units that hold no reserve and pick up no loss")
    add("--ignore", **names, help="series to leave out, such as totals")
    add(
        "--headroom",
        type=float,
        metavar="MINUTES",
        help="without a table of reserves, what each running unit reaches in this time, or inf",
    )
    add("--participation", choices=get_args(Participation), help="how running units share a loss")
    add("--template", type=Path, metavar="FILE", help="a base point with all that does not change")
    add("--gaps", choices=get_args(Gaps), help="what a missing value means (default: refuse)")
    if one_interval:
        add("--at", type=time_flag, metavar="TIME", help="a time in the interval to take")
    else:
        add("--since", type=time_flag, metavar="TIME", help="leave out the intervals before this")
        add("--until", type=time_flag, metavar="TIME", help="and those from this on")


def dispatch_tables(arguments: argparse.Namespace) -> DispatchTables | None:
    names = [each.name for each in fields(DispatchTables)]
    given = {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
    if "dispatch" not in given:
        if given:
            raise InputError.of(flag_of(next(iter(given))), "goes with --dispatch")
        return None
    points = table_options(arguments)
    shared = TableOptions(**{name: getattr(points, name) for name in _SHARED})
    first = None
    for name in (each for each in _TABLES if each in given):
        with reading(flag_of(name)):
            given[name] = [_source(words, shared, first) for words in given[name]]
        first = given["dispatch"][0]
    return DispatchTables(**given)


def time_flag(text: str) -> datetime:
    try:
        time: datetime = TypeAdapter(Time).validate_python(text)
    except ValidationError:
        raise argparse.ArgumentTypeError("must be a time such as 2026-07-05T14:00:00Z") from None
    return time


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


class _SettingsParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError.of("", message)


def _source(words: list[str], shared: TableOptions, dispatch: TableSource | None) -> TableSource:
    files, flags = [], []
    for word in words:
        name, equals, _ = word.partition("=")
        if equals and name in _SETTINGS:
            flags.append(f"--{word}")
        elif equals and not Path(word).exists():
            raise InputError.of(word, f"is no file and no setting{suggestion(name, _SETTINGS)}")
        else:
            files.append(Path(word))
    parser = _SettingsParser(allow_abbrev=False)
    add_table_flags(parser)
    own, unset = table_options(parser.parse_args(flags)), TableOptions()
    changes = {key: value for key, value in vars(own).items() if value != getattr(unset, key)}
    if files:
        return TableSource(files, replace(shared, **changes))
    if dispatch is None:
        raise InputError.of("", "names no file")
    if "where" in changes:
        changes["where"] = {**(dispatch.options.where or {}), **changes["where"]}
    return TableSource(dispatch.files, replace(dispatch.options, **changes))
