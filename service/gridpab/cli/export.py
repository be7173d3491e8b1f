"""`gridpab export`: a saved set's boundaries as constraints on the plants' outputs."""

import argparse
from pathlib import Path

from gridpab.files.base_point import read_base_point
from gridpab.files.boundary_set import read_boundary_set
from gridpab.files.constraints import write_constraints
from gridpab.views.printable import printable
from gridpab.views.terminal import cautions


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("set", type=Path, metavar="SET", help="a boundary set, as JSON or as its message's body")
    add("--out", type=Path, required=True, metavar="FILE", help="ending in .csv or .lp")
    add("--base-point", type=Path, metavar="FILE", help="for a set without the plants' forecasts")


def run(arguments: argparse.Namespace) -> int:
    found = read_boundary_set(arguments.set)
    base_point = arguments.base_point and read_base_point(arguments.base_point)
    write_constraints(found, arguments.out, base_point)
    for line in cautions(found):
        print(printable(line))
    return 0
