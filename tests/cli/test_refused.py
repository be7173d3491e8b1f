import json
from contextlib import contextmanager

import pika
import pytest

from gridpab.cli.main import main
from gridpab.messages import codec
from gridpab.messages.rejection import Rejection
from gridpab.runtime.http import HttpServer
from gridpab.runtime.refusal_log import MOST_REFUSALS, RefusalList, RefusalLog
from testkit.grids import changed
from testkit.in_process import served
from testkit.rabbit import free_ports, wait_for
from testkit.streams import BASE_POINT, NETWORK, base_point


@pytest.fixture
def refused(amqp_url, area, capsys):
    """Returns the exit status, the output and the notes. By default no service answers."""

    def run(*words, port=None):
        http = f"127.0.0.1:{port or free_ports(1)[0]}"
        capsys.readouterr()
        status = main(["refused", "--amqp-url", amqp_url, "--area", area, "--http", http, *words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def dead(client):
    """A queue that, like those of RabbitMQ 4 but sooner, drops what is given back too often."""
    name, channel = f"gridpab.{client.area}.main.dead", client.channel
    channel.exchange_declare(name, "fanout")
    channel.queue_declare(
        name, False, True, arguments={"x-queue-type": "quorum", "x-delivery-limit": 2}
    )
    channel.queue_bind(name, name)

    def put(body, kind="odps", **properties):
        key = f"in.{client.area}.{kind}"
        channel.basic_publish(name, key, body, pika.BasicProperties(**properties))

    yield put
    channel.queue_delete(name)
    channel.exchange_delete(name)


def listed(printed):
    return [json.loads(line) for line in printed.splitlines() if line.startswith('{"id"')]


@contextmanager
def answering(service):
    with HttpServer(("127.0.0.1", 0), {}) as server:
        server.start(service)
        yield server.server_address[1]


def test_a_base_point_refused_for_its_network_goes_through_once_that_is_mended(
    refused, amqp_url, client, tmp_path
):
    plants = [each.model_dump() | {"bus": 4} for each in BASE_POINT.plants]
    spur = {"id": "d", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1}
    mended = changed(NETWORK, buses=[*NETWORK.buses, {"id": 4}], branches=[*NETWORK.branches, spur])
    with served(amqp_url, client.area, tmp_path) as (service, _), answering(service) as port:
        client.send("network", NETWORK)
        client.send("base_point", base_point(plants=plants), message_id="run-7")
        client.send("odps", b"rubbish")
        rejection = client.expect("rejection", message_id="run-7")
        wait_for(lambda: len(listed(refused("--json", port=port)[1])) == 2, "both")
        first, second = listed(refused("--json", port=port)[1])
        assert (first["message_id"], first["faults"]) == ("run-7", rejection["faults"])
        text = refused(port=port)[1]
        assert f"{first['id']}  {first['refused_at']}  in.{client.area}.base_point" in text
        assert f"\n    plants[0].bus: {rejection['faults'][0]['reason']}\n" in text

        _, printed, notes = refused("--json")
        assert "only faults of form" in notes
        assert "no record of the reason" in listed(printed)[0]["faults"][0]["reason"]
        assert listed(printed)[1] == second

        client.send("network", mended)
        assert refused("--resend", first["id"])[0] == 0
        client.expect("boundaries")
        assert client.received[-1][2].correlation_id == "run-7"
        assert listed(refused("--json", port=port)[1]) == [second]
        before = service.refusals.as_json()
    with served(amqp_url, client.area, tmp_path) as (service, _):
        assert service.refusals.as_json() == before


def test_listing_neither_wears_out_nor_reorders_what_plain_looking_destroys(refused, dead, client):
    names = [f"m{number}" for number in range(40)]
    for name in names:
        dead(b"", message_id=name, headers={"from": "the EMS"})
    for _ in range(4):
        assert [each["message_id"] for each in listed(refused("--json")[1])] == names
    looks = []
    while len(set(looks)) < 2:
        method, properties, _ = client.channel.basic_get(f"gridpab.{client.area}.main.dead")
        assert properties.headers["from"] == "the EMS"
        looks.append(properties.message_id)
        client.channel.basic_nack(method.delivery_tag)
    assert looks[:3] == ["m0"] * 3


def test_a_wrong_choice_changes_nothing_and_a_discard_takes_every_copy(refused, dead):
    for body in (b"twice", b"twice", codec.encode(NETWORK)):
        dead(body, "network", message_id="\x1b[2J")
    twice, network = before = listed(refused("--json")[1])
    assert (twice["copies"], network["copies"]) == (2, 1)
    assert "\x1b" not in refused()[1]
    for words, status, cause in (
        (["--discard", twice["id"], "absent"], 2, "absent: is not in the list"),
        (["--discard", twice["id"], "--resend", twice["id"]], 2, "both"),
        (["--resend", network["id"]], 1, "no queue takes it"),
        (["--instance", "other"], 1, "404"),
    ):
        ended, _, notes = refused(*words)
        assert (ended, cause in notes) == (status, True), notes
    assert listed(refused("--json")[1]) == before
    assert refused("--discard", twice["id"])[0] == 0
    assert listed(refused("--json")[1]) == [network]


def test_the_record_of_reasons_does_not_grow():
    faults = [{"field": "x" * 999, "reason": "y" * 999}] * 50
    rejection = Rejection(id="1", area="a", routing_key="in.a.odps", faults=faults)
    log = RefusalLog({})
    for number in range(MOST_REFUSALS + 5):
        log.add(number.to_bytes(2), rejection)
    assert RefusalLog(log.writes).as_json() == log.as_json()
    kept = RefusalList.model_validate_json(log.as_json()).refusals
    assert (len(kept), kept[0].mark) == (MOST_REFUSALS, "0005")
    assert kept[0].faults[-1].reason == "and 40 more"
    assert len(kept[0].model_dump_json()) < 7000
