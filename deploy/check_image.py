"""Builds the Dockerfile without a Docker engine, and runs the image as the compose file would.

    sudo .venv/bin/python -m deploy.check_image [--base-tar FILE]

Needs Debian's buildah, mmdebstrap and rabbitmq-server, and about 10 GB of temporary space.
"""

import argparse
import json
import os
import ssl
import subprocess
import tempfile
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from testkit.rabbit import free_ports, wait_for
from testkit.stack import ROOT, SERVICES, ComposeRabbit

BASE, IMAGE = "localhost/gridpab-base", "localhost/gridpab"
SMALL_MILP = """
import mip
model = mip.Model(solver_name=mip.CBC)
model.verbose = 0
count = model.add_var(var_type=mip.INTEGER, lb=2.5, obj=1)
model.add_constr(count <= 9)
model.optimize()
assert count.x == 3
"""


class Buildah:
    def __init__(self, folder):
        places = ["--root", folder / "store", "--runroot", folder / "run"]
        self._command = ["buildah", "--storage-driver", "vfs", *places]

    def __call__(self, *words):
        command = [*self._command, *words]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def start(self, container, command, variables):
        settings = [f"--env={name}={value}" for name, value in variables.items()]
        words = ["run", "--isolation", "chroot", "--cap-drop", "all", *settings, container]
        return subprocess.Popen([*self._command, *words, "--", *command], stdin=subprocess.DEVNULL)


def build(buildah, folder, base_tar):
    if base_tar is None:
        base_tar = folder / "base.tar"
        options = ["--variant=minbase", "--include=python3,python3-venv,ca-certificates"]
        subprocess.run(["mmdebstrap", *options, "bookworm", base_tar], check=True)
    base = buildah("from", "scratch")
    buildah("add", base, base_tar, "/")
    buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", base)
    buildah("commit", "--rm", base, BASE)

    # During the build, pip trusts what this machine trusts; neither file ends up in the image.
    (folder / "pip.conf").write_text("[global]\ncert = /run/trusted.pem\n")
    buildah(
        *("bud", "--isolation", "chroot", "--format", "docker", "--pull-never"),
        *("--volume", f"{folder}/pip.conf:/etc/pip.conf:ro"),
        *("--volume", f"{ssl.get_default_verify_paths().cafile}:/run/trusted.pem:ro"),
        *("--build-arg", f"BASE_IMAGE={BASE}", "--tag", IMAGE, ROOT),
    )


def check(condition, what):
    if not condition:
        raise SystemExit(f"FAILED: {what}")
    print(f"ok: {what}", flush=True)


def end(process):
    with suppress(psutil.NoSuchProcess):
        for each in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                each.kill()
    process.kill()
    process.wait()


def run(buildah, stack):
    config = json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]
    container = buildah("from", "--pull-never", IMAGE)
    root = Path(buildah("mount", container))
    check(not list(root.glob("opt/gridpab/**/cbc_dist_debug*")), "no CBC debug build")
    sizes = subprocess.check_output(["du", "-sm", root / "opt/gridpab"], text=True)
    print(f"gridpab and its dependencies take {sizes.split()[0]} MiB")

    def start(command, variables):
        process = buildah.start(container, command, variables)
        stack.callback(lambda: process.poll() is None and end(process))
        return process

    check(start(["python", "-c", SMALL_MILP], {}).wait() == 0, "CBC solves")
    node = stack.enter_context(ComposeRabbit())
    # A chroot shares this machine's network, so the port moves to loopback.
    address = f"127.0.0.1:{free_ports(1)[0]}"
    variables = node.environment_of("gridpab") | {"GRIDPAB_HTTP": address}
    probe = config["Healthcheck"]["Test"][1:]
    check(start(probe, variables).wait() == 1, "unhealthy before the service starts")
    service = start(config["Entrypoint"] + config["Cmd"], variables)
    wait_for(lambda: service.poll() is not None or start(probe, variables).wait() == 0, "health")
    check(service.poll() is None, "healthy once it consumes")
    # By name, since buildah's own launcher has the same arguments.
    descendants = psutil.Process(service.pid).children(recursive=True)
    served = next(each for each in descendants if each.name() == "gridpab")
    check(served.uids().effective != 0, f"runs as user {served.uids().effective}")

    feed = start(config["Entrypoint"] + SERVICES["demo"]["command"], node.environment_of("demo"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def has_answer():
        with opener.open(f"http://{address}/status.json", timeout=30) as response:
            report = json.load(response)
        return report["state"] in ("inside", "outside") and report["boundary_set"]

    found = wait_for(has_answer, "a verdict on the demo's feed")
    check(found["boundaries"], f"boundaries from {found['odps']['total']} points of the feed")
    with opener.open(f"http://{address}/", timeout=30) as response:
        check(b"317_WIND_1" in response.read(), "the status page renders")
    end(feed)
    served.terminate()
    check(service.wait(60) == 0, "exits 0 on SIGTERM")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--base-tar", type=Path, help="a root file system, instead of a new one")
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("a chroot needs root")
    with tempfile.TemporaryDirectory(prefix="gridpab-image-") as name, ExitStack() as stack:
        folder = Path(name)
        folder.chmod(0o755)
        buildah = Buildah(folder)
        build(buildah, folder, arguments.base_tar)
        run(buildah, stack)


if __name__ == "__main__":
    main()
