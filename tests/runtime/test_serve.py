"""The real process over the real broker, driven by a plain pika client."""

import json
import math

import msgpack
import psutil
import pytest

from gridpab.runtime.broker import publisher
from testkit.in_process import served
from testkit.rabbit import wait_for
from testkit.serving import PlainClient, new_area
from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    SHORTFALL,
    base_point,
    history,
    points,
    scan,
    with_cap,
)


@pytest.fixture
def network_file(tmp_path):
    path = tmp_path / "network.json"
    path.write_text(NETWORK.model_dump_json())
    return path


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_day_in_the_life(serve, client, network_file):
    service = serve("--network", network_file)
    assert service.get("/healthz")[0] == 200
    assert math.isnan(service.metric("gridpab_inside"))

    client.send("odps", history(INSIDE, SHORTFALL, (5, -5)))
    as_json = BASE_POINT.model_dump_json().encode()
    client.send("base_point", as_json, content_type="application/json", message_id="dispatch-1")
    first = client.expect("boundaries")
    assert (first["odps"]["total"], first["odps"]["outside"]) == (3, 1)
    assert [(b["coefficients"], b["limit_mw"]) for b in first["boundaries"]] == [([-1, -1], 30)]
    stamped = client.received[0][2]
    assert (stamped.message_id, stamped.correlation_id) == (first["id"], "dispatch-1")
    assert (stamped.type, stamped.delivery_mode) == ("boundaries", 2)
    assert stamped.timestamp > 0

    # This point crosses no published boundary.
    client.send("odps", points({10: OVERLOAD}))
    raised = client.expect("alert", kind="outside_region", state="raised")
    assert raised["violation_mw"] == pytest.approx(4)
    assert raised["boundary"]["limits"][0]["id"] == "a"
    assert raised["advice"]["curtail_mw"] == {"W1": pytest.approx(6, abs=0.01)}
    joined = client.expect("boundaries", lambda body: len(body["boundaries"]) == 2)
    assert raised["boundary"]["id"] in [each["id"] for each in joined["boundaries"]]
    assert joined["revision"] > first["revision"]
    assert service.metric("gridpab_inside") == 0

    misspelt = msgpack.packb(BASE_POINT.model_dump(mode="json") | {"outage": [], "interval_s": 0})
    client.send("base_point", misspelt, message_id="bad-1")
    rejection = client.expect("rejection", message_id="bad-1")
    assert {fault["field"] for fault in rejection["faults"]} == {"outage", "interval_s"}
    key, body, _ = client.take(f"gridpab.{client.area}.main.dead")
    assert (key, body) == (rejection["routing_key"], misspelt)

    client.expect("alert", kind="stale_base_point", state="raised")
    client.send("base_point", BASE_POINT)
    client.expect("alert", kind="stale_base_point", state="cleared")

    client.send("odps", points({20: INSIDE}))
    assert client.expect("alert", kind="outside_region", state="cleared")["episode"] == raised["id"]
    client.expect("boundaries", lambda body: body["odps"]["total"] == 5)
    assert service.metric("gridpab_inside") == 1
    assert service.metric("gridpab_margin_mw", direction="down") == pytest.approx(30)
    assert service.metric("gridpab_share_outside_ratio") == pytest.approx(0.4)
    assert service.metric("gridpab_rejections_total", kind="base_point") == 1
    assert service.metric("gridpab_solve_seconds_count") >= 3
    assert service.metric("gridpab_solve_points_reused_total") >= 3
    assert service.get("/")[0] == 200
    assert service.get("/nothing")[0] == 404

    workers = service.workers(recursive=True)
    client.send("base_point", base_point(300))
    wait_for(lambda: service.metric("gridpab_inputs_total", kind="base_point") == 4, "the input")
    assert service.stop() == 0
    client.expect("boundaries", interval_start="2026-07-05T14:05:00Z")
    wait_for(lambda: all(map(has_ended, workers)), "the workers to end")
    events = [json.loads(line)["event"] for line in service.log.splitlines()]
    assert {"consuming", "boundaries", "alert", "rejection", "stopped"} <= set(events)


