"""`gridpab plan`: the cheapest reserve that brings the risk down to a target."""

import argparse
import json
import sys

from rich.console import Console

from gridpab.backends import cbc
from gridpab.cli.study_flags import add_study_flags, read_study, tell
from gridpab.solver.plan import check_target
from gridpab.views.plan import print_plan


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_flags(parser)
    add = parser.add_argument
    add("--risk", type=float, required=True, metavar="SHARE", help="the target, such as 0.01")
    add("--deadline", type=float, metavar="SECONDS", help="return the best plan found by then")
    add("--plain-window", action="store_true", help="plan for the rows as they are, not a forecast")
    add("--json", action="store_true", help="print the plan and its base point as JSON")


def run(arguments: argparse.Namespace) -> int:
    check_target(arguments.risk)
    cbc.warm_up(wait=False)
    result = read_study(arguments).plan(arguments.risk, arguments.deadline, arguments.plain_window)
    if arguments.json:
        tell(arguments, "warning", result.warnings)
        base_point = result.base_point.model_dump(mode="json", exclude_unset=True)
        rest = {"warnings": result.warnings, "base_point": base_point}
        print(json.dumps(result.plan.model_dump(mode="json") | rest, indent=1))
    else:
        print_plan(Console(width=None if sys.stdout.isatty() else 120), result)
    return 0
