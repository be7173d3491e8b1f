"""Writes down what a release offers: `python -m testkit.promises.freeze DIRECTORY`.

Run it on the code of that release. What it wrote for an earlier release is never written again.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import yaml

from testkit.promises import scenes, surfaces
from testkit.promises.scenes import INSIDE, NETWORK, OVERLOAD, SHORTFALL, base_point, points
from testkit.rabbit import RabbitNode, wait_for
from testkit.serving import PlainClient, ServeProcess, delete_queues

HISTORY = points({-90_000: SHORTFALL, -7200: [3.0, 4.0], -6900: [None, 1.0], -6600: [-5.0, 6.0]})


def busy(send):
    """Sixteen intervals pass with no solve, so the oldest are retired but still await a set."""
    for start_s in range(-4500, 300, 300):
        send("base_point", base_point(start_s, (60, 60) if start_s % 600 else (50, 70)))
        if start_s % 900 == 0:
            send("odps", points({start_s + 5: [58.0, 65.0 + start_s / 900]}, "actual_mw"))
    send("base_point", base_point(300))
    send("base_point", base_point(600, (130, 0), revision=2))
    send("odps", points({10: [7.0, None], 20: [96.0, 60.0]}, "actual_mw"))
    send("base_point", base_point(300, revision=1, units=[{"id": "G"}]))
    send("network", NETWORK | {"buses": []})
    send("odps", points({30: [None, 0.0]}))
    send("odps", points({40: [0.0, None]}))
    return "check_failed forecast_outside outside_region stale_base_point stale_network"


def behind(send):
    """A row an hour ahead has a base point too, and a row outside then comes behind it."""
    for start_s in (0, 300, 3000):
        send("base_point", base_point(start_s))
    for seconds, row in ((10, INSIDE), (3010, [2.0, 2.0]), (20, OVERLOAD)):
        send("odps", points({seconds: row}))
    return "stale_telemetry"


def silent(send):
    """A live row lacks a plant, the next has no base point, and then nothing comes."""
    send("base_point", base_point())
    send("odps", points({10: INSIDE}))
    send("odps", points({20: [4.0]}) | {"plants": ["W1"]})
    send("odps", points({400: [5.0, 5.0]}))
    return "check_failed stale_base_point stale_telemetry"


def freeze_store(story, url, scratch, dump):
    """Kills the service in mid-story, and describes what it makes of the store it left."""
    area, flags = scenes.STORE_AREA, ("--stale-telemetry", 3) if story is silent else ()
    with PlainClient(url, area) as client, ServeProcess(url, area, scratch, *flags) as service:
        service.start()
        client.send("network", NETWORK)
        client.send("odps", HISTORY)
        if story is busy:
            client.send("base_point", base_point(-4800))
            client.expect("boundaries")
        paused = service.workers() if story is busy else []
        for worker in paused:
            worker.suspend()
        kinds = story(client.send).split()
        status = service.wait_status(
            lambda now: _kinds(now) == kinds and (paused or now["boundary_set"])
        )
        wait_for(lambda: service.metric("gridpab_backlog_messages") == 0, "the inputs' commit")
        service.kill()
        for worker in paused:
            worker.kill()
        dump.write_text(_dump(service.state_dir / "gridpab.sqlite", story.__doc__))
    with PlainClient(url, area) as client, ServeProcess(url, area, scratch) as service:
        recovered = scenes.recover(service.start(), client)
    delete_queues(url, area)
    return {
        "points": status["window"]["points"],
        "open": {each["episode"]: each["kind"] for each in status["open_alerts"]},
        "errors after recovery": recovered["window"]["error_mw"],
    }


def _kinds(status):
    return sorted(each["kind"] for each in status["open_alerts"])


def _dump(path, story):
    with closing(sqlite3.connect(path)) as database:
        pragmas = [
            f"PRAGMA {name} = {database.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version", "journal_mode")
        ]
        return "\n".join([f"-- {story}", *pragmas, *database.iterdump(), ""])


def topology(node):
    """What a service for area AREA has declared, as the broker lists it."""

    def listed(*words):
        rows = json.loads(node.control(*words, "--formatter", "json"))
        return [
            row for row in rows if row.get("name", row.get("source_name")).startswith("gridpab")
        ]

    def arguments(row):
        return {name: value for name, _, value in row["arguments"]}

    exchanges = listed("list_exchanges", "name", "type", "durable", "arguments")
    queues = listed("list_queues", "name", "durable", "arguments")
    bindings = listed("list_bindings", "source_name", "destination_name", "routing_key")
    return {
        "exchanges": [
            {"exchange": row["name"], "exchange_type": row["type"], "durable": row["durable"]}
            | {"arguments": arguments(row)}
            for row in exchanges
        ],
        "queues": [
            {"queue": row["name"], "durable": row["durable"], "arguments": arguments(row)}
            for row in queues
        ],
        "bindings": [
            {"exchange": row["source_name"], "queue": row["destination_name"]}
            | {"routing_key": row["routing_key"]}
            for row in bindings
        ],
    }


def main(directory):
    directory.mkdir(parents=True, exist_ok=True)
    described = {
        "python_api": surfaces.python_api(),
        "commands": surfaces.commands(),
        "messages": surfaces.messages(),
    }
    with RabbitNode() as node, tempfile.TemporaryDirectory() as scratch:
        with ServeProcess(node.url, "AREA", scratch).start() as service:
            described["topology"] = topology(node)
            with PlainClient(node.url, "AREA") as client:
                described["http"] = scenes.tour(service, client)
        described["stores"] = {
            name: freeze_store(story, node.url, Path(scratch, name), directory / name)
            for story in (busy, behind, silent)
            for name in [f"store_{story.__name__}.sql"]
        }
    for name, content in described.items():
        text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=100)
        (directory / f"{name}.yaml").write_text(f"# Written by a release. Never edit it.\n{text}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
