"""The compose file's services as local processes, with its own commands, variables and files."""

import os
import re
import subprocess
from pathlib import Path
from urllib.parse import quote

import yaml

from testkit.rabbit import RabbitNode

ROOT = Path(__file__).parents[1]
PASSWORDS = {
    "BROKER_SERVICE_PASSWORD": 'a "quoted\\ pass/word@$HOME#',
    "BROKER_EMS_PASSWORD": "for-the-ems",
    "BROKER_VIEWER_PASSWORD": "for-the-viewer",
    "BROKER_ADMIN_PASSWORD": "for-the-admin",
    "GRAFANA_ADMIN_PASSWORD": "for-grafana",
}
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def resolved(text):
    """As compose fills in variables when only the passwords are set."""
    return re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: PASSWORDS.get(*found.groups()), text)


def environment_of(service):
    variables = SERVICES[service]["environment"]
    return {name: resolved(value) for name, value in variables.items() if value is not None}


def mounts_of(service):
    """The checkout's files by their place in the container."""
    volumes = (volume.split(":") for volume in SERVICES[service].get("volumes", []))
    return {target: ROOT / source for source, target, *_ in volumes if source.startswith("./")}


def clean_environment(**variables):
    own = ("GRIDPAB_", "BROKER_", "GRAFANA_", "ALERT_", "COMPOSE_")
    return {k: v for k, v in os.environ.items() if not k.startswith(own)} | variables


class ComposeRabbit(RabbitNode):
    """A node with the compose file's configuration and users, and no others."""

    def __init__(self):
        super().__init__()
        self.url = self.url_of("admin")
        mounts = mounts_of("rabbitmq")
        # The container's command, up to the start of the server, with /tmp moved.
        command = SERVICES["rabbitmq"]["command"][-1].removesuffix("&& exec rabbitmq-server")
        command = command.replace("/tmp/", "./").replace("/opt/definitions", '"$0"')
        subprocess.run(
            ["sh", "-c", command, mounts["/opt/definitions"]],
            env=clean_environment(**environment_of("rabbitmq")),
            cwd=self.home,
            check=True,
        )
        settings = mounts["/etc/rabbitmq/conf.d/20-gridpab.conf"].read_text()
        with (self.home / "rabbitmq.conf").open("a") as file:
            file.write(settings.replace("/tmp/", f"{self.home}/"))

    def url_of(self, user):
        password = PASSWORDS[f"BROKER_{'SERVICE' if user == 'gridpab' else user.upper()}_PASSWORD"]
        return f"amqp://{user}:{quote(password, safe='')}@127.0.0.1:{self.port}/%2F"

    def environment_of(self, service):
        """The service's variables, with this node in place of the broker's container."""
        variables = environment_of(service)
        url = variables["GRIDPAB_AMQP_URL"]
        assert "@rabbitmq:5672/" in url
        url = url.replace("@rabbitmq:5672/", f"@127.0.0.1:{self.port}/")
        return variables | {"GRIDPAB_AMQP_URL": url}
