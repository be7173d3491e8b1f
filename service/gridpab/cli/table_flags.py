"""The flags that settle how a table of points is read."""

import argparse
from dataclasses import fields
from pathlib import Path

from gridpab.files.tables.options import TableOptions


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table of points").add_argument
    add("--actuals", action="store_true", help="the values are outputs, not errors")
    add("--forecasts", type=Path, metavar="FILE", help="forecasts for a table of actuals")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--separator", type=_separator, metavar="CHAR", help="one character, or tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--time-column", metavar="NAME", help="where the header does not make it plain")
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2026")
    add("--timezone", metavar="ZONE", help="of times without an offset, such as Europe/Berlin")
    add("--repeated-hour", choices=("first", "second"), help="which pass, as clocks go back")
    add("--period-minutes", type=int, metavar="N", help="the length of a numbered period")
    add("--forecast-period-minutes", type=int, metavar="N", help="the same for --forecasts")


def table_options(arguments: argparse.Namespace) -> TableOptions:
    return TableOptions(
        **{each.name: getattr(arguments, each.name) for each in fields(TableOptions)}
    )


def _separator(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text
