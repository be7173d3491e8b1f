"""The loop itself, over the in-process transport."""

import time
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from gridpab.area.settings import Settings
from gridpab.errors import SolveError
from gridpab.messages import codec
from gridpab.runtime import logs, outbox, service
from gridpab.runtime.service import Service
from gridpab.runtime.store import Store, StoreError
from gridpab.runtime.transport import Delivery, LocalTransport
from gridpab.solver.checker import Checker
from testkit.grids import changed
from testkit.in_process import InlineWorkers
from testkit.rabbit import wait_for
from testkit.streams import BASE_POINT, INSIDE, NETWORK, OVERLOAD, base_point, points


class Recording(LocalTransport):
    """Unless it `confirms`, it takes outputs and never answers."""

    def __init__(self, *, confirms=True):
        super().__init__("north")
        self.confirms, self.settled, self.offered = confirms, [], []

    def publish(self, letters):
        self.offered += letters
        if self.confirms:
            super().publish(letters)

    def settle(self, outcomes):
        self.settled += outcomes

    def states(self):
        return [each.state for each in self.receive() if codec.kind_of(each) == "alert"]


def delivery(message, **fields):
    key = codec.routing_key("north", message)
    return Delivery(key, codec.encode(message), time.time(), **fields)


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "DRAIN_S", 0.1)

    def start(transport, workers=None, network=NETWORK, **settings):
        settings = Settings(area="north", refresh_s=0, **settings)
        workers = workers or InlineWorkers()
        return Service(settings, transport, tmp_path, network=network, workers=workers)

    return start


def test_a_live_point_does_not_wait_for_a_solve(start):
    transport = Recording()
    with start(transport, InlineWorkers(hang=True)):
        transport.send(BASE_POINT)
        wait_for(lambda: transport.settled, "the base point")
        transport.send(points({1: OVERLOAD}))
        assert wait_for(transport.states, "the alert") == ["raised"]


def test_a_worker_is_sent_a_network_once(start):
    transport, workers = Recording(), InlineWorkers()
    with start(transport, workers, changed(NETWORK, name="never seen before")) as running:
        for message in (BASE_POINT, points({1: INSIDE}), base_point(300)):
            transport.send(message)
            running.settle()
    assert (len(transport.receive()), workers.networks_sent) == (3, 1)


def test_an_unconfirmed_output_is_published_after_a_restart(start):
    deaf, transport = Recording(confirms=False), Recording()
    with start(deaf):
        deaf.send(BASE_POINT)
        deaf.send(points({1: OVERLOAD}))
        wait_for(lambda: len(deaf.settled) == 2, "both inputs")
    with start(transport) as running:
        running.settle()
    assert transport.offered[: len(deaf.offered)] == deaf.offered
    assert transport.states() == ["raised"]
    with start(again := Recording()) as running:
        running.settle()
    assert again.offered == []


def test_a_full_outbox_holds_inputs_back(start, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_LETTERS", 1)
    with start(deaf := Recording(confirms=False)) as running:
        deaf.send(BASE_POINT)
        wait_for(lambda: deaf.offered, "the set")
        deaf.send(points({1: INSIDE}))
        assert (running.is_ready(), running.status().standing.state) == (False, "unknown")
    assert len(deaf.settled) == 1


def test_nothing_is_acknowledged_or_published_before_it_is_stored(start, monkeypatch):
    def refuse(store, batch):
        raise StoreError("disk full")

    with start(transport := Recording()) as running:
        transport.send(BASE_POINT)
        running.settle()
        with monkeypatch.context() as patch:
            patch.setattr(Store, "commit", refuse)
            transport.send(points({1: OVERLOAD}))
            wait_for(lambda: not running.is_ready(), "the failure")
            assert (len(transport.settled), transport.states()) == (1, [])
            assert running.status().standing.state == "unknown"
        running.settle()
        assert (len(transport.settled), transport.states()) == (2, ["raised"])


@pytest.mark.parametrize(
    ("redelivered", "expected"),
    [((OVERLOAD, INSIDE), []), ((INSIDE,), []), ((OVERLOAD,), ["raised"])],
    ids=["both were stored", "the last was stored", "a new input that equals an old one"],
)
def test_redelivered_inputs_are_applied_only_if_they_were_not_stored(start, redelivered, expected):
    with start(first := Recording()) as running:
        for message in (BASE_POINT, points({1: OVERLOAD}), points({1: INSIDE})):
            first.deliver(delivery(message))
        running.settle()
    with start(transport := Recording()) as running:
        for row in redelivered:
            transport.deliver(delivery(points({1: row}), redelivered=True))
        running.settle()
    assert transport.states() == expected
    assert [accepted for _, accepted in transport.settled] == [True] * len(redelivered)


def test_redeliveries_that_stall_midway_are_still_known(start):
    rows = [points({1: OVERLOAD}), points({1: INSIDE})]
    with start(first := Recording()) as running:
        for message in (BASE_POINT, *rows):
            first.deliver(delivery(message))
        running.settle()
    with start(transport := Recording()) as running:
        transport.deliver(delivery(rows[0], redelivered=True))
        time.sleep(0.8)
        transport.deliver(delivery(rows[1], redelivered=True))
        running.settle()
    assert (transport.states(), len(transport.settled)) == ([], 2)


def test_what_the_broker_has_taken_back_is_not_applied(start):
    with start(transport := Recording()) as running:
        transport.deliver(replace(delivery(BASE_POINT), session=-1))
        running.settle()
    assert (transport.settled, transport.offered) == ([], [])


def test_the_log_says_which_network_is_in_force_and_why(start):
    logs.configure("info")
    said = []
    for given in (NETWORK, NETWORK, None, changed(NETWORK, name="edited")):
        with capture_logs() as events, start(transport := Recording(), network=given) as running:
            transport.send(changed(NETWORK, name="sent"))
            running.settle()
        said += [each for each in events if each["event"] == "network_in_force"]
    assert [(each["name"], each["source"], each["log_level"]) for each in said] == [
        (NETWORK.name, "file", "info"),
        ("sent", "store", "warning"),
        ("sent", "store", "info"),
        ("edited", "file", "info"),
    ]
    assert "gridpab send --network" in said[1]["reason"]


def test_the_status_says_inside_only_when_that_is_known(start, monkeypatch):
    def fail(*_):
        raise SolveError("stalled")

    with start(transport := Recording()) as running:

        def state_after(message):
            transport.send(message)
            running.settle()
            return running.status().standing.state

        assert state_after(BASE_POINT) == "unknown"
        assert state_after(points({1: INSIDE})) == "inside"
        assert state_after(points({301: OVERLOAD})) == "unknown"
        assert state_after(base_point(300)) == "outside"
        with monkeypatch.context() as patch:
            patch.setattr(Checker, "check", fail)
            assert state_after(points({302: (1, 1)})) == "unknown"
        assert state_after(points({303: INSIDE})) == "inside"
        transport.link.consuming = False
        assert running.status().standing.state == "unknown"
