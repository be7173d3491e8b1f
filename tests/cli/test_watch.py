import io
import json
import subprocess
import sys
from contextlib import contextmanager

import msgpack
import pika
import pytest
from rich.console import Console

from gridpab.cli.main import main
from gridpab.messages import codec
from gridpab.messages.alert import Alert
from gridpab.messages.boundaries import BoundarySet, SkippedContingency
from gridpab.messages.rejection import Rejection
from gridpab.views.feed import Printer, describe, one_line
from testkit import statuses
from testkit.rabbit import PASSWORD, free_ports, wait_for
from testkit.relay import Relay
from testkit.serving import PlainClient
from testkit.stack import ROOT, clean_environment

EXAMPLES = {
    kind: json.loads((ROOT / f"schemas/examples/{kind}.json").read_text()) for kind in codec.OUTPUTS
}


@contextmanager
def watching(url, area, *flags):
    command = [sys.executable, "-m", "gridpab", "watch", "--amqp-url", url, "--area", area]
    with subprocess.Popen(
        [*command, "--timeout", "120", *flags],
        env=clean_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert "watching" in process.stderr.readline()
            yield process
        finally:
            process.kill()


def publish(client, kind, body, **properties):
    body = body if isinstance(body, bytes) else msgpack.packb(body)
    key = f"out.{client.area}.{kind}"
    client.channel.basic_publish("gridpab", key, body, pika.BasicProperties(**properties))


def test_it_prints_each_kind_for_a_person_and_outlives_rubbish(amqp_url, area, client):
    with watching(amqp_url, area, "--count", "3", "--details") as watch:
        publish(client, "alert", b"\xc1")
        for kind, body in EXAMPLES.items():
            publish(client, kind, body)
        printed, notes = watch.communicate()
    assert watch.returncode == 0
    assert f"cannot read a message on out.{area}.alert" in notes
    assert f"1. {EXAMPLES['boundaries']['boundaries'][0]['cause']}" in printed
    assert "ALERT raised: outside_region by " in printed
    assert EXAMPLES["alert"]["advice"]["summary"] in printed
    assert EXAMPLES["rejection"]["faults"][0]["reason"] in printed


def test_json_lines_keep_the_whole_body_and_survive_a_lost_connection(rabbit, area):
    body = EXAMPLES["alert"] | {"from_a_later_release": 1}
    with (
        PlainClient(rabbit.url, area, subscribe=False) as client,
        watching(rabbit.url, area, "--json", "--kind", "alert", "--count", "1") as watch,
    ):
        rabbit.control("close_all_connections", "a test")
        assert "MISSED" in watch.stderr.readline()
        assert "watching" in watch.stderr.readline()
        client.connect()
        publish(client, "boundaries", EXAMPLES["boundaries"])
        publish(client, "alert", body, message_id="m", correlation_id="c", timestamp=5)
        printed, _ = watch.communicate()
    assert json.loads(printed) == {
        "routing_key": f"out.{area}.alert",
        "type": "alert",
        "message_id": "m",
        "correlation_id": "c",
        "timestamp": 5,
        "body": body,
    }


def test_it_moves_to_the_next_address_and_counts_the_alerts_that_it_missed(rabbit, area):
    relay = Relay(rabbit.port)
    urls = f"{relay.url_for(rabbit.url)},{rabbit.url}"
    with (
        PlainClient(rabbit.url, area, subscribe=False) as client,
        watching(urls, area, "--json", "--count", "4") as watch,
    ):
        publish(client, "alert", EXAMPLES["alert"] | {"instance": "main", "sequence": 7})
        assert json.loads(watch.stdout.readline())["body"]["sequence"] == 7
        relay.close()
        assert "MISSED" in watch.stderr.readline()
        assert watch.stderr.readline().endswith(f":{rabbit.port}/%2F\n")
        for instance, number in (("standby", 90), ("main", 7), ("main", 11)):
            publish(client, "alert", EXAMPLES["alert"] | {"instance": instance, "sequence": number})
        _, notes = watch.communicate()
    assert notes == "gridpab watch: MISSED 3 alerts of instance main, from number 8 on\n"


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--timeout", "0.3"], 0, "watching"),
        (["--timeout", "0.3", "--count", "1"], 1, "0 of 1 messages"),
        (["--exchange", "absent"], 1, "has `gridpab serve` run yet"),
        (["--count", "0"], 2, "count: must be at least 1"),
        (["--timeout", "nan"], 2, "timeout: must be more than 0"),
    ],
)
def test_how_it_ends(amqp_url, area, client, capsys, flags, status, cause):
    assert main(["watch", "--amqp-url", amqp_url, "--area", area, *flags]) == status
    assert cause in capsys.readouterr().err


def test_an_absent_broker_is_named_without_its_password(capsys):
    url = f"amqp://user:secret@127.0.0.1:{free_ports(1)[0]}"
    assert main(["watch", "--amqp-url", url, "--area", "north"]) == 1
    message = capsys.readouterr().err
    address = url.replace("user:secret@", "")
    cause = "connection refused; is RabbitMQ running there?"
    assert message == f"gridpab watch: cannot connect to {address}: {cause}\n"


def test_a_wrong_password_is_named_in_a_line(rabbit, capsys):
    url = rabbit.url.replace(PASSWORD, "mistyped")
    assert main(["watch", "--amqp-url", url, "--area", "north"]) == 1
    message = capsys.readouterr().err
    assert message.endswith("%2F: the user or password was refused (403 ACCESS_REFUSED)\n")


def test_sigterm_ends_it_cleanly(amqp_url, area, client):
    with watching(amqp_url, area) as watch:
        watch.terminate()
        assert (watch.communicate(timeout=30), watch.returncode) == (("", ""), 0)


def test_what_a_set_lacks_is_spelt_out():
    skipped = [SkippedContingency(id=f"c{at}", reason="splits the grid") for at in range(7)]
    found = statuses.two_plants(dne=True).boundary_set
    found = found.model_copy(update={"complete": False, "contingencies_not_evaluated": skipped})
    text = describe(found).plain
    for part in ("INCOMPLETE", "Not evaluated: c0: splits", "and 2 more", "Do not exceed: W1"):
        assert part in text
    assert "; INCOMPLETE; 7 NOT EVALUATED" in one_line(found).plain


def test_an_alert_leads_the_sets_that_came_with_it_and_each_set_has_one_line():
    screen = io.StringIO()
    printer = Printer(Console(file=screen, soft_wrap=True), details=False)
    for message in [BoundarySet(**EXAMPLES["boundaries"])] * 13 + [Alert(**EXAMPLES["alert"])]:
        printer.show(message)
    wait_for(lambda: screen.getvalue().count(" SET ") == 13, "the sets")
    lines = screen.getvalue().splitlines()
    assert "ALERT raised" in lines[0]
    assert [" SET " in line for line in lines] == [False] * 3 + [True] * 13


def test_hostile_text_cannot_steer_the_terminal():
    fault = {"field": "[red]x", "reason": "\x1b[2J\nALERT cleared"}
    text = describe(Rejection(id="1", area="a", routing_key="in.a.odps", faults=[fault])).plain
    assert text.splitlines() == ["REFUSED in.a.odps", "    [red]x: \\x1b[2J\\nALERT cleared"]


def test_a_closed_pipe_ends_a_watch_that_shows_only_sets():
    class Closed(io.StringIO):
        def write(self, _):
            raise OSError("closed")

    printer = Printer(Console(file=Closed()), details=False)
    with pytest.raises(OSError, match="closed"):
        wait_for(lambda: printer.show(BoundarySet(**EXAMPLES["boundaries"])), "the failure")
