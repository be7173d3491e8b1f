"""The demo profile without containers: its broker users, service, feed and Prometheus."""

import json
import math
import re
import subprocess
import sys
import urllib.error
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlencode

import pika
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from gridpab.cli.main import main
from testkit.browser import chromium, seen, wait_to_see
from testkit.monitoring import NO_PROXY, compose_alertmanager, compose_prometheus, running
from testkit.rabbit import blocking_connection, scripts_directory, wait_for
from testkit.relay import Relay
from testkit.serving import ServeProcess
from testkit.stack import ROOT, SERVICES, ComposeRabbit, clean_environment
from testkit.tools import leave_out, require

pytestmark = [pytest.mark.broker, pytest.mark.xdist_group("stack")]

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/gridpab.json").read_text())
RULES = ROOT / "deploy/prometheus/rules.yml"
QUERIES = {
    f"{panel['title']} {target['refId']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
}


def dashboard_values(address, target):
    def values(expression):
        filled = expression.replace("$instance", target).replace("$__rate_interval", "20s")
        try:
            url = f"http://{address}/api/v1/query?{urlencode({'query': filled})}"
            with NO_PROXY.open(url, timeout=30) as response:
                found = [float(each["value"][1]) for each in json.load(response)["data"]["result"]]
        except urllib.error.HTTPError as error:
            assert error.code == 503, f"{filled}: {error.read()}"
            return []
        except urllib.error.URLError:
            return []
        return [value for value in found if not math.isnan(value)]

    return values


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    if scripts_directory() is None:
        leave_out("rabbitmq-server is not installed")
    folder = tmp_path_factory.mktemp("stack")
    with ExitStack() as stack:
        node = stack.enter_context(ComposeRabbit())
        variables = node.environment_of("gridpab")
        service = ServeProcess(None, variables["GRIDPAB_AREA"], folder, environment=variables)
        stack.enter_context(service).start()
        target = f"127.0.0.1:{service.port}"
        alertmanager = stack.enter_context(compose_alertmanager(folder))
        prometheus = stack.enter_context(compose_prometheus(folder, target, alertmanager))
        values = dashboard_values(prometheus, target)
        feed = [sys.executable, "-m", "gridpab", *SERVICES["demo"]["command"]]
        variables = clean_environment(**node.environment_of("demo"))
        stack.enter_context(running(folder / "feed.log", *feed, env=variables))
        wait_for(
            lambda: values("gridpab_inside and gridpab_boundaries >= 0"),
            lambda: f"a verdict; {(folder / 'feed.log').read_text()}\n{service.log[-2000:]}",
        )
        yield SimpleNamespace(node=node, service=service, values=values)


def test_every_panel_gets_data(demo):
    # The skill needs past intervals on both sides, which take the replay minutes.
    waiting = {name: text for name, text in QUERIES.items() if name != "Skill of the risk A"}
    assert demo.values(f"count({QUERIES['Skill of the risk A']}) or vector(0)")

    def all_answered():
        for name in [name for name, expression in waiting.items() if demo.values(expression)]:
            del waiting[name]
        return not waiting

    wait_for(all_answered, lambda: f"data for {list(waiting)}")
    wait_for(lambda: demo.values(QUERIES["State A"]) in ([0], [1], [3]), "a known state")
    (variable,) = DASHBOARD["templating"]["list"]
    assert demo.values(re.fullmatch(r"label_values\((.*), instance\)", variable["query"])[1])


def test_every_series_that_a_rule_or_panel_selects_exists(demo):
    groups = yaml.safe_load(RULES.read_text())["groups"]
    text = " ".join([*QUERIES.values(), *(r["expr"] for group in groups for r in group["rules"])])
    selectors = set(re.findall(r"(?:gridpab[_:]|alertmanager_)\w+(?:\{[^}]*\})?", text))
    assert len(selectors) > 30
    for selector in selectors:
        wait_for(lambda each=selector: demo.values(f"count({each})"), selector, timeout_s=20)


