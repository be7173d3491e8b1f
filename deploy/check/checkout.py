"""A clone of the repository, and the commands that its owner would type there."""

import json
import re
import subprocess
import time
import urllib.request

from deploy.check.engine import docker, run
from testkit.rabbit import wait_for
from testkit.stack import ROOT


def until(condition, what):
    """It asks once a second, so as not to keep the stack busy."""
    return wait_for(lambda: condition() or time.sleep(1), what, timeout_s=300)


def get(port, path):
    """The body from a published port, or nothing while it does not answer."""
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.read().decode()
    except OSError:
        return ""


def status():
    return json.loads(until(lambda: get(8080, "/status.json"), "the status"))


def prometheus(path):
    return json.loads(until(lambda: get(9090, f"/api/v1/{path}"), path))["data"]


class Checkout:
    def __init__(self, folder, stand_ins):
        self.folder, self._stand_ins = folder, stand_ins
        self.base_image = None
        run("git", "clone", "--no-checkout", ROOT, folder)

    def switch_to(self, commit, *, awkwardly):
        """`awkwardly` is with files that only their owner may read, and CRLF where git may."""
        self.git("config", "core.autocrlf", str(awkwardly).lower())
        self.git("checkout", "--force", "--detach", commit, umask=0o077 if awkwardly else 0o022)
        self.base_image = self._stand_ins.install(commit)

    def git(self, *words, **options):
        return run("git", *words, cwd=self.folder, **options)

    def up(self, *flags):
        return run("deploy/up", *flags, cwd=self.folder)

    def compose(self, *words):
        return docker("compose", "--profile", "demo", *words, cwd=self.folder)

    def follow(self, heading):
        """Runs the compose commands that the operations page gives under a heading."""
        page = (self.folder / "docs/operations.md").read_text()
        section = page.partition(f"# {heading}\n")[2].partition("\n#")[0]
        (block,) = (b for b in re.findall(r"```sh\n(.*?)```", section, re.S) if "compose" in b)
        # The scenario has chosen the commit.
        return run("sh", "-ec", block.replace("git pull\n", ""), cwd=self.folder)

    def set(self, name, value):
        with (self.folder / ".env").open("a") as file:
            file.write(f"{name}={value}\n")

    def passwords(self):
        return dict(re.findall(r"^(\w+_PASSWORD)=(.*)", (self.folder / ".env").read_text(), re.M))

    def containers(self):
        """What the engine knows about each, by its service."""
        found = json.loads(docker("inspect", *self.compose("ps", "--all", "--quiet").split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def wait_until_healthy(self, *names):
        def health():
            states = {name: each["State"] for name, each in self.containers().items()}
            return {n: states[n]["Running"] and states[n]["Health"]["Status"] for n in names}

        until(lambda: set(health().values()) == {"healthy"}, health)

    def logs(self):
        command = ["docker", "compose", "--profile", "demo", "logs", "--tail", "30"]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True).stdout
