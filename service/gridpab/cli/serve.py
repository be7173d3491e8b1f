"""`gridpab serve`: wires the broker, the store, the workers and HTTP around one area."""

import argparse
import gc
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import structlog

from gridpab.area.settings import Settings, SettingsGroup, setting
from gridpab.cli.settings import BrokerSettings, add_flags, read
from gridpab.errors import InputError
from gridpab.files.networks import read_network
from gridpab.grid.ac.power_flow import newton_method
from gridpab.kernels import library
from gridpab.messages.network import warnings_of
from gridpab.runtime import logs
from gridpab.runtime.broker.amqp import AmqpTransport
from gridpab.runtime.broker.queues import DEFAULT_INSTANCE
from gridpab.runtime.http import DEFAULT_ADDRESS, HttpServer, parse_address
from gridpab.runtime.service import Service
from gridpab.runtime.workers.cluster import DaskWorkers
from gridpab.runtime.workers.solving import LocalWorkers, Workers
from gridpab.solver.types import Options
from gridpab.views.status import PAGES

_OPTIONS = Settings(area="").options
# An alert passes through several threads, and each waits this long for a busy one to let go.
_THREAD_SWITCH_S = 0.001

log = structlog.get_logger()


class ServiceSettings(SettingsGroup):
    state_dir: Path = setting(..., "DIR", "where state is kept")
    network: Path | None = setting(None, "FILE", "a network file to start with")
    instance: str = setting(DEFAULT_INSTANCE, "NAME", "names the queues; a standby needs its own")
    http: str = setting(DEFAULT_ADDRESS, "HOST:PORT", "where to serve metrics, probes and status")
    log_level: logs.Level = setting("info", "debug|info|warning|error", "the least that is logged")
    log_format: logs.Format = setting("json", "json|text", "of the log on standard error")
    workers: int = setting(2, "N", "worker processes", ge=1, le=256)
    dask_scheduler: str | None = setting(None, "ADDRESS", "solve on this Dask cluster")


class SolveSettings(SettingsGroup):
    """Each field is passed to the field of `Options` that has its name, and is checked there."""

    method: str = setting(_OPTIONS.method, "facets|milp|full", "how boundaries are found")
    parts: int = setting(_OPTIONS.parts, "M", "split method milp into this many parts")
    deadline_s: float = setting(_OPTIONS.deadline_s, "SECONDS", "for each solve")
    dne: bool = setting(_OPTIONS.dne, "true|false", "add do-not-exceed limits")
    risk: bool = setting(_OPTIONS.risk, "true|false", "forecast the risk of each interval")
    ac: bool = setting(False, "true|false", "use AC flows and MVA ratings")


def configure(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, "broker", BrokerSettings)
    add_flags(parser, "service", ServiceSettings)
    add_flags(parser, "solves", SolveSettings)
    add_flags(parser, "points and alerts", Settings)


def run(arguments: argparse.Namespace) -> int:
    link, process = read(BrokerSettings, arguments), read(ServiceSettings, arguments)
    options = Options(**dict(read(SolveSettings, arguments)))
    settings = read(Settings, arguments, area=link.area, options=options)
    if settings.plan_risk is not None and not options.risk:
        raise InputError.of("plan-risk", "needs the risk, which --risk false turns off")
    library.load()  # Else the service would turn ready, and then fail every check.
    if options.ac:
        newton_method()  # Its import would hold up the first alert, or fail every base point.
    transport = AmqpTransport(link.broker(), link.area, process.instance)
    address = parse_address(process.http)
    logs.configure(process.log_level, process.log_format)
    sys.setswitchinterval(_THREAD_SWITCH_S)
    # Until the service runs there is nothing to drain.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        workers = _workers(process, stack)
        network = read_network(process.network) if process.network else None
        for warning in warnings_of(network) if network else ():
            log.warning("doubtful network", warning=warning)
        service = Service(settings, transport, process.state_dir, network=network, workers=workers)
        server = stack.enter_context(HttpServer(address, PAGES))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: service.stop())
        # Else each full collection would read all that was imported, and hold an alert up.
        gc.freeze()
        with service:
            server.start(service)
            service.wait()
    log.info("stopped")
    return 1 if service.failure else 0


def _workers(process: ServiceSettings, stack: ExitStack) -> Workers:
    local = LocalWorkers(process.workers, warm=not process.dask_scheduler)
    stack.callback(local.close)
    return DaskWorkers(process.dask_scheduler, local) if process.dask_scheduler else local