def test_outputs_without_a_subscriber_are_kept_and_a_deleted_queue_comes_back(
    serve, amqp_url, area
):
    service = serve()
    with PlainClient(amqp_url, area, subscribe=False) as client:
        client.channel.queue_delete(f"gridpab.{area}.main.in")
        wait_for(lambda: service.metric("gridpab_reconnects_total") == 1, "a new consumer")
        service.wait_ready()
        client.send("wind", b"\x80")
        key, body, _ = client.take(f"gridpab.{area}.main.unrouted")
    assert key == f"out.{area}.rejection"
    assert msgpack.unpackb(body)["faults"][0]["field"] == "routing_key"
    wait_for(lambda: service.metric("gridpab_unrouted_total") == 1, "the count")

    workers = service.workers(recursive=True)
    assert workers
    service.kill()
    wait_for(lambda: all(map(has_ended, workers)), "the workers to follow their parent")


def test_a_standby_gives_the_same_alerts_and_another_area_none(serve, client, amqp_url):
    other_area = new_area()
    services = [
        serve(ready=False),
        serve(instance="standby", ready=False),
        serve(area=other_area, ready=False),
    ]
    for service in services:
        service.wait_ready()
    with PlainClient(amqp_url, other_area) as other:
        for each in (client, other):
            each.send("network", NETWORK)
            each.send("base_point", BASE_POINT)
        for second, row in enumerate((OVERLOAD, SHORTFALL, INSIDE)):
            client.send("odps", points({second: row}))
        other.send("odps", points({0: INSIDE}))
        other.expect("boundaries", lambda body: body["odps"]["total"] == 1, area=other_area)
        assert other.outputs("alert") == []
    wait_for(lambda: client.poll() or len(client.outputs("alert")) == 6, "both instances")
    alerts = client.outputs("alert")
    numbers = sorted((alert.pop("instance"), alert.pop("sequence")) for alert in alerts)
    assert numbers == [(name, number) for name in ("main", "standby") for number in (1, 2, 3)]
    assert all(alerts.count(alert) == 2 for alert in alerts)
    assert {alert["state"] for alert in alerts} == {"raised", "updated", "cleared"}


def test_one_subscribers_full_queue_does_not_silence_the_others(
    amqp_url, client, tmp_path, monkeypatch
):
    monkeypatch.setattr(publisher, "RETRY_S", 0)
    full = {"x-max-length": 0, "x-overflow": "reject-publish"}
    queue = client.channel.queue_declare("", exclusive=True, arguments=full).method.queue
    client.channel.queue_bind(queue, "gridpab", f"out.{client.area}.*")
    with served(amqp_url, client.area, tmp_path) as (running, transport):
        for message_id in ("first", "second"):
            client.send("odps", b"", message_id=message_id)
            client.expect("rejection", message_id=message_id)
            assert client.take(transport.topology.unrouted)[2].correlation_id == message_id
        running.settle()
    assert (transport.link.unrouted, transport.link.reconnects["publisher"]) == (2, 0)


def test_an_uncertain_load_and_a_cap_outlast_a_kill(serve, client, network_file):
    service = serve("--network", network_file, "--dne")
    client.send("base_point", with_cap(20, uncertain_loads=[{"id": "Z"}]))
    past = {-600: (60, 60, 220), -300: (20, 60, 220)}
    caps = {"forecast_mw": [[60, 60, 220]] * 2, "limit_mw": [[None] * 3, [20, None, None]]}
    client.send("odps", points(past, ("W1", "W2", "Z"), "actual_mw", history=True, **caps))
    client.send("telemetry", scan(1, W1=20, W2=60, Z=255))
    raised = client.expect("alert", kind="outside_region", state="raised")
    assert (raised["plants"], raised["error_mw"]) == (["W1", "W2", "Z"], [-40, 0, 35])
    assert (raised["violation_mw"], raised["advice"]["curtail_mw"]) == (pytest.approx(5), {})

    service.kill()
    service.start()
    client.send("telemetry", scan(2, Z=240))
    client.expect("alert", kind="outside_region", state="cleared")
    shown = service.wait_status(state="inside")["plants"]
    assert [
        (each["kind"], each["forecast_mw"], each["error_mw"], each["at_cap"]) for each in shown
    ] == [
        ("plant", 60, -40, True),
        ("plant", 60, 0, False),
        ("load", 220, 20, False),
    ]
    assert service.metric("gridpab_plants_at_cap") == 1
    assert service.metric("gridpab_margin_mw", direction="down") == pytest.approx(10)
    assert "as long as each load stays within its range" in service.get("/")[1]

    # Without the cap, the capped row of the history would be outside if it counted as calm.
    client.send("base_point", base_point(300, uncertain_loads=[{"id": "Z"}]))
    free = client.expect("boundaries", lambda body: ":05:00" in str(body["interval_start"]))
    assert (free["odps"]["total"], free["odps"]["outside"]) == (3, 1)
