"""Live points pass slow inputs, and no input can keep the service down."""

import sys
import threading

import pytest

from gridpab.area.settings import Settings
from gridpab.messages import codec
from gridpab.runtime import service
from gridpab.runtime.broker.amqp import AmqpTransport
from gridpab.runtime.broker.connection import Broker
from gridpab.runtime.service import Service
from gridpab.runtime.transport import LocalTransport
from gridpab.solver.checker import Checkers
from testkit.in_process import InlineWorkers
from testkit.rabbit import wait_for
from testkit.serving import delete_queues
from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    SHORTFALL,
    base_point,
    points,
    scan,
    with_reserves,
)

# Long enough to be readied in the background.
LONG_LIST = [{"id": f"{number:0200}", "branches": ["c"]} for number in range(200)]
RELAXED = [{"branch": "a", "emergency_rating_mw": 999}]
LARGE = {"contingencies": LONG_LIST, "ratings": RELAXED}


@pytest.fixture
def gate(monkeypatch):
    """Large base points are not ready until it is set."""
    opened, sound = threading.Event(), Checkers.of

    def of(self, given):
        assert not given.contingencies or opened.wait(60)
        return sound(self, given)

    monkeypatch.setattr(Checkers, "of", of)
    monkeypatch.setattr(service, "DRAIN_S", 0.1)
    yield opened
    opened.set()


class Running:
    def __init__(self, directory, **settings):
        self.transport, self.events = LocalTransport("north"), []
        settings = Settings(area="north", refresh_s=0, **settings)
        workers = InlineWorkers()
        self.service = Service(
            settings, self.transport, directory, network=NETWORK, workers=workers
        )

    def send(self, *messages):
        for message in messages:
            self.transport.send(message)

    def expect(self, *wanted):
        def have_come():
            alerts = [each for each in self.transport.receive() if codec.kind_of(each) == "alert"]
            self.events += [(each.kind, each.state) for each in alerts]
            return [each for each in self.events if each[0] == wanted[0][0]] == list(wanted)

        wait_for(have_come, lambda: f"{wanted}; got {self.events}")

    def wait_state(self, state, reason=""):
        def is_shown():
            shown = self.service.status().standing
            return shown.state == state and reason in " ".join(shown.reasons)

        wait_for(is_shown, lambda: f"{state}; got {self.service.status().standing}")


@pytest.fixture
def running(tmp_path, gate):
    started = Running(tmp_path)
    with started.service:
        started.send(BASE_POINT, scan(0, W1=60, W2=60))
        started.service.settle()
        yield started
        gate.set()


RAISED, CLEARED = ("outside_region", "raised"), ("outside_region", "cleared")


def test_scans_pass_base_points_for_later(running, gate):
    running.send(base_point(300, **LARGE), base_point(600), scan(2, W1=96), scan(4, W1=60))
    running.expect(RAISED, CLEARED)
    running.wait_state("inside")
    assert len(running.service.status().intervals) == 1
    gate.set()
    running.service.settle()
    assert len(running.service.status().intervals) == 3


def test_while_a_revision_is_prepared_a_scan_can_raise_but_nothing_is_inside(running, gate):
    running.send(base_point(revision=1, **LARGE))
    running.wait_state("unknown", "still being prepared")
    running.send(scan(2, W1=96), scan(4, W1=60))
    running.expect(("stale_base_point", "raised"))
    running.expect(RAISED)
    gate.set()
    running.expect(RAISED, CLEARED)
    running.wait_state("inside")


def test_a_scan_that_passed_a_revision_is_judged_again_by_it(running, gate):
    running.send(with_reserves(5, 5, revision=1, **LARGE), scan(2, W1=50), scan(20, W1=60))
    wait_for(lambda: running.service.status().intervals[0].live_points == 3, "the scans")
    gate.set()
    running.expect(RAISED, CLEARED)


def test_a_revision_stays_expected_while_the_input_before_it_takes_its_turn(running, gate):
    running.send(base_point(300, **LARGE), with_reserves(5, 5, revision=1), scan(2, W1=50))
    running.send(base_point(600), base_point(900), scan(20, W1=51))
    running.expect(("stale_base_point", "raised"))
    gate.set()
    running.expect(("stale_base_point", "raised"), ("stale_base_point", "cleared"))
    assert running.events[1:] == [
        RAISED,
        ("outside_region", "updated"),
        ("stale_base_point", "cleared"),
    ]


