"""Snapshots of a service that runs in this process, for testing the status page."""

from datetime import timedelta
from tempfile import TemporaryDirectory

import numpy as np

from gridpab.area.settings import Settings
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps
from gridpab.messages.telemetry import Telemetry
from gridpab.model.injections import injection_ids
from gridpab.runtime.service import Service
from gridpab.runtime.transport import LocalTransport
from gridpab.solver.types import Options
from testkit.grids import START, changed, triangle, unit
from testkit.in_process import InlineWorkers

STEP = timedelta(minutes=5)
HOSTILE = [
    "<script>document.title='pwned'</script><img src=x onerror=alert(1)>",
    "\"'></text></svg><h1 class=word>INSIDE</h1>{{7*7}}&amp;\u202eEDISNI\x1b[2J\n",
    "W" * 256,
]


def served(network, *messages, directory=None, dne=False, **settings):
    """The status after these messages. Each is settled and looked at before the next."""
    settings = Settings(area="north", refresh_s=0, options=Options(dne=dne), **settings)
    transport = LocalTransport("north")
    with TemporaryDirectory() as scratch:
        given = {"network": network, "workers": InlineWorkers()}
        with Service(settings, transport, directory or scratch, **given) as service:
            for message in messages:
                transport.send(message)
                service.settle()
                service.status()
            service.settle()
            return service.status()


def past(base_point, errors_mw):
    """As history that ends just before the base point."""
    times = [base_point.interval_start + at * STEP for at in range(-len(errors_mw), 0)]
    plants = injection_ids(base_point)
    return Odps(plants=plants, times=times, error_mw=errors_mw.tolist(), history=True)


def scan_at(base_point, errors_mw, second=1, **fields):
    """An error of None leaves its plant out."""
    given = zip(base_point.plants, errors_mw, strict=True)
    actual_mw = {plant.id: plant.forecast_mw + mw for plant, mw in given if mw is not None}
    time = base_point.interval_start + timedelta(seconds=second)
    return Telemetry(time=time, actual_mw=actual_mw, **fields)


def later(base_point, steps, **fields):
    return changed(base_point, interval_start=base_point.interval_start + steps * STEP, **fields)


def snapshot(network, base_point, errors_mw, live_mw, *more, **settings):
    history = [past(base_point, errors_mw)] if len(errors_mw) else []
    return served(network, *history, base_point, scan_at(base_point, live_mw), *more, **settings)


def errors(plants, points=300, spread_mw=14.0):
    return np.random.default_rng(1).normal(0, spread_mw, (points, plants))


def two_plants(live_mw=(6, 0), **settings):
    """Inside means W1 + W2 / 2 <= 30 and -30 <= W1 + W2 <= 40."""
    return snapshot(*triangle(), errors(2), live_mw, **settings)


def ring(count):
    """A ring of rated lines with plants around it, each at 10 MW."""
    buses, capacity_mw = 12, max(25, 160 / count)
    network = Network(
        buses=[{"id": bus, "load_mw": (10 * count + 300) / buses} for bus in range(buses)],
        branches=[
            {
                "id": f"line-{bus}",
                "from_bus": bus,
                "to_bus": (bus + 1) % buses,
                "reactance_pu": 0.1,
                "rating_mw": 55,
            }
            for bus in range(buses)
        ],
    )
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(f"G{bus}", bus, 100, 15, 15) for bus in (0, 4, 8)],
        plants=[
            {"id": f"W{at}", "bus": at % buses, "forecast_mw": 10, "capacity_mw": capacity_mw}
            for at in range(count)
        ],
    )
    return network, base_point


def many_plants(count, live_mw=0.0, *more, **settings):
    errors_mw = errors(count, spread_mw=30 / count**0.5)
    live_mw = np.broadcast_to(live_mw, count).tolist()
    return snapshot(*ring(count), errors_mw, live_mw, *more, **settings)


def hostile_names(live_mw=(50, 0)):
    """Hostile text in every name, with one contingency that binds and one that splits the grid."""
    first, second, third = HOSTILE
    line = {"reactance_pu": 0.1}
    network = Network(
        name=second,
        buses=[{"id": first}, {"id": second}, {"id": third, "load_mw": 220}],
        branches=[
            {"id": first, "from_bus": first, "to_bus": third, "rating_mw": 150, **line},
            {"id": second, "from_bus": second, "to_bus": third, **line},
            {"id": third, "from_bus": first, "to_bus": second, **line},
        ],
    )
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(first, third, 100, 30, 40)],
        plants=[
            {"id": second, "bus": first, "forecast_mw": 60},
            {"id": third, "bus": second, "forecast_mw": 60},
        ],
        contingencies=[
            {"id": first, "branches": [second]},
            {"id": second, "branches": [first, second]},
        ],
    )
    return snapshot(network, base_point, errors(2), live_mw, dne=True)
