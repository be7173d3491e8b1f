"""Every flag and `GRIDPAB_*` variable that was released."""

import json
import socket
import sys

import pytest

from testkit.promises import scenes
from testkit.promises.surfaces import ROOT, broken, commands, released, run_command
from testkit.rabbit import PASSWORD
from testkit.serving import PlainClient, ServeProcess, delete_queues

BAD = "no/such value"
# Any text is a value for these, so a running service shows that they are read.
SEEN_IN_A_SERVICE = ("--state-dir", "--network", "--dask-scheduler")
VARIABLES = [
    (command, flag, about["variable"])
    for command, flags in released("commands").items()
    for flag, about in flags.items()
    if "variable" in about and flag not in SEEN_IN_A_SERVICE
]


@pytest.fixture
def closed_port():
    """Ours, and refuses every connection."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def test_every_released_flag_keeps_its_default_choices_and_variable():
    assert broken(released("commands"), commands()) == []


@pytest.mark.parametrize(("command", "flag", "variable"), VARIABLES)
def test_a_bad_value_is_refused_by_name_as_flag_or_variable(
    command, flag, variable, closed_port, tmp_path
):
    # Were the value ignored, the command would end on this file or on the closed port.
    (blocked := tmp_path / "file").touch()
    own = {
        "serve": {"--area": "north", "--state-dir": blocked, "--http": "127.0.0.1:0"},
        "send": {"--area": "north", "--network": ROOT / "examples/six_bus.m"},
        "watch": {"--area": "north", "--timeout": 1},
        "demo": {"--hours": 0.1, "--plot": tmp_path / "demo.png"},
    }
    others = own[command] | {"--amqp-url": f"amqps://user@127.0.0.1:{closed_port}/%2F"}
    others.pop(flag.removesuffix("-file"), None)
    words = [command, *(word for pair in others.items() for word in pair)]
    for status, printed in (run_command(*words, flag, BAD), run_command(*words, **{variable: BAD})):
        complaint = printed.splitlines()[-1].lower().replace("_", "-")
        assert (status, flag.removeprefix("--") in complaint) == (2, True), printed


@pytest.mark.parametrize(
    ("flags", "variables"),
    [(["--exchange", "good"], {"GRIDPAB_EXCHANGE": BAD}), ([], {"GRIDPAB_EXCHANGE": ""})],
    ids=["the flag wins", "an empty variable is unset"],
)
def test_a_variable_gives_way(flags, variables, closed_port):
    url = f"amqp://127.0.0.1:{closed_port}"
    status, printed = run_command("watch", "--area", "a", "--amqp-url", url, *flags, **variables)
    assert (status, "cannot connect" in printed) == (1, True), printed


def test_a_service_can_be_set_up_by_variables_alone(rabbit, area, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as scheduler,
        PlainClient(rabbit.url, area, exchange="other") as client,
        ServeProcess(
            None,
            area,
            tmp_path,
            environment={
                "GRIDPAB_AMQP_URL": rabbit.url.replace(f":{PASSWORD}", ""),
                "GRIDPAB_AMQP_PASSWORD": PASSWORD,
                "GRIDPAB_EXCHANGE": "other",
                "GRIDPAB_AREA": area,
                "GRIDPAB_INSTANCE": "standby",
                "GRIDPAB_STATE_DIR": str(tmp_path / "kept"),
                "GRIDPAB_HTTP": "127.0.0.1:0",
                "GRIDPAB_NETWORK": str(ROOT / "examples/six_bus.m"),
                "GRIDPAB_DASK_SCHEDULER": f"tcp://127.0.0.1:{scheduler.getsockname()[1]}",
                "GRIDPAB_WORKERS": "1",
                "GRIDPAB_WINDOW": "2",
                "GRIDPAB_DNE": "yes",
            },
        ) as service,
    ):
        service.command = [sys.executable, "-m", "gridpab", "serve"]
        service.start()
        history = scenes.points({-20_000_000 + each: scenes.INSIDE for each in range(3)})
        client.send("odps", history | {"plants": ["Ridge", "Coast"]})
        client.send("base_point", json.loads((ROOT / "examples/base_point.json").read_text()))
        found = client.expect("boundaries")
        assert (found["odps"]["total"], found["do_not_exceed"]["exists"]) == (2, True)
        assert service.status()["instance"] == "standby"
        assert (tmp_path / "kept/gridpab.sqlite").exists()
        scheduler.settimeout(60)
        scheduler.accept()[0].close()
    delete_queues(rabbit.url, area, "standby", "other")
