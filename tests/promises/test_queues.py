"""RabbitMQ refuses to declare a queue again with other arguments, so these can never change."""

import json

import msgpack
import pytest

from gridpab.cli.main import main
from testkit.promises import scenes
from testkit.promises.surfaces import released
from testkit.serving import PlainClient


@pytest.fixture
def topology(area):
    return json.loads(json.dumps(released("topology")).replace("AREA", area))


def declare(channel, topology, **options):
    for exchange in topology["exchanges"]:
        channel.exchange_declare(**exchange, **options)
    for queue in topology["queues"]:
        channel.queue_declare(**queue, **options)


def test_the_service_declares_and_binds_what_was_released(serve, amqp_url, area, topology):
    serve()
    with PlainClient(amqp_url, area, subscribe=False) as client:
        declare(client.channel, topology, passive=True)
        declare(client.channel, topology)
        client.send("any.kind", b"refused")
        assert client.take(f"gridpab.{area}.main.dead")[1] == b"refused"
        rejection = msgpack.unpackb(client.take(f"gridpab.{area}.main.unrouted")[1])
        assert rejection["routing_key"] == f"in.{area}.any.kind"


def test_what_waits_in_released_queues_is_consumed_or_kept(
    serve, client, amqp_url, area, topology, capsys
):
    declare(client.channel, topology)
    for binding in topology["bindings"]:
        client.channel.queue_bind(**binding)
    kept = [f"gridpab.{area}.main.{role}" for role in ("dead", "unrouted")]
    for name in kept:
        client.channel.basic_publish(name, "", b"from before")
    client.send("network", scenes.NETWORK)
    client.send("base_point", scenes.base_point())
    client.send("odps", scenes.points({10: scenes.OVERLOAD}))
    service = serve()
    assert client.expect("alert", kind="outside_region")["violation_mw"] == pytest.approx(4)
    flags = "--amqp-url", amqp_url, "--area", area, "--http", f"127.0.0.1:{service.port}"
    assert main(["refused", *flags]) == 0
    assert "1 refused input" in capsys.readouterr().err
    assert [client.take(name)[1] for name in kept] == [b"from before"] * 2
