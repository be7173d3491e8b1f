"""The side of `gridpab inspect` that shows a table."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from rich.console import Console

from gridpab.cli.table_flags import add_table_flags, table_options
from gridpab.errors import Fault, InputError
from gridpab.files.base_point import read_base_point
from gridpab.files.networks import read_network
from gridpab.files.source import read_members
from gridpab.files.tables.limits import LARGEST_FILE_MB
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.summary import TableSummary, summarise
from gridpab.messages.network import Network
from gridpab.views.table import print_table_summary

_TABLES = {".csv", ".tsv", ".parquet", ".xls"}
_EITHER = {".txt", ".dat", ".xlsx", ".xlsm", ".ods", ""}


def add_inspect_table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--base-point",
        type=Path,
        metavar="FILE",
        help="read a table for its plants, as compute does",
    )
    add_table_flags(parser)


def read_network_or_table(arguments: argparse.Namespace) -> Network | TableSummary:
    """A table's flag or ending makes the file a table; otherwise it is tried as a network first."""
    path, options = arguments.network, table_options(arguments)
    if options.forecasts is not None:
        raise InputError.of("--forecasts", "inspect that file by itself")
    has_flags = options != TableOptions() or arguments.base_point is not None
    if arguments.list or arguments.starter:
        if has_flags:
            raise InputError.of("", "--list and --starter are for networks; the others for tables")
        return read_network(path)
    faults: list[Fault] = []
    if not has_flags and path.suffix.lower() not in _TABLES:
        try:
            return read_network(path)
        except InputError as error:
            if not (endings := _endings(path)) & (_TABLES | _EITHER):
                raise
            faults += [] if endings & _TABLES else error.faults
    base_point = arguments.base_point and read_base_point(arguments.base_point)
    try:
        return summarise(path, base_point, options)
    except InputError as error:
        as_table = [Fault(each.field, f"as a table: {each.reason}") for each in error.faults]
        raise InputError([*faults, *as_table] if faults else error.faults) from None


def _endings(path: Path) -> set[str]:
    try:
        return {Path(each.name).suffix.lower() for each in read_members(path, LARGEST_FILE_MB)}
    except (OSError, InputError):
        return set()


def show_table(summary: TableSummary, *, as_json: bool) -> int:
    if as_json:
        print(json.dumps(asdict(summary), indent=1))
    else:
        print_table_summary(Console(highlight=False), summary)
    return 0
