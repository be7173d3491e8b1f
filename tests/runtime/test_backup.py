"""`gridpab backup` and `gridpab restore` copy all of a store, and lose nothing when they fail."""

import io
import os
import shutil
import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from gridpab.area.records import Changes, Layout, Row
from gridpab.area.settings import Settings
from gridpab.cli.main import main
from gridpab.runtime.service import Service
from gridpab.runtime.store import FILE_NAME, FORMAT, Batch, Store
from gridpab.runtime.transport import LocalTransport
from testkit import streams
from testkit.in_process import InlineWorkers
from testkit.stores import HARM, MARK, contents, execute

ROW = Row(Layout(("W1",), False), bytes(8))


@pytest.fixture
def state(tmp_path):
    with closing(Store(tmp_path / "state #1?", "north")) as store:
        store.commit(Batch(Changes({"note": MARK}, {1: ROW, 2: ROW}), received={7: b"seen"}))
    return tmp_path / "state #1?"


@pytest.fixture
def saved(state, tmp_path):
    (tmp_path / "saved").mkdir()
    assert back_up(state, tmp_path / "saved" / FILE_NAME) == 0
    return tmp_path / "saved" / FILE_NAME


def back_up(state, target):
    return main(["backup", "--state-dir", str(state), str(target)])


def restore(source, state, area="north"):
    return main(["restore", "--state-dir", str(state), "--area", area, str(source)])


def loaded(state):
    with closing(Store(state, "north")) as store:
        return store.load()


def pragma(path, name):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(f"PRAGMA {name}").fetchone()[0]


def test_a_second_backup_replaces_the_first_and_has_what_is_only_in_the_log(
    state, saved, tmp_path, capsys
):
    saved.chmod(0o600)
    with closing(Store(state, "north")) as store:
        store.commit(Batch(Changes(rows={3: ROW})))
        assert back_up(state, saved) == 0
        everything = store.load()
    assert f"Saved area north, with 3 points, to {saved}" in capsys.readouterr().out
    assert (list(saved.parent.iterdir()), saved.stat().st_mode & 0o777) == ([saved], 0o600)
    assert restore(saved, tmp_path / "new") == 0
    assert loaded(tmp_path / "new") == everything


def test_a_store_at_rest_is_not_touched_and_a_crashed_one_is_saved_whole(state, saved, tmp_path):
    before = contents(state)
    assert (back_up(state, saved), contents(state)) == (0, before)
    with closing(Store(state, "north")) as store:
        store.commit(Batch(Changes(rows={3: ROW})))
        crashed = shutil.copytree(state, tmp_path / "crashed")
    assert back_up(crashed, saved) == restore(saved, tmp_path / "new") == 0
    assert loaded(tmp_path / "new") == loaded(state)


def test_backups_amid_commits_each_hold_one_moment(state, saved, tmp_path):
    done, moments = threading.Event(), set()

    def write():
        for number in range(3, 1_000_000):
            if done.is_set():
                return
            store.commit(Batch(Changes(rows={number: ROW, number - 2: None})))

    with closing(Store(state, "north")) as store:
        writer = threading.Thread(target=write)
        writer.start()
        try:
            while len(moments) < 5:
                assert writer.is_alive()
                assert back_up(state, saved) == restore(saved, tmp_path / "new") == 0
                first, second = loaded(tmp_path / "new").changes.rows
                assert second == first + 1
                moments.add(first)
        finally:
            done.set()
            writer.join()


def test_an_old_backup_s_point_does_not_count_as_live(tmp_path):
    def verdict(state, stale_s, *inputs):
        settings, transport = (
            Settings(area="north", stale_telemetry_s=stale_s),
            LocalTransport("north"),
        )
        with Service(settings, transport, state, workers=InlineWorkers()) as service:
            for each in inputs:
                transport.send(each)
            service.settle()
            return service.status().standing.state

    inputs = streams.NETWORK, streams.BASE_POINT, streams.points({10: streams.INSIDE})
    assert verdict(tmp_path / "old", 600, *inputs) == "inside"
    assert back_up(tmp_path / "old", tmp_path / "copy") == 0
    time.sleep(0.5)
    assert restore(tmp_path / "copy", tmp_path / "new") == 0
    assert (verdict(tmp_path / "new", 600), verdict(tmp_path / "new", 0.5)) == ("inside", "unknown")


