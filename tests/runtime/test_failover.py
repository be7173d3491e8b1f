"""Several addresses of one broker. `test_faults.py` has the real cluster."""

import socket
from contextlib import ExitStack, closing

import pytest

from gridpab.cli.main import main
from gridpab.errors import InputError
from gridpab.runtime.broker import amqp, connection, race
from gridpab.runtime.broker.connection import Broker, BrokerError
from gridpab.runtime.broker.dialer import Dialer
from gridpab.runtime.broker.sender import Sender
from gridpab.runtime.transport import Letter
from testkit.in_process import served
from testkit.rabbit import PASSWORD, free_ports, wait_for
from testkit.relay import Relay
from testkit.serving import PlainClient
from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, base_point, points


@pytest.fixture(autouse=True)
def short_head_start(monkeypatch):
    monkeypatch.setattr(race, "HEAD_START_S", 0.2)


@pytest.mark.parametrize(
    ("given", "urls"),
    [
        ("amqp://u:p,q@a/v", ["amqp://u:p,q@a/v"]),
        ("amqp://u:p@a:1,b/v?heartbeat=9", [f"amqp://u:p@{h}/v?heartbeat=9" for h in ("a:1", "b")]),
        ("amqp://[::1]:1,[::1]:2", ["amqp://[::1]:1", "amqp://[::1]:2"]),
        ("amqp://a, amqps://u:p@b\namqp://c\n", ["amqp://a", "amqps://u:p@b", "amqp://c"]),
    ],
)
def test_addresses_are_listed_as_hosts_or_as_urls(given, urls):
    assert Broker(url=given).urls == urls


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("amqp://u:secret@a,", "must look like"),
        ("amqp://a,amqp://u:sec/ret@b", "must look like"),
        ("amqp://a/north,amqp://b/south", "same virtual host"),
    ],
)
def test_a_bad_list_is_refused_without_its_password(given, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Broker(url=given)
    assert "sec" not in str(caught.value)


def test_when_all_fail_each_is_named_with_its_cause(rabbit):
    closed = f"amqp://u:other-secret@127.0.0.1:{free_ports(1)[0]}/%2F"
    with pytest.raises(BrokerError) as caught:
        Dialer(Broker(url=f"{closed},{rabbit.url.replace(PASSWORD, 'wrong')}"), "test").connect()
    first, second = str(caught.value).split(", nor to ")
    assert first.endswith("connection refused; is RabbitMQ running there?")
    assert second.startswith(f"amqp://127.0.0.1:{rabbit.port}/%2F: the user or password")
    assert "secret" not in first


def test_a_silent_address_behind_a_name_does_not_hide_the_next(rabbit, monkeypatch):
    try:
        silent = socket.create_server(("127.0.0.2", rabbit.port))
    except OSError:
        pytest.skip("this system has one loopback address")
    resolve = socket.getaddrinfo

    def both(host, *given, **named):
        hosts = ("127.0.0.2", "127.0.0.1") if host == "localhost" else (host,)
        return [found for each in hosts for found in resolve(each, *given, **named)]

    monkeypatch.setattr(socket, "getaddrinfo", both)
    broker = Broker(url=rabbit.url.replace("127.0.0.1", "localhost") + "?stack_timeout=3600")
    with silent, Dialer(broker, "test").connect() as opened:
        assert opened.channel().is_open
        assert silent.accept()


def test_serve_send_and_watch_pass_an_address_that_never_answers(rabbit, area, tmp_path, capsys):
    (tmp_path / "network.json").write_text(NETWORK.model_dump_json())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = rabbit.url.replace("@", f"@127.0.0.1:{silent.getsockname()[1]},")
        # So that waiting for the first is no way out.
        url += "?stack_timeout=3600"
        flags = ["--amqp-url", url, "--area", area]
        with served(url, area, tmp_path) as (service, _):
            assert main(["send", *flags, "--network", str(tmp_path / "network.json")]) == 0
            assert main(["watch", *flags, "--timeout", "0.01"]) == 0
            assert service.is_ready()
    assert f"on amqp://127.0.0.1:{rabbit.port}/%2F\n" in capsys.readouterr().err


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "CONFIRM_TIMEOUT_S", 1)
    monkeypatch.setattr(amqp, "COUNT_TIMEOUT_S", 1)


def test_a_large_input_gets_through_a_link_too_slow_for_the_usual_patience(
    rabbit, area, tmp_path, impatient
):
    with closing(Relay(rabbit.port, pause_s=0.4)) as relay:
        url = relay.url_for(rabbit.url)
        with PlainClient(rabbit.url, area) as client, served(url, area, tmp_path):
            client.send("network", NETWORK)
            with Sender(Broker(url=url), area) as sender:
                sender.send(base_point(meta={"padding": "x" * 9 * 2**16}))
            client.expect("boundaries")


def test_a_node_that_answers_nothing_is_left_even_without_heartbeats(rabbit, area, impatient):
    with closing(Relay(rabbit.port)) as relay, PlainClient(rabbit.url, area) as client:
        broker = Broker(url=f"{relay.url_for(rabbit.url)}?heartbeat=0,{rabbit.url}")
        with closing(amqp.AmqpTransport(broker, area)) as transport, Sender(broker, area) as sender:
            transport.start(lambda _: None)
            link = transport.link
            wait_for(lambda: link.consuming and link.publishing, "both connections")
            sender.send(NETWORK)
            relay.silence()
            transport.publish(
                [Letter(1, f"out.{area}.alert", b"\x81\xa1n\x01", "1", None, 0, None)]
            )
            sender.send(NETWORK)
            client.expect("alert", n=1)
            wait_for(lambda: link.reconnects["consumer"], "the consumer to move")
    transport.delete_queues()


def test_serve_and_send_leave_a_connection_that_falls_silent(rabbit, area, tmp_path):
    with ExitStack() as stack:
        relays = [stack.enter_context(closing(Relay(rabbit.port))) for _ in range(2)]
        url = ",".join(f"{relay.url_for(rabbit.url)}?heartbeat=1" for relay in relays)
        client = stack.enter_context(PlainClient(rabbit.url, area))
        _, transport = stack.enter_context(served(url, area, tmp_path))
        sender = stack.enter_context(Sender(Broker(url=url), area))
        sender.send(NETWORK)
        for relay in relays:
            relay.silence()
        sender.send(BASE_POINT)
        sender.send(points({10: OVERLOAD}))
        assert client.expect("alert", kind="outside_region")["sequence"] == 1
        assert set(+transport.link.reconnects) == {"consumer", "publisher"}
