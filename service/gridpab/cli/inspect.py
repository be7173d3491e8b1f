"""`gridpab inspect`: show how a network or a table is understood."""

import argparse
import io
import json
import shlex
import sys
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console

from gridpab.cli.inspect_table import add_inspect_table_flags, read_network_or_table, show_table
from gridpab.errors import InputError
from gridpab.files.networks.starter import BASE_POINT_FILE, ODPS_FILE, make_starter, write_starter
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.messages.network import Network
from gridpab.views.columns import print_remarks
from gridpab.views.network import LISTS, print_list, print_summary, print_warnings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network",
        type=Path,
        metavar="FILE",
        help="a network (MATPOWER .m or .mat, pandapower .json or .xlsx, CGMES .zip or folder, "
        "PSS/E .raw or .rawx, XIIDM, UCTE) or a table of points",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--list", choices=LISTS, help="print every element of one kind, by id")
    output.add_argument(
        "--json", action="store_true", help="print the network message, or the table's summary"
    )
    output.add_argument(
        "--starter",
        type=Path,
        metavar="DIR",
        help=f"write {BASE_POINT_FILE} from the file's own dispatch, and {ODPS_FILE}, into DIR",
    )
    parser.add_argument(
        "--plants",
        metavar="ID,ID",
        help="with --starter: the generators to treat as plants (default: the largest renewables)",
    )
    parser.add_argument("--force", action="store_true", help="with --starter: replace its files")
    add_inspect_table_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.starter is None and (arguments.plants or arguments.force):
        raise InputError.of("--plants" if arguments.plants else "--force", "needs --starter DIR")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    network = read_network_or_table(arguments)
    if not isinstance(network, Network):
        return show_table(network, as_json=arguments.json)
    grid = Grid(network)
    if arguments.json or arguments.list:
        print_warnings(Console(stderr=True), grid)
    if arguments.json:
        print(json.dumps(network.model_dump(mode="json", exclude_none=True)))
        return 0
    console = Console(highlight=False)
    if arguments.list:
        print_list(console, grid, arguments.list)
        return 0
    topology = Topology(grid)
    print_summary(console, topology)
    if arguments.starter is not None:
        plant_ids = [id.strip() for id in (arguments.plants or "").split(",") if id.strip()]
        starter = make_starter(topology, datetime.now(UTC), plant_ids)
        write_starter(starter, arguments.starter, overwrite=arguments.force)
        print_remarks(console, "Starter files, for a first look only", starter.remarks)
        command = ["gridpab", "compute", "--network", str(arguments.network)]
        command += ["--base-point", str(arguments.starter / BASE_POINT_FILE)]
        command += ["--odps", str(arguments.starter / ODPS_FILE)]
        print(f"\nNext:\n  {shlex.join(command)}")
    return 0
