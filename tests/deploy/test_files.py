"""The deployment's files are valid, and agree with each other, the program and the docs."""

import argparse
import json
import re
import subprocess
from importlib import import_module
from urllib.parse import urlsplit

import pytest
import yaml

from gridpab.cli.settings import BrokerSettings, read, variable_of
from testkit.stack import (
    PASSWORDS,
    ROOT,
    SERVICES,
    clean_environment,
    environment_of,
    mounts_of,
    resolved,
)
from testkit.tools import require

DOCKERFILE = (ROOT / "Dockerfile").read_text()
IMAGE_VARIABLES = dict(re.findall(r"(GRIDPAB_\w+)=(\S+)", DOCKERFILE))


def run(*command, cwd=ROOT, **variables):
    environment = clean_environment(**variables)
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def assert_passes(*command, **variables):
    done = run(*command, **variables)
    assert done.returncode == 0, done.stdout + done.stderr


def parser_of(command):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"gridpab.cli.{command}").configure(parser)
    return parser


def flags_of(command):
    return set(re.findall(r"^  (--[a-z-]+)", parser_of(command).format_help(), re.MULTILINE))


def container_ports(service):
    return [int(port.rpartition(":")[2]) for port in SERVICES[service]["ports"]]


def test_hadolint_accepts_the_dockerfile():
    assert_passes(require("hadolint"), "--failure-threshold", "style", "Dockerfile")


def test_the_build_context_holds_just_what_the_dockerfile_copies():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {source for line in copies for source in line.split()}
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == copied
    assert all((ROOT / source).exists() for source in copied)


def test_compose_accepts_the_file_but_not_without_passwords(tmp_path):
    command = [require("docker-compose"), "--env-file", tmp_path / "env", "--profile", "demo"]
    (tmp_path / "env").touch()
    assert_passes(*command, "config", "--quiet", **PASSWORDS)
    refused = run(*command, "config", "--quiet")
    assert refused.returncode != 0
    assert "run deploy/up" in refused.stderr


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_restarts_listens_on_loopback_and_finds_what_it_needs(name):
    service = SERVICES[name]
    assert service["restart"] == "unless-stopped"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert all(path.exists() for path in mounts_of(name).values())
    for variable, value in service.get("environment", {}).items():
        assert "PASSWORD" not in variable or re.fullmatch(r"\$\{\w+:\?.*\}", value)
    for other, waiting in service.get("depends_on", {}).items():
        assert waiting == {"condition": "service_healthy"}
        assert "test" in SERVICES[other].get("healthcheck", {}) or "build" in SERVICES[other]
    if "build" in service:
        base = resolved(service["build"]["args"]["BASE_IMAGE"])
        assert f"\nARG BASE_IMAGE={base}\n" in DOCKERFILE


@pytest.mark.parametrize("name", ["gridpab", "demo"])
def test_the_program_knows_the_command_and_every_variable(name, monkeypatch):
    for variable, value in (IMAGE_VARIABLES | environment_of(name)).items():
        monkeypatch.setenv(variable, value)
    command, *flags = SERVICES[name]["command"]
    known = {*map(variable_of, flags_of(command)), "GRIDPAB_AMQP_PASSWORD"}
    assert set(SERVICES[name]["environment"]) <= known
    link = read(BrokerSettings, parser_of(command).parse_args(flags))
    reached = link.broker().parameters(link.amqp_url, "test")
    assert reached.port in container_ports(reached.host)
    assert reached.credentials.password in environment_of("rabbitmq").values()


def test_every_setting_of_the_solves_and_alerts_passes_through():
    groups = parser_of("serve").format_help().partition("\nsolves:")[2]
    flags = re.findall(r"^  (--[a-z-]+)", groups, re.MULTILINE)
    assert "--clock" in flags
    assert set(map(variable_of, flags)) <= set(SERVICES["gridpab"]["environment"])


