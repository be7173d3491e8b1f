"""The commands on the operations page do what it says."""

import json
import re
import shutil
import subprocess

from gridpab.cli.main import main
from testkit import streams
from testkit.stack import ROOT, clean_environment, environment_of

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)


def test_a_backup_of_the_running_service_restores_its_window_and_alerts(
    serve, client, tmp_path, monkeypatch
):
    service = serve()
    client.send("network", streams.NETWORK)
    client.send("base_point", streams.BASE_POINT)
    client.send("odps", streams.history(streams.INSIDE, streams.SHORTFALL))
    client.send("odps", streams.points({10: streams.OVERLOAD}))
    raised = client.expect("alert", kind="outside_region")

    def follow(command):
        (block,) = (block for block in BLOCKS if block.startswith(f"gridpab {command}"))
        ours = {"state": str(service.state_dir), "north": client.area}
        assert main([ours.get(word, word) for word in block.split()[1:]]) == 0

    monkeypatch.chdir(tmp_path)
    follow("backup")
    follow("backup")
    assert service.stop() == 0
    shutil.rmtree(service.state_dir)
    follow("restore")

    assert service.start().metric("gridpab_window_points") == 3
    client.send("odps", streams.points({20: streams.INSIDE}))
    client.expect("alert", state="cleared", episode=raised["episode"])


def test_the_permissions_are_those_of_the_compose_file():
    (block,) = (block for block in BLOCKS if "set_permissions" in block)
    variables = clean_environment(**environment_of("rabbitmq") | {"GRIDPAB_AREA": "north"})
    script = ROOT / "deploy/rabbitmq/definitions"
    definitions = json.loads(subprocess.check_output(["sh", script], env=variables))
    names, topics = definitions["permissions"][0], definitions["topic_permissions"][0]
    assert re.findall("'(.*?)'", block) == [names["configure"], topics["write"], topics["read"]]
    assert names["configure"] == names["write"] == names["read"]