def test_a_reader_does_not_hold_up_a_restored_store(saved):
    with closing(Store(saved.parent, "north")) as store, closing(sqlite3.connect(saved)) as reader:
        reader.executescript("BEGIN; SELECT * FROM points")
        store.commit(Batch(Changes(rows={3: ROW})))
        assert len(store.load().changes.rows) == 3


def test_the_first_release_s_store_keeps_its_format_both_ways(tmp_path):
    execute(tmp_path, Path(__file__).with_name("store_format_1.sql").read_text())
    assert back_up(tmp_path, tmp_path / "copy") == restore(tmp_path / "copy", tmp_path / "new") == 0
    assert pragma(tmp_path / "new" / FILE_NAME, "user_version") == 1 < FORMAT
    assert loaded(tmp_path / "new") == loaded(tmp_path)


@pytest.mark.parametrize("reason", HARM)
def test_a_harmed_store_does_not_replace_a_good_backup(state, saved, reason, capsys):
    HARM[reason](state)
    before = contents(state), contents(saved.parent)
    assert back_up(state, saved) == 2
    assert reason in capsys.readouterr().err
    assert (contents(state), contents(saved.parent)) == before


@pytest.mark.parametrize("reason", HARM)
def test_a_harmed_backup_does_not_replace_a_store(state, saved, reason, capsys):
    HARM[reason](saved.parent)
    before = contents(state)
    assert restore(saved, state) == 2
    assert reason in capsys.readouterr().err
    assert contents(state) == before


def test_a_backup_replaces_nothing_but_a_backup(state, saved, tmp_path, capsys):
    Store(tmp_path / "standby", "north").close()
    (tmp_path / "network.m").write_text("function mpc = case")
    (tmp_path / "link").symlink_to(state / FILE_NAME)
    others = ("standby/gridpab.sqlite", "network.m", "link", "saved")
    for target in (state / FILE_NAME, state / f"{FILE_NAME}-wal", *(tmp_path / n for n in others)):
        assert back_up(state, target) == 2
        assert "no earlier backup" in capsys.readouterr().err
    for cut_short in (saved.read_bytes()[:100], b""):
        saved.write_bytes(cut_short)
        assert back_up(state, saved) == 0


def test_other_mistakes_are_named(state, saved, tmp_path, capsys):
    def refused(status):
        assert status == 2
        return capsys.readouterr().err

    assert "holds no gridpab.sqlite" in refused(back_up(tmp_path, saved))
    assert "there is no directory" in refused(back_up(state, tmp_path / "no/such"))
    assert "name a file" in refused(back_up(state, "-"))
    assert "there is no file" in refused(restore(tmp_path / "none", state))
    assert "belongs to area 'north', not 'south'" in refused(restore(saved, state, "south"))
    assert "cannot restore" in refused(restore(saved, saved))
    with closing(Store(state, "north")):
        assert "stop the service first" in refused(restore(saved, state))


def test_a_restore_keeps_the_earlier_store_and_takes_nothing_from_its_log(
    state, saved, tmp_path, monkeypatch, capsys
):
    as_saved = loaded(state)
    with closing(Store(state, "north")) as store:
        store.commit(Batch(Changes(rows={3: ROW})))
        crashed = shutil.copytree(state, tmp_path / "crashed")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(saved.read_bytes())))
    assert restore("-", crashed) == 0
    (earlier,) = crashed.glob("replaced-*")
    assert str(earlier) in capsys.readouterr().out
    assert (loaded(crashed), loaded(earlier)) == (as_saved, loaded(state))


def test_a_restored_store_belongs_to_the_owner_of_its_directory(state, saved):
    if os.geteuid() == 0:
        os.chown(state, 10001, 10001)
    assert restore(saved, state) == 0
    assert (state / FILE_NAME).stat().st_uid == state.stat().st_uid
