"""The README's example and the two clients of the integration guide, against the real service."""

import json
import re
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import msgpack
import pytest

from testkit.rabbit import wait_for
from testkit.stack import ROOT, clean_environment
from testkit.subscriber import SAMPLE
from testkit.tools import require


def run(command, folder, **variables):
    environment = clean_environment(**variables)
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_python_client_prints_what_the_guide_shows(amqp_url, area, serve, tmp_path):
    guide = (ROOT / "docs/integration.md").read_text()
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", guide, re.DOTALL).groups()
    assert "import gridpab" not in code
    serve()
    command = [sys.executable, "-W", "error", "-c", code]
    for _ in range(3):
        printed = run(command, tmp_path, GRIDPAB_AMQP_URL=amqp_url, GRIDPAB_AREA=area)
        assert set(printed.splitlines()) == set(shown.splitlines())


def test_the_readme_example_raises_an_alert(amqp_url, area, serve, client):
    commands = re.findall(r"^gridpab (send [^#\n]+)", (ROOT / "README.md").read_text(), re.M)
    service = serve("--network", ROOT / "examples/six_bus.m")
    for command in commands:
        words = [sys.executable, "-m", "gridpab", *command.split()]
        run(words, ROOT, GRIDPAB_AMQP_URL=amqp_url, GRIDPAB_AREA=area)
    wait_for(lambda: service.metric("gridpab_inside") == 0, "a verdict", timeout_s=20)
    assert client.expect("alert", kind="outside_region")["state"] == "raised"


def test_node_sends_integers_and_timestamps(amqp_url, area, serve, client, tmp_path):
    node, npm = require("node"), require("npm")
    folder = tmp_path / "clients"
    shutil.copytree(ROOT / "deploy/clients", folder, ignore=shutil.ignore_patterns("node_modules"))
    assert "resolved" not in (folder / "package-lock.json").read_text(), "it names a registry"
    run([npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"], folder)
    serve()
    tap = client.channel.queue_declare("", exclusive=True).method.queue
    client.channel.queue_bind(tap, "gridpab", f"in.{area}.base_point")

    printed = run([node, "ems.mjs"], folder, GRIDPAB_AMQP_URL=amqp_url, GRIDPAB_AREA=area)

    sent = msgpack.unpackb(client.take(tap)[1])
    assert type(sent["interval_start"]) is msgpack.Timestamp
    assert type(sent["units"][0]["p_mw"]) is int
    lines = [json.loads(line) for line in printed.splitlines()]
    assert {line["properties"]["correlationId"] for line in lines} == {"ems-base_point-1"}
    messages = [line["message"] for line in lines]
    alert = next(each for each in messages if each.get("kind") == "outside_region")
    observed_at = sent["interval_start"].to_datetime() + timedelta(seconds=10.25)
    assert datetime.fromisoformat(alert["observed_at"]) == observed_at
    assert alert["violation_mw"] == pytest.approx(4)
    found = [each for each in messages if "boundaries" in each][-1]
    assert sorted((each["coefficients"], each["limit_mw"]) for each in found["boundaries"]) == [
        ([-1, -1], 30),
        ([1, 0.5], 30),
    ]
    assert "outside_region" in run(
        [node, "ems.mjs"], folder, GRIDPAB_AMQP_URL=amqp_url, GRIDPAB_AREA=area
    )


def test_the_subscriber_drops_repeats_and_sees_a_gap_and_a_swap(capsys):
    show = SAMPLE["AlertPrinter"]()
    events = [("main", 4, "a"), ("standby", 9, "a"), ("main", 4, "a"), ("main", 5, "b")]
    events += [("standby", 10, "b"), ("main", 7, "d"), ("main", 6, "c"), (None, None, "e")]
    for instance, number, name in events:
        fields = {"id": name, "kind": "k", "state": "raised", "summary": name}
        show("alert", fields | {"instance": instance, "sequence": number})
    assert [line.removeprefix("k raised: ") for line in capsys.readouterr().out.splitlines()] == [
        "a",
        "b",
        "OUT OF SEQUENCE: main went from 5 to 7",
        "d",
        "OUT OF SEQUENCE: main went from 7 to 6",
        "c",
        "e",
    ]