def test_a_scan_waits_for_the_only_base_point_of_its_time(running, gate, monkeypatch):
    running.send(base_point(300, **LARGE), scan(300, W1=96, W2=60))
    running.wait_state("unknown", "still being prepared")
    assert running.service.is_judging()
    with monkeypatch.context() as patch:
        patch.setattr(service, "LONGEST_STALL_S", 0.3)
        wait_for(lambda: not running.service.is_judging(), "the probe to fail")
    gate.set()
    running.expect(RAISED)


def test_the_probe_fails_when_no_point_can_arrive(running, monkeypatch):
    monkeypatch.setattr(service, "LONGEST_STALL_S", 0.3)
    running.transport.link.consuming = False
    wait_for(lambda: not running.service.is_judging(), "the probe to fail")


def test_a_long_history_arrives_whole_around_a_scan(running):
    rows = {-300 * number: SHORTFALL if number % 10 else INSIDE for number in range(1, 3001)}
    running.send(points(rows, history=True), scan(2, W1=96))
    running.expect(RAISED)
    running.service.settle()
    counts = running.service.status().boundary_set.odps
    assert (counts.total, counts.outside) == (3001, 2700)


def test_a_stored_large_base_point_is_prepared_again_after_a_restart(tmp_path, gate):
    gate.set()
    with (first := Running(tmp_path)).service:
        first.send(base_point(**LARGE), scan(0, W1=60, W2=60))
        first.service.settle()
    gate.clear()
    with (second := Running(tmp_path)).service:
        second.wait_state("unknown", "still being prepared")
        gate.set()
        second.wait_state("inside")


def test_a_base_point_over_the_memory_budget_is_refused_with_the_reason(tmp_path):
    started = Running(tmp_path, memory_budget_mb=1.005)
    with started.service:
        started.send(BASE_POINT, base_point(revision=1, **LARGE))
        started.service.settle()
    (rejection,) = [
        each for each in started.transport.receive() if codec.kind_of(each) == "rejection"
    ]
    assert rejection.faults[0].field == "contingencies"
    assert "--memory-budget" in rejection.faults[0].reason


def test_an_input_that_was_passed_is_not_acknowledged(amqp_url, client, tmp_path, gate):
    def start():
        transport = AmqpTransport(Broker(url=amqp_url), client.area)
        settings = Settings(area=client.area)
        return Service(settings, transport, tmp_path, network=NETWORK, workers=InlineWorkers())

    with start() as first:
        first.wait_ready(60)
        client.send("base_point", BASE_POINT)
        client.send("base_point", base_point(300, **LARGE))
        for second, row in enumerate((OVERLOAD, INSIDE)):
            client.send("odps", points({second: row}))
        client.expect("alert", state="cleared")
        first.stop()
        first.wait()
        gate.set()
    with start():
        client.expect("boundaries", interval_start="2026-07-05T14:05:00Z")
    delete_queues(amqp_url, client.area)
    assert len({each["id"] for each in client.outputs("alert")}) == 2


DEADLY_SERVICE = """
import os, sys
from gridpab.cli.main import main
from gridpab.solver.checker import Checkers

def of(self, base_point, sound=Checkers.of):
    return os._exit(9) if base_point.revision == 13 else sound(self, base_point)

Checkers.of = of
sys.exit(main())
"""


def test_an_input_that_kills_the_service_twice_is_set_aside(serve, client):
    served = serve(command=(sys.executable, "-c", DEADLY_SERVICE))
    client.send("network", NETWORK)
    client.send("base_point", BASE_POINT)
    client.expect("boundaries")
    client.send("base_point", base_point(revision=13, **LARGE), message_id="deadly")
    assert served.wait() == 9
    assert served.start(ready=False).wait() == 9
    client.send("telemetry", scan(1, W1=96, W2=60))
    served.start()
    assert "'deadly'" in client.expect("alert", kind="input_set_aside")["summary"]
    client.expect("alert", kind="stale_base_point")
    client.expect("alert", kind="outside_region")
    assert client.take(f"gridpab.{client.area}.main.dead")[2].message_id == "deadly"
    client.send("base_point", base_point(revision=14))
    client.expect("alert", kind="input_set_aside", state="cleared")
