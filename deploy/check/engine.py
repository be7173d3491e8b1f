"""A Docker engine of the check's own, which shares nothing with one that the machine may run."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

from testkit.rabbit import wait_for

# The engine has one subnet to give out, so this is where a container finds the check itself.
GATEWAY = "172.30.0.1"
_RUN = Path("/run/gridpab-check")
# The mounts, addresses and processes of these namespaces all end with the check.
NAMESPACES = ("unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child", "tini", "--")


def run(*command, **options):
    """What the command prints. If it fails, the check ends with all that it said."""
    options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(command, capture_output=True, text=True, timeout=3600, **options)
    if done.returncode:
        words = " ".join(map(str, command))
        raise RuntimeError(f"{words} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def docker(*words, **options):
    return run("docker", *words, **options)


class Engine:
    """Only for a process that was started under `NAMESPACES`. Images stay in `cache`."""

    def __init__(self, cache, compose):
        self._cache, self._compose = cache, compose
        self._daemon = None

    def __enter__(self):
        if run("ip", "-oneline", "link", "show", "up"):
            raise RuntimeError("the engine starts only in a network namespace of its own")
        run("ip", "link", "set", "lo", "up")
        # Else the engine would find, and use, the sockets of the machine's own.
        run("mount", "-t", "tmpfs", "tmpfs", "/run")
        (_RUN / "client/cli-plugins").mkdir(parents=True)
        (_RUN / "client/cli-plugins/docker-compose").symlink_to(self._compose)
        settings = {
            "data-root": str(self._cache / "engine"),
            "deprecated-key-path": str(_RUN / "key.json"),
            "hosts": [f"unix://{_RUN}/docker.sock"],
            "exec-opts": ["native.cgroupdriver=cgroupfs"],
            "bridge": "none",
            "iptables": False,
            "dns": ["127.0.0.1"],
            "default-address-pools": [{"base": f"{GATEWAY[:-1]}0/24", "size": 24}],
            "shutdown-timeout": 60,
        }
        (_RUN / "daemon.json").write_text(json.dumps(settings))
        os.environ.update(
            DOCKER_HOST=settings["hosts"][0], DOCKER_CONFIG=f"{_RUN}/client", DOCKER_BUILDKIT="0"
        )
        (self._cache / "engine.log").write_text("")
        self.start()
        self.clear()
        return self

    def __exit__(self, *_):
        try:
            self.clear()
        finally:
            self.stop()

    def start(self):
        log_file = self._cache / "engine.log"
        with log_file.open("a") as log:
            command = ["dockerd", "--config-file", _RUN / "daemon.json"]
            self._daemon = subprocess.Popen(command, stdout=log, stderr=log)

        def answers():
            if self._daemon.poll() is not None:
                raise RuntimeError(f"the engine ended:\n{log_file.read_text()[-3000:]}")
            return subprocess.run(["docker", "version"], capture_output=True).returncode == 0

        wait_for(answers, "the engine", timeout_s=300)

    def stop(self):
        self._daemon.terminate()
        self._daemon.wait()

    @contextmanager
    def watching_health(self):
        """Gives a dict, which in the end holds the time when each service first turned healthy."""
        line = '{{.TimeNano}} {{index .Actor.Attributes "com.docker.compose.service"}} {{.Status}}'
        command = ["docker", "events", "--filter", "event=health_status", "--format", line]
        first = {}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as events:
            try:
                yield first
            finally:
                events.terminate()
            for time_ns, service, *_, health in map(str.split, events.stdout):
                if health == "healthy":
                    first.setdefault(service, int(time_ns) / 1e9)

    def clear(self):
        """Removes all but the images."""
        if containers := docker("ps", "--all", "--quiet").split():
            docker("rm", "--force", *containers)
        if volumes := docker("volume", "ls", "--quiet").split():
            docker("volume", "rm", *volumes)
        docker("network", "prune", "--force")
