"""The `gridpab` command."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from gridpab.errors import InputError, KernelError, SolveError
from gridpab.views.printable import printable

# Each is a module beside this one, with `configure(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "compute": "find the boundaries for one base point, from files",
    "plan": "find the cheapest reserve that brings the risk down to a target",
    "export": "write a saved set's boundaries as constraints, in CSV or LP format",
    "serve": "run the service for one area",
    "backup": "save an area's state to a file, even while the service runs",
    "restore": "put a backup in the place of an area's state",
    "demo": "replay hours of the RTS-GMLC test system through the service",
    "inspect": "show how a network file or a table is understood",
    "send": "publish a network, base point or table of points",
    "watch": "print boundary sets, alerts and rejections as they come",
    "refused": "list the refused inputs with their reasons, and send chosen ones again",
    "backtest": "run a history of base points and points, and write a report",
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(_parse(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        return 130
    except (ImportError, RuntimeError) as error:
        # Python and compiled modules wrap an interrupt that comes while a module loads.
        if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            return 130
        raise


def _parse(words: list[str]) -> argparse.Namespace:
    from importlib.metadata import version  # Slow enough to be interrupted.

    parser = argparse.ArgumentParser(
        prog="gridpab", description="Potentially active boundaries of the dispatchable region."
    )
    parser.add_argument("--version", action="version", version=f"gridpab {version('gridpab')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Importing only the chosen command keeps pandas and pika out of the others' start-up.
        if words[:1] == [name]:
            module = _imported(f"gridpab.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _imported(name: str) -> ModuleType:
    """Imports leave little garbage, and looking for it would take a tenth of the start-up."""
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _run(arguments: argparse.Namespace) -> int:
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        for fault in error.faults:
            print(f"gridpab {arguments.command}: {printable(str(fault))}", file=sys.stderr)
        return 2
    except SolveError as error:
        print(f"gridpab {arguments.command}: the solve failed: {error}", file=sys.stderr)
        return 1
    except KernelError as error:
        print(f"gridpab {arguments.command}: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader has left; without this Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except ConnectionError as error:
        print(f"gridpab {arguments.command}: {printable(str(error))}", file=sys.stderr)
        return 1
