"""The compose file's Prometheus and Alertmanager as local processes, on loopback."""

import subprocess
import urllib.request
from contextlib import contextmanager

import yaml

from testkit.rabbit import free_ports, wait_for
from testkit.stack import SERVICES, clean_environment, mounts_of
from testkit.tools import require

NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def running(log_file, *command, **options):
    with log_file.open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def compose_prometheus(folder, service, alertmanager):
    """Takes the addresses of those two and gives its own. It scrapes each second."""
    mounts = mounts_of("prometheus")
    text = mounts["/etc/prometheus/prometheus.yml"].read_text()
    text = text.replace("gridpab:8080", service).replace("alertmanager:9093", alertmanager)
    settings = yaml.safe_load(text) | {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(mounts["/etc/prometheus/rules.yml"])],
    }
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    address = f"127.0.0.1:{free_ports(1)[0]}"
    command = [
        require("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/prometheus",
        f"--web.listen-address={address}",
    ]
    with running(folder / "prometheus.log", *command):
        yield address


@contextmanager
def compose_alertmanager(folder, webhook_url=""):
    """Runs the container's command with its folders moved, and gives the address."""
    address, (command,) = f"127.0.0.1:{free_ports(1)[0]}", SERVICES["alertmanager"]["command"]
    command = command.replace("/tmp/", "./").replace("=/alertmanager", "=alertmanager")
    command = command.replace("/opt/configuration", '"$0"').replace(
        "exec alertmanager", 'exec "$1"'
    )
    words = [
        *SERVICES["alertmanager"]["entrypoint"],
        f"{command} --web.listen-address={address}",
        mounts_of("alertmanager")["/opt/configuration"],
        require("prometheus-alertmanager"),
    ]
    variables, log = clean_environment(ALERT_WEBHOOK_URL=webhook_url), folder / "alertmanager.log"

    def is_ready():
        assert process.poll() is None, log.read_text()
        try:
            return NO_PROXY.open(f"http://{address}/-/ready", timeout=30).read()
        except OSError:
            return False

    with running(log, *words, env=variables, cwd=folder) as process:
        wait_for(is_ready, "Alertmanager")
        yield address
