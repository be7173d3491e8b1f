"""Format 1 stores that a release left behind when it was killed, opened by today's service."""

import sqlite3
from contextlib import closing

import pytest

from testkit.promises.scenes import STORE_AREA, recover
from testkit.promises.surfaces import RELEASED, released
from testkit.serving import PlainClient


@pytest.mark.xdist_group(STORE_AREA)
@pytest.mark.parametrize(("name", "stored"), released("stores").items(), ids=released("stores"))
def test_it_opens_whole_and_good_inputs_clear_its_alerts(name, stored, serve, amqp_url, tmp_path):
    state_dir = tmp_path / f"{STORE_AREA}-main/state"
    state_dir.mkdir(parents=True)
    with closing(sqlite3.connect(state_dir / "gridpab.sqlite")) as database:
        database.executescript((RELEASED / name).read_text())
    with PlainClient(amqp_url, STORE_AREA) as client:
        service = serve(area=STORE_AREA)
        status = service.status()
        assert status["state"] in ("outside", "unknown")
        assert status["window"]["points"] == stored["points"]
        open_alerts = {each["episode"]: each["kind"] for each in status["open_alerts"]}
        assert open_alerts.items() >= stored["open"].items()

        assert recover(service, client)["window"]["error_mw"] == stored["errors after recovery"]
        for episode, kind in stored["open"].items():
            client.expect("alert", episode=episode, kind=kind, state="cleared")
