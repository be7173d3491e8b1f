"""`gridpab compute`: the boundaries for one base point, from files."""

import argparse
import json
import sys
from pathlib import Path
from typing import get_args

from rich.console import Console

from gridpab.backends import cbc
from gridpab.cli.study_flags import add_study_flags, read_study, tell
from gridpab.files.constraints import check_constraints_path, write_constraints
from gridpab.messages.boundaries import Method
from gridpab.solver.types import Options
from gridpab.views.terminal import print_boundary_set


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_flags(parser)
    add = parser.add_argument
    add("--method", choices=get_args(Method), default="facets", help="default: facets")
    add("--parts", type=int, default=1, metavar="M", help="search milp's points in M parts at once")
    add("--deadline", type=float, metavar="SECONDS", help="return what is found by then")
    add("--dne", action="store_true", help="add do-not-exceed limits for each plant")
    add("--no-risk", action="store_true", help="leave out the risk forecast for points with times")
    add("--json", action="store_true", help="print the boundary set as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw the result as PNG, SVG or PDF")
    add("--export", type=Path, metavar="FILE", help="write the boundaries as CSV or LP constraints")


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
    if arguments.export is not None:
        check_constraints_path(arguments.export)
    if options.method != "facets":
        cbc.warm_up(wait=False)
    study = read_study(arguments)
    result = study.run(options)
    found = result.boundary_set
    if picture is not None:
        plot.plot_region(study.solver, study.base_point, result, picture, notes=study.network.notes)
    if arguments.export is not None:
        write_constraints(found, arguments.export)
    if arguments.json:
        tell(arguments, "warning", found.warnings)
        rows = {"outside_rows": result.outside_rows, "undecided_rows": result.undecided_rows}
        print(json.dumps(found.model_dump(mode="json") | rows, indent=1))
    else:
        print_boundary_set(Console(width=None if sys.stdout.isatty() else 120), found)
    return 0
