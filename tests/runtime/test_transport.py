"""No message stops an area, and inputs keep their order when the service leaves its queue."""

import json
import queue
import struct
from contextlib import closing

import msgpack
import pika
import pytest

from gridpab.messages.claims import BasePointClaim, claim_of
from gridpab.runtime.broker import consumer, publisher
from gridpab.runtime.broker.amqp import PREFETCH, AmqpTransport
from gridpab.runtime.broker.connection import Broker
from gridpab.runtime.transport import Letter
from testkit.in_process import served
from testkit.rabbit import wait_for
from testkit.relay import Relay
from testkit.serving import PlainClient
from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, points

BASIC_CANCEL = struct.pack(">HH", 60, 30)


class NestedHeaders(pika.BasicProperties):
    """Deeper than pika reads or writes."""

    def encode(self):
        table = bytes(4)
        for _ in range(100):
            table = struct.pack(">I", len(table) + 3) + b"\x01aF" + table
        return [b"\x20\x00", table]


def started(url, area):
    transport, posted = AmqpTransport(Broker(url=url), area), queue.SimpleQueue()
    transport.start(posted.put)
    wait_for(lambda: transport.link.consuming and transport.link.publishing, "both connections")
    return transport, lambda: posted.get(timeout=60)


def test_what_pika_cannot_take_is_refused_and_the_next_input_is_judged(rabbit, area, tmp_path):
    padding = {"meta": {"x": "x" * 65 * 2**20}}
    body = msgpack.packb(padding | BASE_POINT.model_dump(mode="json", exclude_defaults=True))
    with (
        PlainClient(rabbit.url, area) as client,
        served(rabbit.url, area, tmp_path) as (_, transport),
    ):
        client.send("network", NETWORK)
        client.send("base_point", BASE_POINT)
        client.channel.basic_publish("gridpab", f"in.{area}.odps", b"\x80", NestedHeaders())
        client.send("base_point", body, message_id="huge")
        client.send("odps", points({10: OVERLOAD}))
        client.expect("alert", kind="outside_region")
        (fault,) = client.expect("rejection", message_id="huge")["faults"]
        assert fault["reason"] == f"the body has {len(body)} bytes; the limit is 16777216"
        # Its interval lies beyond the part that is read.
        assert "14:00" in client.expect("alert", kind="stale_base_point")["summary"]
        (fault,) = client.expect("rejection", message_id=None)["faults"]
        assert "AMQP properties" in fault["reason"]

        def set_aside():
            return client.channel.queue_declare(transport.topology.dead, True).method.message_count

        wait_for(lambda: set_aside() == 2, "both among the dead letters")
        assert not transport.link.reconnects.total()


@pytest.mark.parametrize("content_type", [None, "application/json"])
def test_the_start_of_a_body_still_names_its_interval(content_type):
    fields = {"revision": 3, "interval_start": "1970-01-01T00:00:01Z", "units": [{"id": "G"}] * 99}
    body = json.dumps(fields).encode() if content_type else msgpack.packb(fields)
    claim = claim_of("base_point", body[:100], content_type, is_cut=True)
    assert claim == BasePointClaim(1_000_000, None, 3)


def test_large_inputs_are_taken_a_few_at_a_time_and_in_order(amqp_url, client, monkeypatch):
    monkeypatch.setattr(consumer, "MOST_HELD_BYTES", 5000)
    bodies = [bytes([number]) * 1000 for number in range(14)]
    transport, take = started(amqp_url, client.area)
    with closing(transport):
        for body in bodies:
            client.send("odps", body)
        for start in (0, 5, 10):
            held = [take() for _ in bodies[start : start + 5]]
            assert [each.body for each in held] == bodies[start : start + 5]
            assert {each.session for each in held} == {start // 5}
            transport.settle([(each, True) for each in held])
    transport.delete_queues()
    assert not transport.link.reconnects.total()


def test_a_service_that_stops_gives_the_rest_back_in_order_and_cancels_nothing(rabbit, area):
    bodies, wire = [b"%d" % number for number in range(PREFETCH + 44)], []
    relay = Relay(rabbit.port, lambda data: wire.append(data) or data)
    with closing(relay), PlainClient(rabbit.url, area, subscribe=False) as client:
        transport, take = started(relay.url_for(rabbit.url), area)
        with closing(transport):
            for body in bodies:
                client.send("odps", body)
            held = [take() for _ in range(PREFETCH)]
            transport.stop_consuming()
            wait_for(lambda: not transport.link.consuming, "it to stop taking")
            # That makes the broker deliver more.
            transport.settle([(each, True) for each in held[:30]])
        successor, take = started(rabbit.url, area)
        with closing(successor):
            again = [take() for _ in range(PREFETCH)]
        successor.delete_queues()
    assert [each.body for each in again] == bodies[30 : 30 + PREFETCH]
    assert not any(BASIC_CANCEL in piece for piece in wire)


def letters(area, *bodies):
    key = f"out.{area}.alert"
    return [Letter(n, key, msgpack.packb(b), str(n), None, 0, None) for n, b in enumerate(bodies)]


def test_an_output_too_large_for_the_broker_does_not_hold_up_the_next(rabbit, area):
    limit = "application:set_env(rabbit, max_message_size, {})."
    with PlainClient(rabbit.url, area) as client:
        rabbit.control("eval", limit.format(1000))
        try:
            transport, _ = started(rabbit.url, area)
        finally:
            # A channel keeps the limit that it was opened with.
            rabbit.control("eval", limit.format(128 * 2**20))
        with closing(transport):
            transport.publish(letters(area, {"n": 1}, {"n": "x" * 2000}, {"n": 3}))
            client.expect("alert", n=3)
        transport.delete_queues()
    assert {each["n"] for each in client.outputs("alert")} == {1, 3}
    assert (transport.link.dropped, transport.link.reconnects.total()) == (1, 0)


def test_nothing_passes_the_first_output_while_a_queue_refuses_it(amqp_url, client, monkeypatch):
    monkeypatch.setattr(publisher, "RETRY_S", 0.3)
    full = {"x-max-length": 0, "x-overflow": "reject-publish"}
    name = client.channel.queue_declare("", exclusive=True, arguments=full).method.queue
    client.channel.queue_bind(name, "gridpab", f"out.{client.area}.*")
    transport, _ = started(amqp_url, client.area)
    with closing(transport):
        transport.publish(letters(client.area, {"n": 1}, {"n": 2}))
        client.expect("alert", n=2)
    transport.delete_queues()
    assert [each["n"] for each in client.outputs("alert")][:5] == [1, 1, 1, 1, 2]
