"""Runs the compose stack of the last commit under a Docker engine of its own.

    sudo .venv/bin/python -m deploy.check

Needs Debian's docker.io, mmdebstrap and iproute2. See docs/deployment.md.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from filelock import FileLock, Timeout

from deploy.check.checkout import Checkout
from deploy.check.engine import NAMESPACES, Engine, docker, run
from deploy.check.scenarios import RELEASE, SCENARIOS
from deploy.check.stand_ins import StandIns
from testkit.stack import ROOT, clean_environment
from testkit.webhook import Webhook


def parse():
    parser = argparse.ArgumentParser(prog="deploy.check", description=__doc__.splitlines()[0])
    add, cache = parser.add_argument, Path.home() / ".cache/gridpab-check"
    add("--only", choices=SCENARIOS, help="one scenario instead of all")
    add("--cache", type=Path, default=cache, help="for images and wheels (default %(default)s)")
    add("--inside", metavar="COMMIT", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("an engine needs root")
    if missing := [n for n in ("dockerd", "tini", "mmdebstrap", "ip") if not shutil.which(n)]:
        parser.error(f"{missing[0]} is missing: apt install docker.io mmdebstrap iproute2")
    arguments.cache = arguments.cache.resolve()
    return arguments


def fetch_and_enter(arguments):
    """All that needs the network comes first, since the engine's namespace has none."""
    commit = run("git", "-C", ROOT, "rev-parse", "--short", "HEAD")
    if run("git", "-C", ROOT, "--no-optional-locks", "status", "--porcelain"):
        print("Changes that are not committed are left out.")
    StandIns(arguments.cache, ROOT).fetch([commit, RELEASE])
    command = [*NAMESPACES, sys.executable, "-m", "deploy.check", *sys.argv[1:], "--inside", commit]
    kept = {k: v for k, v in clean_environment().items() if not is_for_another_engine(k)}
    return subprocess.run(command, env=kept).returncode


def is_for_another_engine(variable):
    ours = variable.endswith("_PORT") or variable == "BASE_IMAGE"
    return ours or variable.startswith("DOCKER_") or variable.upper().endswith("_PROXY")


def play(arguments):
    stand_ins, started = StandIns(arguments.cache, ROOT), time.monotonic()
    with Engine(arguments.cache, stand_ins.compose) as engine:
        version = docker("version", "--format", "{{.Server.Version}}")
        print(f"Docker {version}, Compose {docker('compose', 'version', '--short')}", flush=True)
        for name in [arguments.only] if arguments.only else SCENARIOS:
            print(f"\n{name}:", flush=True)
            with tempfile.TemporaryDirectory() as folder, Webhook("0.0.0.0") as webhook:
                checkout = Checkout(Path(folder, name), stand_ins)
                try:
                    SCENARIOS[name](checkout, arguments.inside, engine, webhook)
                except Exception:
                    print(checkout.logs(), flush=True)
                    raise
            engine.clear()
    print(f"\n{arguments.inside} passed in {time.monotonic() - started:.0f} s")


def main():
    arguments = parse()
    if arguments.inside:
        return play(arguments)
    arguments.cache.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(arguments.cache / "lock", timeout=0):
            return fetch_and_enter(arguments)
    except Timeout:
        return f"another check is using {arguments.cache}"


if __name__ == "__main__":
    sys.exit(main())
