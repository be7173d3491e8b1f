"""`gridpab demo`: replays hours of RTS-GMLC through the service, or feeds one that is running."""

import argparse
import math
import signal
import threading
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.text import Text

from gridpab.cli.replay_flags import add_extras_flag
from gridpab.cli.settings import BrokerSettings, add_flags, read
from gridpab.errors import InputError, SolveError
from gridpab.messages.alert import Alert
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.codec import OutputType
from gridpab.messages.odps import tabulate
from gridpab.messages.rejection import Rejection
from gridpab.replay import rts_gmlc
from gridpab.replay.demo import Played, private_area, staged
from gridpab.replay.feed import DEMO_START, WINDOW_POINTS, Feed, feed_service
from gridpab.replay.hindsight import hindsight
from gridpab.replay.progress import with_progress
from gridpab.runtime import logs
from gridpab.solver.solver import Solver
from gridpab.views.feed import describe
from gridpab.views.plot import check_picture_path, plot_region
from gridpab.views.printable import printable
from gridpab.views.terminal import print_boundary_set

_AREA = "demo"
_DEFAULT_HOURS = 6


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--start", type=_time, default=DEMO_START, metavar="TIME", help="such as 2020-07-02T00:00")
    add("--hours", type=float, metavar="N", help=f"default {_DEFAULT_HOURS}; with --feed, no end")
    add("--plot", type=Path, default=Path("gridpab-demo.png"), metavar="FILE", help="%(default)s")
    add("--feed", action="store_true", help="only send the inputs, to a service that is running")
    add("--pace", type=float, default=10, metavar="SECONDS", help="per interval, with --feed (10)")
    add_extras_flag(parser)
    # GRIDPAB_AREA names a real area, whose network the demo would replace: redefine the flag.
    parser.conflict_handler = "resolve"
    add_flags(parser, "broker", BrokerSettings)
    parser.add_argument_group("area").add_argument(
        "--area", default=_AREA, metavar="NAME", help="default %(default)s; ignores GRIDPAB_AREA"
    )


def run(arguments: argparse.Namespace) -> int:
    hours = arguments.hours
    if hours is not None and not 0 < hours <= 24 * 366:
        raise InputError.of("--hours", "must be above 0 and at most a year")
    if not 0 <= arguments.pace <= 3600:
        raise InputError.of("--pace", "must be from 0 to 3600 seconds")
    intervals = math.ceil((hours or _DEFAULT_HOURS) * rts_gmlc.STEPS_PER_HOUR)
    if arguments.feed:
        return _feed(arguments, intervals if hours else None)

    started = time.monotonic()
    logs.configure("error", "text")
    check_picture_path(arguments.plot)
    link = read(BrokerSettings, arguments)
    broker = link.broker() if link.amqp_url or link.amqp_url_file else None
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = console.width if console.is_terminal else 120
    feed = Feed(arguments.start, extras=arguments.extras)
    scheduler = feed.scheduler
    way = f"through RabbitMQ at {broker.address}" if broker else "in this process, with no broker"
    console.print(
        f"Replaying {intervals} five-minute intervals from {arguments.start:%Y-%m-%d %H:%M} UTC, "
        f"{way}.\n{len(scheduler.network.buses)} buses and {len(scheduler.wind.plant_ids)} wind "
        f"plants. The forecast is the output {rts_gmlc.LEAD_MIN} minutes earlier, and the window "
        f"the {WINDOW_POINTS:,} points before.{scheduler.about_extras}\n{rts_gmlc.CREDIT}\n"
    )
    played, is_outside = [], False
    with (
        staged(private_area(arguments.area), broker) as stage,
        closing(with_progress(stage.play(feed, intervals), intervals, console)) as progress,
    ):
        for each in progress:
            played.append(each)
            for output in each.outputs:
                if isinstance(output, Alert) and output.kind == "outside_region":
                    is_outside = output.state != "cleared"
                if _is_worth_printing(output, is_outside):
                    console.print(describe(output), soft_wrap=True)
    _conclude(console, feed, played, arguments.plot)
    console.print(f"Took {time.monotonic() - started:.0f} s. The picture is {arguments.plot}")
    return int(any(isinstance(output, Rejection) for each in played for output in each.outputs))


