"""The inputs of a trial with faults, and how a service that was given them ends."""

import itertools
import random
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from gridpab.area.settings import Settings, name_of
from gridpab.messages import codec
from gridpab.messages.alert import Alert
from gridpab.messages.rejection import Rejection
from gridpab.runtime.service import Service
from gridpab.runtime.store import Store
from gridpab.runtime.transport import Delivery, LocalTransport
from testkit.streams import NETWORK, points, scan, with_reserves

WINDOW = 60
_LONG_S = 86_400
# With these, no alert depends on how long anything takes.
_SETTINGS = {
    "window": WINDOW,
    "share_threshold": 1,
    "risk_threshold": 1,
    "stale_telemetry_s": _LONG_S,
    "stale_base_point_s": _LONG_S,
    "hold_s": _LONG_S,
}
FLAGS = [word for name, value in _SETTINGS.items() for word in (f"--{name_of(name)}", value)]


def stream(seed):
    """Endless (kind, body): intervals of rows and of scans in turn, each with two look-aheads.

    Among them are corrections, late points, late and revised base points, and bad input. That makes
    it unforgiving: to apply a part twice, or out of order, changes the alerts.
    """
    chance = random.Random(seed)

    def error():
        return round(chance.gauss(0, 18), 3)

    def row(second):
        return points({second: (error(), error())})

    def some_outputs(second):
        plants = chance.choice((["W1"], ["W2"], ["W1", "W2"]))
        return scan(second, **{plant: max(0, 60 + error()) for plant in plants})

    def interval(start_s, point):
        is_dispatch_late = start_s and chance.random() < 0.2
        if is_dispatch_late:
            yield point(start_s)
        yield with_reserves(chance.uniform(15, 40), 40, start_s)
        for ahead_s in (300, 600):
            yield with_reserves(chance.uniform(15, 40), 40, start_s + ahead_s, advisory=True)
        for second in range(start_s + 10, start_s + 300, 20):
            yield point(second)
            draw = chance.random()
            if draw < 0.3:
                yield point(second)
            elif draw < 0.4:
                yield point(second - 30)
            elif draw < 0.45:
                yield with_reserves(chance.uniform(5, 40), 30, start_s)
            elif draw < 0.5:
                yield f"not a message {second}".encode()

    yield "network", codec.encode(NETWORK)
    for start_s, point in zip(itertools.count(0, 300), itertools.cycle((row, some_outputs))):
        for each in interval(start_s, point):
            is_bad = isinstance(each, bytes)
            yield ("odps", each) if is_bad else (codec.kind_of(each), codec.encode(each))


@dataclass
class Ending:
    """Outputs are in the order in which each first came. `alerts` has their sequence numbers."""

    window: dict
    last_set: tuple
    alerts: list
    rejections: list
    intervals_answered: set

    @classmethod
    def of(cls, state_dir, area, outputs):
        store = Store(state_dir, area)
        saved = store.load()
        store.close()
        assert not saved.outbox
        first_of_each = list({each.id: each for each in outputs}.values())
        sets = [each for each in first_of_each if codec.kind_of(each) == "boundaries"]
        last = max(sets, key=lambda each: (each.interval_start, each.revision))
        boundaries = sorted((each.id, round(each.limit_mw, 5)) for each in last.boundaries)
        return cls(
            window=saved.changes.rows,
            last_set=(last.interval_start, last.odps, boundaries),
            alerts=[_event(each) for each in first_of_each if isinstance(each, Alert)],
            rejections=[each.id for each in first_of_each if isinstance(each, Rejection)],
            intervals_answered={each.interval_start for each in sets},
        )


def _event(alert):
    violation_mw = alert.violation_mw and round(alert.violation_mw, 5)
    what = alert.kind, alert.state, violation_mw, alert.boundary and alert.boundary.id
    return alert.sequence, alert.id, alert.episode, alert.observed_at, *what


def undisturbed(area, inputs):
    transport = LocalTransport(area)
    with tempfile.TemporaryDirectory() as directory:
        with Service(Settings(area=area, **_SETTINGS), transport, Path(directory)) as service:
            for count, (kind, body) in enumerate(inputs):
                transport.deliver(Delivery(f"in.{area}.{kind}", body, time.time()))
                if count % 1000 == 0:
                    service.settle(600)
            service.settle(600)
        return Ending.of(Path(directory), area, transport.receive())
