"""`gridpab send`: publishes files as inputs, once all of them have been read and checked."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gridpab.cli.dispatch_flags import add_dispatch_flags, dispatch_tables, time_flag
from gridpab.cli.list_flags import AppliedList, add_list_flag
from gridpab.cli.settings import BrokerSettings, add_flags, read
from gridpab.cli.table_flags import add_odps_flag, add_table_flags, table_options
from gridpab.errors import Fault, InputError
from gridpab.files.base_point import read_base_point
from gridpab.files.dispatch import read_dispatch
from gridpab.files.networks import read_network
from gridpab.files.odps import read_history
from gridpab.files.scans import read_scans
from gridpab.files.source import reading
from gridpab.files.tables.series import name_of
from gridpab.messages import codec
from gridpab.messages.base_point import BasePoint
from gridpab.messages.odps import Odps
from gridpab.messages.validation import validate
from gridpab.model.checks import base_point_faults
from gridpab.phrases import counted
from gridpab.runtime.broker.connection import BrokerError
from gridpab.runtime.broker.sender import Sender
from gridpab.solver.solver import Solver
from gridpab.views.printable import printable

# Far below the limits of a message, so that live points do not wait long behind a history.
MOST_ROWS = 10_000
MOST_VALUES = 200_000

Outgoing = tuple[str, codec.InputType]


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files")
    group.add_argument("--network", type=Path, metavar="FILE", help="a network file")
    group.add_argument(
        "--base-point",
        type=Path,
        metavar="FILE",
        nargs="+",
        action="extend",
        default=[],
        help="base points, as JSON",
    )
    add_odps_flag(group, "tables of points")
    group.add_argument(
        "--history", action="store_true", help="the points only fill the window; none is live"
    )
    group.add_argument(
        "--telemetry", type=Path, metavar="FILE", help="a table of outputs, sent as live scans"
    )
    group.add_argument(
        "--before", type=time_flag, metavar="TIME", help="date a table without times up to this"
    )
    group.add_argument(
        "--step", type=float, metavar="SECONDS", help="between its rows (default 300)"
    )
    add_list_flag(parser)
    add_dispatch_flags(parser)
    add_table_flags(parser)
    add_flags(parser, "broker", BrokerSettings)


def run(arguments: argparse.Namespace) -> int:
    link = read(BrokerSettings, arguments)
    broker = link.broker()
    messages = _read(arguments)
    with Sender(broker, link.area) as sender:
        for confirmed, (label, message) in enumerate(messages):
            try:
                message_id = sender.send(message)
            except BrokerError as error:
                progress = f"messages confirmed: {confirmed} of {len(messages)}"
                raise BrokerError(f"{error} ({progress}; sending all again is safe)") from None
            key = codec.routing_key(link.area, message)
            print(f"{key}  {message_id}  {printable(label)}", flush=True)
    return 0


def _read(arguments: argparse.Namespace) -> list[Outgoing]:
    if (tables := dispatch_tables(arguments)) and not arguments.network:
        raise InputError.of("--dispatch", "goes with --network, to find its generators in")
    if not (arguments.network or arguments.base_point or arguments.odps or arguments.telemetry):
        reason = "nothing to send; give --network, --base-point, --odps or --telemetry"
        raise InputError.of("", reason)
    if arguments.history and not arguments.odps:
        raise InputError.of("--history", "goes with --odps")
    if arguments.caps and not arguments.odps:
        raise InputError.of("--caps", "goes with --odps; a scan's caps are its base point's")
    if arguments.contingencies and not (arguments.network and (arguments.base_point or tables)):
        reason = "goes with base points, and with --network to find its elements in"
        raise InputError.of("--contingencies", reason)
    messages: list[Outgoing] = []
    faults: list[Fault] = []
    solver = listed = None

    @contextmanager
    def collecting(*paths: Path) -> Iterator[Callable[[str, codec.InputType], None]]:
        def add(detail: str, message: codec.InputType) -> None:
            # What the service's decoder would refuse is refused here.
            codec.decode_input(codec.kind_of(message), codec.encode(message))
            messages.append((f"{name_of(paths)}: {detail}", message))

        try:
            yield add
        except InputError as error:
            faults.extend(_in_files(paths, fault) for fault in error.faults)

    if arguments.network:
        with collecting(arguments.network) as add:
            network = read_network(arguments.network)
            _note(arguments.network, network.notes)
            # The mismatch that is allowed is a setting of the service.
            solver = Solver(network, mismatch_limit=1.0)
            sizes = counted(len(network.buses), "bus"), counted(len(network.branches), "branch")
            add(", ".join(sizes), network)
    if solver:
        listed = AppliedList(arguments.contingencies, network)

    def checked(base_point: BasePoint) -> Outgoing:
        if solver and listed:
            [base_point] = listed.to([base_point])
            solver.validate(base_point)
        elif own_faults := base_point_faults(base_point):
            raise InputError(own_faults)
        return f"interval {base_point.interval_start:%Y-%m-%dT%H:%M:%SZ}", base_point

    for path in arguments.base_point:
        with collecting(path) as add:
            add(*checked(read_base_point(path)))
    if tables and solver:
        history = read_dispatch(tables, network)
        _note("--dispatch", history.warnings)
        with collecting(Path("--dispatch")) as add:
            for base_point in history:
                with reading(f"the base point for {base_point.interval_start:%Y-%m-%dT%H:%M:%SZ}"):
                    add(*checked(base_point))
    base_points = [each for _, each in messages if isinstance(each, BasePoint)]
    for line in [*listed.notes, *listed.left_out()] if listed else ():
        print(printable(f"gridpab send: warning: {line}"), file=sys.stderr)
    if arguments.odps:
        with collecting(*arguments.odps) as add:
            for part in _points(arguments, base_points):
                first, last = (f"{part.times[at]:%Y-%m-%dT%H:%M:%SZ}" for at in (0, -1))
                add(f"{counted(len(part.times), 'row')}, {first} to {last}", part)
    if arguments.telemetry:
        with collecting(arguments.telemetry) as add:
            scans, warnings = read_scans(arguments.telemetry, table_options(arguments), base_points)
            _note(arguments.telemetry, warnings)
            for scan in scans:
                add(f"scan at {scan.time:%Y-%m-%dT%H:%M:%SZ}", scan)
    if faults:
        raise InputError(faults)
    return messages


def _points(arguments: argparse.Namespace, base_points: list[BasePoint]) -> Iterator[Odps]:
    table = read_history(
        arguments.odps,
        base_points,
        table_options(arguments),
        need_times=arguments.before is None,
        # A later base point may name more plants.
        with_others=True,
    )
    _note(name_of(arguments.odps), table.warnings)
    if table.times is None:
        times = _dated(table.rows.tolist(), arguments.before, arguments.step)
    elif arguments.before is not None or arguments.step is not None:
        raise InputError.of("", "has times of its own; leave out --before and --step")
    else:
        times = table.times
    if not times:
        raise InputError.of("", "has no usable row")
    order = sorted(range(len(times)), key=times.__getitem__)
    height = min(MOST_ROWS, MOST_VALUES // len(table.plants))
    column = "actual_mw" if table.holds_actuals else "error_mw"
    marks = {"history": arguments.history}
    for start in range(0, len(order), height):
        rows = order[start : start + height]
        fields = {"plants": list(table.plants), "times": [times[row] for row in rows]}
        tables = {column: table.values_mw[rows]}
        has_caps = table.limits_mw is not None
        if (arguments.history or has_caps) and table.forecasts_mw is not None:
            # The risk is sharper where it knows the forecasts that the errors belong to.
            forecasts_mw = table.forecasts_mw[rows]
            if np.isfinite(forecasts_mw).all():
                tables = {"actual_mw": tables[column] + forecasts_mw, "forecast_mw": forecasts_mw}
        if table.limits_mw is not None:
            limits_mw = table.limits_mw[rows]
            tables["limit_mw"] = np.where(np.isnan(limits_mw), np.array(None), limits_mw)
        yield validate(Odps, fields | {name: mw.tolist() for name, mw in tables.items()} | marks)


def _dated(rows: list[int], before: datetime | None, step_s: float | None) -> list[datetime]:
    """A row that was left out keeps its place in time."""
    if before is None:
        raise InputError.of(
            "",
            "has no time column, and the service keeps points by time. To send it as history, "
            "add --before TIME, such as the start of the first interval",
        )
    step_s = 300.0 if step_s is None else step_s
    if not 0.001 <= step_s <= 86_400:
        raise InputError.of("", "--step must be between 0.001 and 86400 seconds")
    try:
        return [before - timedelta(seconds=step_s * (rows[-1] + 1 - row)) for row in rows]
    except OverflowError:
        raise InputError.of("", "--step puts the first row too far in the past") from None


def _in_files(paths: tuple[Path, ...], fault: Fault) -> Fault:
    is_named = any(path.name in str(fault) for path in paths)
    return fault if is_named else Fault(name_of(paths), str(fault))


def _note(path: Path | str, notes: list[str]) -> None:
    for note in notes:
        print(printable(f"gridpab send: {path}: {note}"), file=sys.stderr)
