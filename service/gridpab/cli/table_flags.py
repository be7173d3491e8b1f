"""The flags that settle how a table of points is read."""

import argparse
from dataclasses import fields
from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.tables.options import TableOptions

_ENDS = ("start", "end")


def add_odps_flag(
    group: "argparse._ActionsContainer", what: str, *, required: bool = False
) -> None:
    group.add_argument(
        "--odps",
        type=Path,
        nargs="+",
        action="extend",
        required=required,
        metavar="FILE",
        help=f"{what}; several are joined",
    )


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a table's format").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--separator", type=_separator, metavar="CHAR", help="one character, or tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the report in an AEMO file")
    add("--header", metavar="NAME,NAME", help="headings for a file that has none")
    add("--missing", type=float, action="append", metavar="NUMBER", help="marks a gap, as -9999")

    add = parser.add_argument_group("a table's series").add_argument
    add("--actuals", action="store_true", help="the values are outputs, not errors")
    add("--plant-column", action=_Joined, metavar="NAME", help="names each row's plant")
    add("--value-column", metavar="NAME", help="a * stands for the plant, as in 'GEN_*'")
    add("--forecast-column", metavar="NAME", help="likewise; the values are then outputs")
    add(
        "--names",
        action=_JoinedPairs,
        metavar="FILE|NAME=ID",
        help="the table's names for the plants",
    )
    add("--caps", type=Path, metavar="FILE", help="a table of the caps that the plants had")
    add("--where", action="append", metavar="COLUMN=VALUE", help="read only these rows")

    add = parser.add_argument_group("a table's times").add_argument
    add("--time-column", action=_Joined, metavar="NAME", help="or several, as in Date,Hour")
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2026")
    add("--timezone", metavar="ZONE", help="of times without an offset: Europe/Berlin, UTC+10")
    add("--stamps", choices=_ENDS, help="which end of its period a time names")
    add("--repeated-hour", choices=("first", "second"), help="which pass, as clocks go back")
    add("--period-minutes", type=int, metavar="N", help="the length of a period")
    add("--lead-minutes", type=int, metavar="N", help="use the last forecast issued this early")

    add = parser.add_argument_group("forecasts in a file of their own").add_argument
    add("--forecasts", type=Path, metavar="FILE", help="forecasts for a table of actuals")
    add("--forecast-time-column", action=_Joined, metavar="NAME", help="its --time-column")
    add("--forecast-stamps", choices=_ENDS, help="its --stamps")
    add("--forecast-period-minutes", type=int, metavar="N", help="its --period-minutes")


def table_options(arguments: argparse.Namespace) -> TableOptions:
    given = {each.name: getattr(arguments, each.name) for each in fields(TableOptions)}
    given.update(missing=tuple(arguments.missing or ()), where=_where(arguments.where))
    return TableOptions(**given)


class _Joined(argparse.Action):
    """A repeated flag adds to the list of columns."""

    def __call__(self, _: object, namespace: object, text: object, flag: object = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, text if earlier is None else f"{earlier},{text}")


class _JoinedPairs(_Joined):
    def __call__(self, _: object, namespace: object, text: object, flag: object = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not None and not ("=" in earlier and "=" in str(text)):
            raise argparse.ArgumentError(self, "takes one file, or any number of NAME=ID")
        super().__call__(_, namespace, text)


def _where(conditions: list[str] | None) -> dict[str, str] | None:
    where: dict[str, str] = {}
    for condition in conditions or ():
        column, equals, value = condition.partition("=")
        if not equals or where.setdefault(column, value) != value:
            raise InputError.of("--where", f"{condition!r}: give COLUMN=VALUE, once for a column")
    return where or None


def _separator(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text
