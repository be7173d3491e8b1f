"""The store's refusals, and the promise that every format keeps opening."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gridpab.area.records import Changes, Layout, Row
from gridpab.area.settings import Settings
from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.runtime.service import Service
from gridpab.runtime.store import FILE_NAME, Batch, Store
from gridpab.runtime.transport import LocalTransport
from testkit.in_process import InlineWorkers
from testkit.stores import HARM, MARK, contents, execute
from testkit.streams import INSIDE, at, points, scan


@pytest.fixture
def directory(tmp_path):
    with closing(Store(tmp_path / "state #1?", "north")) as store:
        store.commit(Batch(Changes({"note": MARK})))
    return tmp_path / "state #1?"


@pytest.mark.parametrize("reason", HARM)
def test_a_harmed_store_is_refused_and_left_untouched(directory, reason):
    HARM[reason](directory)
    before = contents(directory)
    with pytest.raises(InputError, match=reason):
        Store(directory, "north")
    assert contents(directory) == before


def test_a_store_in_use_or_of_another_area_is_refused_even_after_a_crash(directory, tmp_path):
    with closing(Store(directory, "north")) as store:
        store.commit(Batch(Changes({"note": b"only in the log"})))
        with pytest.raises(InputError, match="another process"):
            Store(directory, "north")
        crashed = shutil.copytree(directory, tmp_path / "crashed")
    before = contents(crashed)
    with pytest.raises(InputError, match="belongs to area 'north'"):
        Store(crashed, "south")
    assert contents(crashed) == before
    with closing(Store(crashed, "north")) as store:
        assert store.load().changes.records["note"] == b"only in the log"


def test_the_lock_is_the_one_that_the_first_release_takes(directory):
    """That release holds `flock` on the directory. Each must keep the other out, in any order."""
    fcntl = pytest.importorskip("fcntl")
    old, at_once = os.open(directory, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB
    with closing(Store(directory, "north")), pytest.raises(BlockingIOError):
        fcntl.flock(old, at_once)
    fcntl.flock(old, at_once)
    before = contents(directory)
    with pytest.raises(InputError, match="another process"):
        Store(directory, "north")
    assert contents(directory) == before
    os.close(old)
    Store(directory, "north").close()


def test_a_store_that_another_program_has_locked_is_refused(directory):
    with closing(sqlite3.connect(directory / FILE_NAME)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="locked"):
            Store(directory, "north")


def test_the_columns_of_rows_that_are_gone_are_not_kept_for_ever(directory):
    with closing(Store(directory, "north")) as store:
        for number in range(200):
            row = Row(Layout((f"plant {number % 150}",), False), bytes(8))
            store.commit(Batch(Changes(rows={number: row, number - 1: None})))
        assert store.load().changes.rows == {199: row}
    with closing(sqlite3.connect(directory / FILE_NAME)) as database:
        assert database.execute("SELECT count(*) FROM layouts").fetchone()[0] < 70


def test_format_1_keeps_opening(tmp_path):
    """The dump is frozen. A new format gets a dump and a test of its own, beside these."""
    execute(tmp_path, Path(__file__).with_name("store_format_1.sql").read_text())
    transport = LocalTransport("north")
    with Service(Settings(area="north"), transport, tmp_path, workers=InlineWorkers()) as service:
        service.settle()
        status, outputs = service.status(), transport.receive()
        unconfirmed = outputs[0]
        assert (unconfirmed.kind, unconfirmed.state) == ("outside_region", "raised")
        assert status.open_alerts == [unconfirmed]
        assert (status.window_points, status.live.time) == (3, at(10))
        assert status.live.verdict.violation_mw == pytest.approx(4)
        transport.send(points({20: INSIDE}))
        service.settle()
    cleared, found = transport.receive()
    assert (cleared.state, cleared.episode) == ("cleared", unconfirmed.id)
    assert (codec.kind_of(found), found.odps.total, found.odps.outside) == ("boundaries", 4, 2)
    assert found.revision > 2


def test_format_2_keeps_opening(tmp_path):
    execute(tmp_path, Path(__file__).with_name("store_format_2.sql").read_text())
    transport = LocalTransport("north")
    with Service(Settings(area="north"), transport, tmp_path, workers=InlineWorkers()) as service:
        service.settle()
        status = service.status()
        (raised,) = status.open_alerts
        assert (raised.kind, raised.observed_at) == ("outside_region", at(602))
        assert (status.window_points, status.boundary_set.risk.probability) == (63, 0)
        assert {notice: each.points for notice, each in status.scores.items()} == {1: 2, 2: 1}
        transport.send(scan(604, W2=63))
        service.settle()
        # W1 is still held at 96 MW.
        assert service.status().live.verdict.violation_mw == pytest.approx(5)
        transport.send(scan(606, W1=60))
        service.settle()
    alerts = [each for each in transport.receive() if codec.kind_of(each) == "alert"]
    assert (alerts[-1].state, {each.episode for each in alerts}) == ("cleared", {raised.id})