def test_metrics_follow_the_conventions_and_are_documented(demo):
    text = demo.service.get("/metrics")[1]
    command = [require("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=text, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    exported = set(re.findall(r"^# TYPE (gridpab_\w+)(?<!_created) ", text, re.MULTILINE))
    page = (ROOT / "docs/monitoring.md").read_text()
    assert exported == set(re.findall(r"`(gridpab_\w+)", page))
    (solve,) = (
        f for f in text_string_to_metric_families(text) if f.name == "gridpab_solve_seconds"
    )
    *edges_s, _ = (float(each.labels["le"]) for each in solve.samples if "le" in each.labels)
    assert min(edges_s) <= 0.001 < 300 <= max(edges_s)


def publish(key, exchange="gridpab"):
    return lambda channel: channel.basic_publish(exchange, key, b"")


def subscribe(key, queue=""):
    def act(channel):
        name = channel.queue_declare(queue, exclusive=True).method.queue
        channel.queue_bind(name, "gridpab", key)

    return act


INPUTS = "gridpab.demo.main.in"
REFUSED = {
    "service sends an input": ("gridpab", publish("in.demo.odps")),
    "service speaks for another area": ("gridpab", publish("out.south.alert")),
    "service reads another area": ("gridpab", subscribe("in.south.#", "gridpab.demo.spare.in")),
    "service declares a foreign queue": ("gridpab", lambda c: c.queue_declare("billing")),
    "service uses the default exchange": ("gridpab", publish("ems.alerts", "")),
    "EMS sends an output": ("ems", publish("out.demo.alert")),
    "EMS sends to another area": ("ems", publish("in.south.odps")),
    "EMS takes the service's inputs": ("ems", lambda c: c.basic_get(INPUTS)),
    "EMS deletes the service's queue": ("ems", lambda c: c.queue_delete(INPUTS)),
    "EMS deletes the exchange": ("ems", lambda c: c.exchange_delete("gridpab")),
    "viewer sends an input": ("viewer", publish("in.demo.odps")),
    "viewer reads inputs": ("viewer", subscribe("#")),
    "viewer keeps a queue": ("viewer", subscribe("out.demo.*", "ems.alerts")),
}
ALLOWED = {
    "EMS keeps a queue": ("ems", subscribe("out.demo.*", "ems.alerts")),
    "viewer follows outputs": ("viewer", subscribe("out.demo.*")),
    "a standby has a queue": ("gridpab", subscribe("in.demo.#", "gridpab.demo.standby.in")),
}


@pytest.mark.parametrize("case", REFUSED | ALLOWED)
def test_permissions(demo, case):
    user, act = (REFUSED | ALLOWED)[case]
    with blocking_connection(demo.node.url_of(user)) as connection:
        channel, code = connection.channel(), None
        channel.confirm_delivery()
        try:
            act(channel)
        except pika.exceptions.ChannelClosedByBroker as error:
            code = error.reply_code
    assert code == (403 if case in REFUSED else None)


def without_passive(data):
    """Makes a passive declare need the right to configure, as on RabbitMQ 4.2.6 and 4.3.0."""
    declare = re.match(rb"\x01.{6}\x00[\x28\x32]\x00\x0a\x00\x00", data, re.DOTALL)
    if not declare:
        return data
    at = declare.end() + 1 + data[declare.end()]
    at += 1 + data[at] if data[8] == 0x28 else 0
    return data[:at] + bytes([data[at] & ~1]) + data[at + 1 :]


def test_the_ems_can_send_where_a_passive_declare_needs_the_right_to_configure(demo, tmp_path):
    (history := tmp_path / "old.csv").write_text("time,317_WIND_1\n2000-01-01T00:00:00Z,0\n")
    with closing(Relay(demo.node.port, without_passive)) as relay:
        url = relay.url_for(demo.node.url_of("ems"))
        with blocking_connection(url) as connection, pytest.raises(Exception, match="403"):
            connection.channel().exchange_declare("gridpab", passive=True)
        flags = "--amqp-url", url, "--area", "demo"
        assert main(["send", *flags, "--odps", str(history), "--history"]) == 0
        assert main(["watch", *flags, "--timeout", "0.01"]) == 0


@pytest.mark.parametrize(
    "name", ["gridpab.demo.spare.dead", "gridpab.demo.spare.unrouted", "ems.a"]
)
def test_the_policy_gives_kept_queues_a_delivery_limit_that_looking_does_not_reach(demo, name):
    with blocking_connection(demo.node.url) as connection:
        channel = connection.channel()
        channel.confirm_delivery()
        channel.queue_declare(name, durable=True, arguments={"x-queue-type": "quorum"})
        for body in (b"first", b"second"):
            channel.basic_publish("", name, body)
        # With no limit in force, RabbitMQ 3 would put it behind the second.
        for _ in range(25):
            method, _, body = channel.basic_get(name)
            assert body == b"first"
            channel.basic_nack(method.delivery_tag)
            wait_for(lambda: channel.queue_declare(name, True).method.message_count == 2, "it")
        channel.queue_delete(name)


def test_there_is_no_guest(demo):
    with pytest.raises(pika.exceptions.ProbableAuthenticationError):
        blocking_connection(f"amqp://guest:guest@127.0.0.1:{demo.node.port}/%2F")


def test_the_service_needs_no_further_permission(demo):
    wait_for(lambda: demo.service.metric("gridpab_unrouted_total"), "an output without subscriber")
    with blocking_connection(demo.node.url_of("ems")) as connection:
        connection.channel().basic_publish("gridpab", "in.demo.odps", b"not a message")
    with blocking_connection(demo.node.url) as connection:
        channel = connection.channel()
        body = wait_for(lambda: channel.basic_get("gridpab.demo.main.dead")[2], "the dead letter")
    assert body == b"not a message"
    assert "broker_unavailable" not in demo.service.log


def test_a_dead_service_shows_on_the_page_the_dashboard_and_the_health_check(demo):
    def health_check():
        variables = clean_environment(GRIDPAB_HTTP=f"0.0.0.0:{demo.service.port}")
        command = [sys.executable, ROOT / "deploy/healthcheck.py"]
        return subprocess.run(command, env=variables, capture_output=True).returncode

    with chromium() as browser:
        browser.get(demo.service.base_url)
        wait_to_see(browser, "SIDE by ")
        wait_to_see(browser, "317_WIND_1", "#plants")
        assert browser.get_log("browser") == []
        assert health_check() == 0
        demo.service.kill()
        try:
            wait_to_see(browser, "NO CONTACT")
            assert "INSIDE" not in seen(browser)
            assert health_check() == 1
            wait_for(lambda: demo.values(QUERIES["State A"]) == [-1], "an unknown state")
            assert demo.values(QUERIES["Room A"]) == []
            assert demo.values(QUERIES["State by area A"]) == [-1]
        finally:
            demo.service.command += ["--http", f"127.0.0.1:{demo.service.port}"]
            demo.service.start()
        wait_to_see(browser, "SIDE by ")
