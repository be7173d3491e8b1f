"""Follows docs/tutorial.md from top to bottom, and holds it to the output that it shows.

A `console` block holds commands and their output, a `text` block is what `watch` prints next, and
a bold word in capitals is what the status page says.
"""

import doctest
import json
import os
import re
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path

from testkit.rabbit import free_ports, wait_for
from testkit.serving import delete_queues

ROOT = Path(__file__).parents[2]
STEP = re.compile(r"^```(console|text)\n(.*?)^```|\*\*([A-Z]+)\*\*", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
# The commands that keep running, and what each prints once it is ready.
READY = {"gridpab serve": "consuming", "gridpab watch": "watching"}


def matches(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


class Reader:
    """Someone at the terminals, with a broker and a port of the test's own."""

    def __init__(self, folder, amqp_url, stack):
        self.folder, self.stack, self.address = folder, stack, f"127.0.0.1:{free_ports(1)[0]}"
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("GRIDPAB_")} | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "GRIDPAB_AMQP_URL": amqp_url,
            "GRIDPAB_AREA": "north",
            "GRIDPAB_HTTP": self.address,
        }
        self.watched = "..."

    def type(self, command, shown):
        name = " ".join(command.split()[:2])
        options = {"shell": True, "cwd": self.folder, "env": self.environment, "text": True}
        if name not in READY:
            printed = subprocess.check_output(command, stderr=subprocess.STDOUT, **options)
            assert matches(shown, printed), printed
            return
        log = self.folder / name
        process = subprocess.Popen(f"exec {command} >'{log}' 2>&1", **options)
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)
        wait_for(lambda: log.exists() and READY[name] in log.read_text(), log.read_text)

    def see_in_watch(self, shown):
        self.watched += f"{shown} ..."

        def printed():
            return (self.folder / "gridpab watch").read_text() + "[no more yet]"

        wait_for(lambda: matches(self.watched, printed()), lambda: f"{shown} in:\n{printed()}")

    def state(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.address}/status.json", timeout=60) as response:
            return json.load(response)["state"].upper()


def test_the_tutorial_gives_what_it_shows(rabbit, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with ExitStack() as stack:
        stack.callback(delete_queues, rabbit.url, "north")
        reader = Reader(tmp_path, rabbit.url, stack)
        for kind, block, state in STEP.findall((ROOT / "docs/tutorial.md").read_text()):
            if kind == "console":
                for command, shown in COMMAND.findall(block):
                    reader.type(command, shown)
            elif kind == "text":
                reader.see_in_watch(block)
            else:
                wait_for(lambda state=state: reader.state() == state, state)
    assert re.findall(r"ALERT (\w+)", reader.watched) == ["raised", "cleared"]