def _is_worth_printing(output: OutputType, is_outside: bool) -> bool:
    """A warning is news only when it is raised ahead of a violation."""
    if isinstance(output, Alert) and output.kind == "at_risk":
        return output.state == "raised" and not is_outside
    return not isinstance(output, BoundarySet)


def _conclude(console: Console, feed: Feed, played: list[Played], picture: Path) -> None:
    """Shows the interval with the most kinds of boundary, one with a violation if possible."""
    outputs = [output for each in played for output in each.outputs]
    sets = [output for output in outputs if isinstance(output, BoundarySet)]
    latest = {each.interval_start: each for each in sets}
    if lacking := {each.base_point.interval_start for each in played} - latest.keys():
        raise SolveError(f"the interval at {min(lacking):%H:%M} got no set; see the alerts above")
    alerts = [o for o in outputs if isinstance(o, Alert) and o.kind == "outside_region"]
    violated = {alert.interval_start for alert in alerts if alert.state != "cleared"}

    def interest(number: int) -> tuple[bool, int, int]:
        start = played[number].base_point.interval_start
        boundaries = latest[start].boundaries
        return start in violated, len({b.id.split("-")[0] for b in boundaries}), -len(boundaries)

    number = max(range(len(played)), key=interest)
    base_point, actual_mw = played[number].base_point, played[number].scan.actual_mw
    found = latest[base_point.interval_start]
    live_mw = np.subtract([[actual_mw[name] for name in found.plants]], found.forecasts_mw or 0)
    console.print(Text("\nThe set published for the interval in the picture:", "bold"))
    print_boundary_set(console, found)

    # A set does not carry its points, so their verdicts come from a solve of the same window.
    network, history = feed.opening(number)
    window_mw = np.vstack([tabulate(history).values_mw, live_mw])
    window_mw, solver = window_mw[-WINDOW_POINTS:], Solver(network)
    is_live = np.arange(len(window_mw)) == len(window_mw) - 1
    result = solver.solve(base_point, window_mw, live=is_live)
    result = replace(result, boundary_set=found)
    title = f"RTS-GMLC (NREL), {base_point.interval_start:%Y-%m-%d %H:%M} UTC"
    plot_region(solver, base_point, result, picture, title, live_mw)

    for line in hindsight(solver, played):
        console.print(Text(printable(line)), soft_wrap=True)

    states = Counter(alert.state for alert in alerts)
    solve_ms = 1000 * np.median([each.timing.solve_s for each in sets])
    console.print(
        f"\n{len(sets)} sets published, at a median of {solve_ms:.0f} ms a solve. "
        f"outside_region alerts: {states['raised']} raised, {states['cleared']} cleared."
    )


def _feed(arguments: argparse.Namespace, intervals: int | None) -> int:
    broker, stop = read(BrokerSettings, arguments).broker(), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    # Stamped from now, so that a feed which is started again is not taken for a duplicate.
    now = datetime.now(UTC).replace(microsecond=0)
    stamped_from = now.replace(minute=now.minute // 5 * 5, second=0)
    feed = Feed(arguments.start, stamped_from, arguments.extras)
    print(rts_gmlc.CREDIT, flush=True)
    refused = feed_service(
        feed,
        broker,
        arguments.area,
        pace_s=arguments.pace,
        intervals=intervals,
        stop=stop,
        say=lambda line: print(line, flush=True),
    )
    return int(refused > 0)


def _time(text: str) -> datetime:
    try:
        given = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("must be a time such as 2020-07-02T00:00") from None
    given = given.astimezone(UTC) if given.tzinfo else given.replace(tzinfo=UTC)
    if not datetime(2020, 1, 2, tzinfo=UTC) <= given < datetime(2021, 1, 1, tzinfo=UTC):
        raise argparse.ArgumentTypeError("must be from 2 January to 31 December 2020")
    return given
