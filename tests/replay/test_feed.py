"""`gridpab demo --feed`, against the real service."""

import subprocess
import sys
import threading

from gridpab.cli import demo
from gridpab.cli.main import main
from gridpab.replay.feed import WINDOW_POINTS, feed_service
from gridpab.runtime.broker.connection import Broker
from testkit.rabbit import wait_for
from testkit.stack import clean_environment
from testkit.streams import BASE_POINT, INSIDE, NETWORK, points


def feed(url, area):
    command = [sys.executable, "-m", "gridpab", "demo", "--feed", "--pace=0", "--hours=0.1"]
    return subprocess.run(
        [*command, "--amqp-url", url, "--area", area],
        env=clean_environment(),
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_only_its_own_flag_names_the_area(monkeypatch):
    monkeypatch.setenv("GRIDPAB_AREA", "north")
    areas = []
    monkeypatch.setattr(demo, "_feed", lambda arguments, _: areas.append(arguments.area) or 0)
    for flags in ([], ["--area", "south"]):
        assert main(["demo", "--feed", *flags]) == 0
    assert areas == ["demo", "south"]


def test_the_history_reaches_an_area_that_has_other_plants(amqp_url, area, serve, client):
    service = serve()
    client.send("network", NETWORK)
    client.send("base_point", BASE_POINT)
    client.send("odps", points({1: INSIDE}))
    client.expect("boundaries")
    done = feed(amqp_url, area)
    assert (done.returncode, done.stderr, "REFUSED" in done.stdout) == (0, "", False)
    wait_for(lambda: service.metric("gridpab_backlog_messages") == 0, "the inputs")
    assert service.metric("gridpab_rejections_total", kind="odps") == 0
    assert service.metric("gridpab_inputs_total", kind="telemetry") == 2
    assert service.metric("gridpab_window_points") > WINDOW_POINTS


def test_it_says_when_the_service_refuses_an_input(amqp_url, area, serve):
    class Misspelt:
        def opening(self, number):
            return NETWORK, points({-1: INSIDE}, plants=("W1", "w2"))

        def interval(self, number):
            return BASE_POINT, points({1: INSIDE})

    serve()
    said = []
    options = {"pace_s": 0, "intervals": 1, "stop": threading.Event(), "say": said.append}
    assert feed_service(Misspelt(), Broker(url=amqp_url), area, **options) == 1
    assert "no base point has plant 'w2'" in said[-1]
