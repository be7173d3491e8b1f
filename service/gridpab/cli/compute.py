"""`gridpab compute`: the boundaries for one base point, from files."""

import argparse
import json
import sys
from pathlib import Path
from typing import get_args

from pydantic_core import to_jsonable_python
from rich.console import Console

from gridpab.api import Study
from gridpab.backends import cbc
from gridpab.cli.study_flags import add_study_flags, read_study, tell
from gridpab.errors import InputError
from gridpab.explain.limits import foreseen
from gridpab.explain.surroundings import has_branch, surroundings
from gridpab.files.constraints import check_constraints_path, write_constraints
from gridpab.messages.boundaries import Boundary, BoundarySet, Method
from gridpab.messages.flows import Redispatch
from gridpab.runtime.status import known_boundaries
from gridpab.solver.checker import Checkers
from gridpab.solver.types import Options, Result, Verdict
from gridpab.views.flows import print_flows, print_point
from gridpab.views.status.diagram import as_file
from gridpab.views.status.figures import moment
from gridpab.views.terminal import print_boundary_set


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_flags(parser)
    add = parser.add_argument
    add("--method", choices=get_args(Method), default="facets", help="default: facets")
    add("--parts", type=int, default=1, metavar="M", help="search milp's points in M parts at once")
    add("--deadline", type=float, metavar="SECONDS", help="return what is found by then")
    add("--dne", action="store_true", help="add do-not-exceed limits for each plant")
    add("--no-risk", action="store_true", help="leave out the risk forecast for points with times")
    add("--flows", action="store_true", help="add the flows and loadings at the base point")
    add(
        "--point",
        type=int,
        metavar="ROW",
        help="explain this data row, counted from 0: its redispatch and flows, or its violation",
    )
    add("--json", action="store_true", help="print the boundary set as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw the result as PNG, SVG or PDF")
    add("--diagram", type=Path, metavar="FILE", help="draw the grid around the branch as SVG")
    add("--export", type=Path, metavar="FILE", help="write the boundaries as CSV or LP constraints")


def run(arguments: argparse.Namespace) -> int:
    options = Options(
        method=arguments.method,
        parts=arguments.parts,
        deadline_s=arguments.deadline,
        dne=arguments.dne,
        risk=not arguments.no_risk,
        agc=True,
    )
    if (picture := arguments.plot) is not None:
        from gridpab.views import plot  # matplotlib is slow to import.

        plot.check_picture_path(picture)
    if (diagram := arguments.diagram) is not None and diagram.suffix.lower() != ".svg":
        raise InputError.of("--diagram", "must end in .svg")
    if diagram is not None and not diagram.parent.is_dir():
        raise InputError.of("--diagram", f"there is no folder {diagram.parent}")
    if arguments.export is not None:
        check_constraints_path(arguments.export)
    if options.method != "facets":
        cbc.warm_up(wait=False)
    study = read_study(arguments)
    result = study.run(options)
    found = result.boundary_set
    flows = study.solver.flows(study.base_point) if arguments.flows else None
    point = None if arguments.point is None else _explained(arguments, study, result)
    if picture is not None:
        plot.plot_region(study.solver, study.base_point, result, picture, notes=study.network.notes)
    if diagram is not None:
        _draw(study, found, point[0].boundary if point else None, diagram)
    if arguments.export is not None:
        write_constraints(found, arguments.export)
    if arguments.json:
        tell(arguments, "warning", found.warnings)
        more: dict[str, object] = {
            "outside_rows": result.outside_rows,
            "undecided_rows": result.undecided_rows,
        }
        asked = {
            "agc_rows": result.agc_rows,
            "flows": flows,
            "point": point and {"row": arguments.point, **vars(point[0]), "redispatch": point[1]},
        }
        more |= {name: value for name, value in asked.items() if value is not None}
        print(json.dumps(found.model_dump(mode="json") | to_jsonable_python(more), indent=1))
        return 0
    console = Console(width=None if sys.stdout.isatty() else 120)
    print_boundary_set(console, found)
    if result.agc_rows:
        console.print(
            f"AGC alone would overload a branch or interface at {len(result.agc_rows):,} of the "
            f"points inside. --point {result.agc_rows[0]} shows one.",
            style="bold yellow",
            soft_wrap=True,
        )
    if flows is not None:
        print_flows(console, "Flows at the base point", flows)
    if point:
        print_point(console, arguments.point, *point)
    return 0


def _draw(study: Study, found: BoundarySet, crossed: Boundary | None, path: Path) -> None:
    """Around the branch that `--point` crosses, or else the first among the boundaries."""
    candidates = filter(None, [crossed, *known_boundaries(found)])
    if (boundary := next(filter(has_branch, candidates), None)) is None:
        print(
            f"gridpab compute: no boundary has a branch, so {path} was not written", file=sys.stderr
        )
        return
    # The picture needs no flows, so a DC problem serves for AC too.
    problem = Checkers(study.network, mismatch_limit=1).workspace(study.base_point).problem
    heading = (
        f"{moment(found.interval_start)} UTC. Square boxes push the flow along the arrow, "
        "and round ones relieve it."
    )
    cause = boundary.cause if boundary is crossed else foreseen(boundary.cause)
    try:
        path.write_text(as_file(surroundings(problem, boundary), heading, cause), encoding="utf-8")
    except OSError as error:
        raise InputError.of(str(path), f"cannot be written: {error.strerror}") from None


def _explained(
    arguments: argparse.Namespace, study: Study, result: Result
) -> tuple[Verdict, Redispatch | None]:
    """For the row as it stands, like a live point, whatever the window made of it."""
    row = arguments.point
    rows = list(range(len(result.errors_mw))) if result.rows is None else result.rows.tolist()
    if row not in rows:
        raise InputError.of("point", f"row {row} is not among the {len(rows):,} that were judged")
    error_mw = study.errors_mw[rows.index(row)]
    if (error_mw != result.errors_mw[rows.index(row)]).any():
        reason = f"the set counts row {row} within capacities and caps; --point takes it as it is"
        tell(arguments, "note", [reason])
    (verdict,) = study.solver.check(study.base_point, error_mw[None])
    return verdict, study.solver.redispatch(study.base_point, error_mw)
