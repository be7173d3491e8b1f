"""A rule that fires reaches the webhook, through a real Prometheus and Alertmanager."""

import re
import subprocess
from contextlib import ExitStack

import pytest
import yaml
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from testkit.monitoring import compose_alertmanager, compose_prometheus
from testkit.rabbit import wait_for
from testkit.stack import ROOT, clean_environment
from testkit.tools import require
from testkit.webhook import Webhook

AWKWARD_PATH = "/hook?key=it's&b=$HOME\\n"


def configuration(url):
    command = ["sh", ROOT / "deploy/alertmanager/configuration"]
    variables = clean_environment(ALERT_WEBHOOK_URL=url)
    return subprocess.run(command, env=variables, capture_output=True, text=True)


def serve_an_open_alert(stack):
    registry = CollectorRegistry()
    Gauge("gridpab_info", "", ["area"], registry=registry).labels("north").set(1)
    Gauge("gridpab_open_alerts", "", ["kind"], registry=registry).labels("outside_region").set(1)
    server, _ = start_http_server(0, "127.0.0.1", registry)
    stack.callback(server.server_close)
    stack.callback(server.shutdown)
    return f"127.0.0.1:{server.server_port}"


def test_an_open_alert_reaches_a_webhook_that_fails_at_first_and_so_does_a_test_alert(tmp_path):
    with ExitStack() as stack:
        webhook = stack.enter_context(Webhook(refusals=1))
        url = f"http://127.0.0.1:{webhook.port}{AWKWARD_PATH}"
        alertmanager = stack.enter_context(compose_alertmanager(tmp_path, url))
        stack.enter_context(compose_prometheus(tmp_path, serve_an_open_alert(stack), alertmanager))
        (alert,) = wait_for(lambda: webhook.alerts("GridpabOutsideRegion"), "the notification")

        words = re.search(
            r"exec alertmanager amtool (.*)", (ROOT / "docs/monitoring.md").read_text()
        )
        words = words[1].replace("127.0.0.1:9093", alertmanager).split()
        subprocess.run([require("amtool"), *words], check=True)
        wait_for(lambda: webhook.alerts("Test"), "the test alert")
    assert {path for path, _ in webhook.posts} == {AWKWARD_PATH}
    assert (alert["status"], alert["labels"]["severity"]) == ("firing", "critical")
    assert alert["labels"]["area"] == "north"
    assert "area north is outside" in alert["annotations"]["summary"]


def test_the_end_of_an_alert_is_not_posted():
    (receiver,) = yaml.safe_load(configuration("https://pager.example").stdout)["receivers"]
    assert receiver["webhook_configs"] == [{"url": "https://pager.example", "send_resolved": False}]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("pager.example/hook", "must begin with http"),
        ("https:///hook", "and a host"),
        ("https://pager.example/a b", "a space"),
        ("https://pager.example\nroute: {}", "a control character"),
    ],
)
def test_a_bad_address_is_refused_by_name_and_not_shown(url, cause):
    done = configuration(url)
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(f"ALERT_WEBHOOK_URL .*{cause}.*\n", done.stderr)
    assert "pager" not in done.stderr
