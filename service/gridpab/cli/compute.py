"""`gridpab compute`: the boundaries for one base point, from files."""

import argparse
import json
import sys
from pathlib import Path
from typing import get_args

from rich.console import Console

from gridpab.api import Study
from gridpab.backends import cbc
from gridpab.cli.table_flags import add_table_flags, table_options
from gridpab.messages.boundaries import Method
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT, Options
from gridpab.views.printable import printable
from gridpab.views.terminal import print_boundary_set


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--network", type=Path, required=True, metavar="FILE", help="such as a MATPOWER case")
    add("--base-point", type=Path, required=True, metavar="FILE", help="the dispatch, as JSON")
    add("--odps", type=Path, required=True, metavar="FILE", help="a table of forecast errors")
    add("--method", choices=get_args(Method), default="facets", help="default: facets")
    add("--parts", type=int, default=1, metavar="M", help="search milp's points in M parts at once")
    add("--deadline", type=float, metavar="SECONDS", help="return what is found by then")
    add("--dne", action="store_true", help="add do-not-exceed limits for each plant")
    add("--no-risk", action="store_true", help="leave out the risk forecast for points with times")
    add("--json", action="store_true", help="print the boundary set as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw the result as PNG, SVG or PDF")
    add(
        "--mismatch-limit",
        type=float,
        default=DEFAULT_MISMATCH_LIMIT,
        metavar="SHARE",
        help="of load: a larger mismatch is refused or draws a warning (default: %(default)s)",
    )
    add_table_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = Options(
        method=arguments.method,
        parts=arguments.parts,
        deadline_s=arguments.deadline,
        dne=arguments.dne,
        risk=not arguments.no_risk,
    )
    if (picture := arguments.plot) is not None:
        from gridpab.views import plot  # matplotlib is slow to import.

        plot.check_picture_path(picture)
    if options.method != "facets":
        cbc.warm_up(wait=False)
    files = arguments.network, arguments.base_point, arguments.odps
    study = Study.read(*files, table_options(arguments), arguments.mismatch_limit)
    for note in study.network.notes:
        print(f"gridpab compute: note: {printable(note)}", file=sys.stderr)
    result = study.run(options)
    found = result.boundary_set
    if picture is not None:
        plot.plot_region(study.solver, study.base_point, result, picture, notes=study.network.notes)
    if arguments.json:
        for warning in found.warnings:
            print(f"gridpab compute: warning: {printable(warning)}", file=sys.stderr)
        rows = {"outside_rows": result.outside_rows, "undecided_rows": result.undecided_rows}
        print(json.dumps(found.model_dump(mode="json") | rows, indent=1))
    else:
        print_boundary_set(Console(width=None if sys.stdout.isatty() else 120), found)
    return 0
