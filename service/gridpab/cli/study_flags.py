"""The flags that name one base point's files, for `compute` and `plan`."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from gridpab.api import Study
from gridpab.cli.dispatch_flags import add_dispatch_flags, dispatch_tables
from gridpab.cli.list_flags import add_list_flag
from gridpab.cli.table_flags import add_odps_flag, add_table_flags, table_options
from gridpab.errors import InputError
from gridpab.messages.network import plain_notes_of
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT
from gridpab.views.printable import printable


def add_study_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--network", type=Path, required=True, metavar="FILE", help="such as a MATPOWER case")
    add("--base-point", type=Path, metavar="FILE", help="the dispatch, as JSON")
    add_odps_flag(parser, "tables of forecast errors", required=True)
    add(
        "--mismatch-limit",
        type=float,
        default=DEFAULT_MISMATCH_LIMIT,
        metavar="SHARE",
        help="of load: a larger mismatch is refused or draws a warning (default: %(default)s)",
    )
    add("--ac", action="store_true", help="use AC flows and MVA ratings")
    add_list_flag(parser)
    add_dispatch_flags(parser, one_interval=True)
    add_table_flags(parser)


def read_study(arguments: argparse.Namespace) -> Study:
    tables = dispatch_tables(arguments)
    if (tables is None) == (arguments.base_point is None):
        raise InputError.of("", "give either --base-point or --dispatch")
    files = arguments.network, tables or arguments.base_point, arguments.odps
    lists = arguments.contingencies or None
    study = Study.read(
        *files, table_options(arguments), arguments.mismatch_limit, lists, arguments.ac
    )
    tell(arguments, "note", plain_notes_of(study.network))
    left_out = study.base_point.contingencies_left_out
    tell(arguments, "warning", (f"{each.id} {each.reason}" for each in left_out))
    return study


def tell(arguments: argparse.Namespace, kind: str, lines: Iterable[str]) -> None:
    for line in lines:
        print(f"gridpab {arguments.command}: {kind}: {printable(line)}", file=sys.stderr)
