import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from gridpab.area.settings import Settings
from gridpab.runtime import last_day
from gridpab.runtime.last_day import LastDay
from gridpab.runtime.service import Service
from gridpab.runtime.store import FILE_NAME
from gridpab.runtime.transport import LocalTransport
from testkit.in_process import InlineWorkers
from testkit.rabbit import wait_for
from testkit.statuses import served
from testkit.streams import INSIDE, NETWORK, OVERLOAD, at, base_point, points

ROWS = {10: (6, 0), 20: (20, 0), 30: INSIDE, 310: OVERLOAD, 320: INSIDE}
STREAM = [base_point(), base_point(300), *(points({s: row}) for s, row in ROWS.items())]


def test_each_step_keeps_its_worst_and_all_survives_a_restart(tmp_path):
    status = served(NETWORK, *STREAM, directory=tmp_path)
    steps = [(each.start, each.room_mw, each.outside) for each in status.trend]
    assert steps == [(at(0), 10, False), (at(300), -6, True)]
    (alert,) = (each for each in status.past_alerts if each.kind == "outside_region")
    assert (alert.raised_at, alert.cleared_at, alert.limit) == (at(310), at(320), "branch a")
    again = served(NETWORK, directory=tmp_path)
    assert (again.trend, again.past_alerts) == (status.trend, status.past_alerts)


def test_the_trend_grows_while_nobody_looks(tmp_path):
    def stored():
        service.settle()
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
            return database.execute("SELECT 1 FROM records WHERE key LIKE 'trend/%'").fetchall()

    transport, given = LocalTransport("north"), {"network": NETWORK, "workers": InlineWorkers()}
    with Service(Settings(area="north"), transport, tmp_path, **given) as service:
        for message in STREAM[:3]:
            transport.send(message)
        wait_for(stored, "a step")


@pytest.fixture(scope="module")
def outside():
    return served(NETWORK, base_point(), points({10: OVERLOAD}))


def moved(status, seconds):
    return replace(status, live=replace(status.live, time=at(seconds)))


def test_storage_is_bounded_and_a_wrong_time_does_not_wipe_the_day(outside):
    day, records, count = LastDay({}, []), {}, last_day.MOST_ALERTS + 50
    for number in range(count):
        day.note(moved(outside, 300 * number))
        ended = {"episode": str(number), "state": "cleared", "observed_at": at(300 * number)}
        day.note_alert(outside.open_alerts[0].model_copy(update=ended))
        records |= day.take_writes()
    day.note(moved(outside, 10**8))
    records |= day.take_writes()
    assert sum(map(bool, records.values())) == last_day.MOST_STEPS + last_day.MOST_ALERTS
    end = at(300 * (count - 1))
    steps, alerts = LastDay(records, []).until(end)
    assert (len(steps), len(alerts), end - steps[0].start) == (288, 288, timedelta(minutes=1435))


def test_an_alert_from_a_store_without_history_is_taken_up_and_rubbish_is_passed_over(outside):
    day = LastDay({"trend/1": b"1 {}", "past_alert/x": b"rubbish"}, outside.open_alerts)
    steps, (alert,) = day.until(at(10))
    assert (steps, alert.kind, alert.cleared_at) == ([], "outside_region", None)
