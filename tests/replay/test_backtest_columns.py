"""Caps and uncertain loads in a backtest, on the triangle."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gridpab.replay.backtest.judge import Points
from gridpab.replay.backtest.run import History, run_backtest
from testkit.streams import NETWORK, at, with_cap, with_zone

ZONE = {"uncertain_loads": [{"id": "Z"}]}


def run(base_points, ids, errors_mw, **options):
    times = np.array(
        [at(300 * row).replace(tzinfo=None) for row in range(len(errors_mw))], "M8[us]"
    )
    points = Points(ids, times, np.array(errors_mw, dtype=float))
    history = History("", NETWORK, base_points, len(base_points), points, [])
    with ThreadPoolExecutor(1) as executor:
        return list(run_backtest(history, executor, window=10, jobs_ahead=1, **options))


@pytest.mark.parametrize("options", [{}, {"risk": False, "target": 0.5}])
def test_rows_at_a_cap_are_no_lull_and_a_load_is_a_column(options):
    base_points = [
        with_cap(20, 0, **ZONE),
        with_cap(20, 300, **ZONE),
        with_zone(600),
        with_zone(900),
    ]
    rows_mw = [(0, 0, -40), (0, 0, -40), (35, 0, 0), (0, 0, 0)]
    records = run(base_points, ["Z", "W2", "W1"], rows_mw, **options)
    assert [len(each.violations) for each in records] == [0, 0, 1, 0]
    assert [each.share_outside for each in records] == [None, 0, 0, 1 / 3]
    last = records[-1]
    assert (last.plan or last).probability == 1 / 3


def test_a_missing_column_is_named():
    (record,) = run([with_zone()], ["W1", "W2"], [(0, 0)])
    assert record.failure == "uncertain_loads[0].id: no column for uncertain load 'Z'"
