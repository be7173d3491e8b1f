"""`gridpab serve`: wires the broker, the store, the workers and HTTP around one area."""

import argparse
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import structlog

from gridpab.area.settings import Settings
from gridpab.cli.settings import add_broker_settings, add_setting, broker_from, yes_or_no
from gridpab.errors import InputError
from gridpab.files.networks import read_network
from gridpab.runtime import logs
from gridpab.runtime.broker.amqp import AmqpTransport
from gridpab.runtime.broker.queues import DEFAULT_INSTANCE
from gridpab.runtime.http import HttpServer, parse_address
from gridpab.runtime.service import Service
from gridpab.runtime.workers.cluster import DaskWorkers
from gridpab.runtime.workers.solving import LocalWorkers, Workers
from gridpab.solver.types import Options
from gridpab.views.status import PAGES

_DEFAULT = Settings(area="default")
_MOST_WORKERS = 256
# An alert passes through several threads, and each waits this long for a busy one to let go.
_THREAD_SWITCH_S = 0.001

log = structlog.get_logger()


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_settings(parser)
    group = parser.add_argument_group("service")
    add_setting(
        group, "--state-dir", "where state is kept", metavar="DIR", type=Path, required=True
    )
    add_setting(group, "--network", "a network file to start with", metavar="FILE", type=Path)
    for flag, metavar, default, summary in (
        ("--instance", "NAME", DEFAULT_INSTANCE, "names the queues; a standby needs its own"),
        ("--http", "HOST:PORT", "127.0.0.1:8080", "where to serve metrics, probes and status"),
        ("--log-level", "|".join(logs.LEVELS), "info", "the least that is logged"),
        ("--log-format", "|".join(logs.FORMATS), "json", "of the log on standard error"),
    ):
        add_setting(group, flag, summary, metavar=metavar, default=default)

    group = parser.add_argument_group("solves")
    for flag, metavar, kind, value, summary in (
        ("--window", "N", int, _DEFAULT.window, "how many of the latest points to keep"),
        ("--method", "facets|milp|full", str, "facets", "how boundaries are found"),
        ("--parts", "M", int, 1, "split method milp into this many parts"),
        ("--deadline", "SECONDS", float, _DEFAULT.options.deadline_s, "for each solve"),
        ("--mismatch-limit", "SHARE", float, _DEFAULT.mismatch_limit, "of load, in a base point"),
        ("--refresh", "SECONDS", float, _DEFAULT.refresh_s, "least time between re-solves"),
        ("--workers", "N", int, 2, "worker processes"),
        ("--dask-scheduler", "ADDRESS", str, None, "solve on this Dask cluster"),
    ):
        add_setting(group, flag, summary, metavar=metavar, type=kind, default=value)
    switch = {"nargs": "?", "const": True, "default": False, "type": yes_or_no}
    add_setting(group, "--dne", "add do-not-exceed limits", metavar="true|false", **switch)

    group = parser.add_argument_group("alerts")
    for flag, metavar, number, summary in (
        ("--deadband", "MW", _DEFAULT.deadband_mw, "how far inside a point must be to clear"),
        ("--on-delay", "SECONDS", _DEFAULT.on_delay_s, "time outside before raising"),
        ("--off-delay", "SECONDS", _DEFAULT.off_delay_s, "time inside before clearing"),
        ("--share-threshold", "SHARE", _DEFAULT.share_threshold, "of the window outside"),
        ("--stale-telemetry", "SECONDS", None, "without a new point (default two intervals)"),
        ("--stale-base-point", "SECONDS", _DEFAULT.stale_base_point_s, "past the last interval"),
    ):
        add_setting(group, flag, summary, metavar=metavar, type=float, default=number)


def run(arguments: argparse.Namespace) -> int:
    settings = _settings(arguments)
    transport = AmqpTransport(broker_from(arguments), arguments.area, arguments.instance)
    address = parse_address(arguments.http)
    logs.configure(arguments.log_level, arguments.log_format)
    sys.setswitchinterval(_THREAD_SWITCH_S)
    # Until the service runs there is nothing to drain.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        workers = _workers(arguments, stack)
        network = read_network(arguments.network) if arguments.network else None
        service = Service(
            settings, transport, arguments.state_dir, network=network, workers=workers
        )
        server = stack.enter_context(HttpServer(address, PAGES))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stop())
        with service:
            server.start(service)
            service.wait()
    log.info("stopped")
    return 1 if service.failure else 0


def _settings(arguments: argparse.Namespace) -> Settings:
    for flag, value, choices in (
        ("log-level", arguments.log_level, logs.LEVELS),
        ("log-format", arguments.log_format, logs.FORMATS),
    ):
        if value not in choices:
            raise InputError.of(flag, f"must be one of {', '.join(choices)}, not {value!r}")
    if not 1 <= arguments.workers <= _MOST_WORKERS:
        raise InputError.of("workers", f"must be between 1 and {_MOST_WORKERS}")
    return Settings(
        area=arguments.area,
        window=arguments.window,
        options=Options(
            method=arguments.method,
            parts=arguments.parts,
            deadline_s=arguments.deadline,
            dne=arguments.dne,
        ),
        mismatch_limit=arguments.mismatch_limit,
        deadband_mw=arguments.deadband,
        on_delay_s=arguments.on_delay,
        off_delay_s=arguments.off_delay,
        share_threshold=arguments.share_threshold,
        stale_telemetry_s=arguments.stale_telemetry,
        stale_base_point_s=arguments.stale_base_point,
        refresh_s=arguments.refresh,
    )


def _workers(arguments: argparse.Namespace, stack: ExitStack) -> Workers:
    local = LocalWorkers(arguments.workers, warm=not arguments.dask_scheduler)
    stack.callback(local.close)
    return DaskWorkers(arguments.dask_scheduler, local) if arguments.dask_scheduler else local