def test_the_image_and_compose_agree_on_state_and_port():
    assert set(IMAGE_VARIABLES) <= set(map(variable_of, flags_of("serve")))
    state, (volume,) = IMAGE_VARIABLES["GRIDPAB_STATE_DIR"], SERVICES["gridpab"]["volumes"]
    assert volume.endswith(f":{state}")
    assert environment_of("gridpab")["GRIDPAB_STATE_DIR"].startswith(f"{state}/")
    (port,) = container_ports("gridpab")
    assert IMAGE_VARIABLES["GRIDPAB_HTTP"] == f"0.0.0.0:{port}"
    assert f"\nEXPOSE {port}\n" in DOCKERFILE


def test_prometheus_finds_the_service_its_rules_and_alertmanager():
    mounts = mounts_of("prometheus")
    settings = yaml.safe_load(mounts["/etc/prometheus/prometheus.yml"].read_text())
    groups = {job["job_name"]: job for job in settings["scrape_configs"]}
    assert list(groups) == ["gridpab", "alertmanager"]
    for name, group in [*groups.items(), ("alertmanager", *settings["alerting"]["alertmanagers"])]:
        assert group["static_configs"] == [{"targets": [f"{name}:{container_ports(name)[0]}"]}]
    assert all(f"/etc/prometheus/{name}" in mounts for name in settings["rule_files"])
    assert_passes(require("promtool"), "check", "config", "deploy/prometheus/prometheus.yml")


def test_grafana_finds_prometheus_and_the_dashboard():
    mounts = mounts_of("grafana")

    def provisioned(kind):
        (file,) = mounts[f"/etc/grafana/provisioning/{kind}"].iterdir()
        return yaml.safe_load(file.read_text())

    (source,), (provider,) = (
        provisioned("datasources")["datasources"],
        provisioned("dashboards")["providers"],
    )
    address = urlsplit(source["url"])
    assert (address.hostname, [address.port]) == ("prometheus", container_ports("prometheus"))
    home = environment_of("grafana")["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    folder, _, name = home.rpartition("/")
    assert folder == provider["options"]["path"]
    panels = json.loads((mounts[folder] / name).read_text())["panels"]
    rows = [panel for panel in panels if panel["type"] == "row"]
    assert [row["title"] for row in rows] == [
        "Operator",
        "Risk",
        "Telemetry",
        "All areas",
        "Service health",
    ]
    assert {p["datasource"]["uid"] for p in panels if p not in rows} == {source["uid"]}
    # A range query would go on showing the last good value of a service that has gone.
    assert all(t["instant"] for p in panels if p["type"] == "stat" for t in p["targets"])


def test_each_alerting_rule_is_tested_and_has_a_runbook_entry():
    folder = ROOT / "deploy/prometheus"
    assert_passes(require("promtool"), "test", "rules", folder / "rules.test.yml")
    groups = yaml.safe_load((folder / "rules.yml").read_text())["groups"]
    rules = {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}
    tested = re.findall(r'alertname="(\w+)"', (folder / "rules.test.yml").read_text())
    entries = re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert set(rules) == set(tested) == set(entries)
    for name, rule in rules.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_the_docs_list_every_setting():
    listed = re.findall(r"^\| `(--[a-z-]+)", (ROOT / "docs/operations.md").read_text(), re.M)
    assert set(listed) == flags_of("serve")
    variables = set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text()))
    assert variables <= set(re.findall(r"`(\w+)`", (ROOT / "docs/deployment.md").read_text()))


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"GRIDPAB_AREA": ".*"}, "GRIDPAB_AREA must be"),
        ({"BROKER_EMS_PASSWORD": ""}, "BROKER_EMS_PASSWORD is not set"),
        ({"BROKER_ADMIN_PASSWORD": "two\nlines"}, "control character"),
    ],
)
def test_the_broker_gets_no_users_from_bad_variables(variables, cause):
    done = run("sh", "deploy/rabbitmq/definitions", **environment_of("rabbitmq") | variables)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr
