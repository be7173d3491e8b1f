"""Refused revisions and unusable rows, as scripted timelines."""

from itertools import permutations

import pytest

from gridpab.area.intervals import MOST_INTERVALS
from testkit.grids import changed
from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    base_point,
    history,
    points,
)
from testkit.timeline import Timeline

NULL = (0.0, None)
YEAR_S = 365 * 86_400


def running(*messages, **settings):
    coming = base_point(300), base_point(600)
    return Timeline(NETWORK, BASE_POINT, *coming, points({1: INSIDE}), *messages, **settings)


def misspelt(start_s=0, revision=1):
    return base_point(start_s, revision=revision, outages=["Branch 5"])


def singly(row, *seconds):
    return [points({second: row}) for second in seconds]


def test_a_refusal_lasts_until_a_revision_as_high_or_the_end_of_its_interval():
    line = running()
    assert line.send(misspelt(revision=2)) == [("stale_base_point", "raised", 0)]
    assert line.send(misspelt(revision=2), BASE_POINT, base_point(revision=1), misspelt()) == []
    assert line.send(base_point(revision=2)) == [("stale_base_point", "cleared", 0)]
    assert line.send(misspelt(300)) == [("stale_base_point", "raised", 300)]
    assert line.send(points({599: INSIDE})) == []
    assert line.send(points({600: INSIDE})) == [("stale_base_point", "cleared", 600)]


def test_a_refusal_that_outdates_nothing_raises_nothing():
    line = running(base_point(300, revision=5), points({301: INSIDE}))
    assert line.send(misspelt(0), misspelt(300, 4), misspelt(YEAR_S)) == []
    assert len(line.of("rejection")) == 3


@pytest.mark.parametrize("inputs", list(permutations([NETWORK, BASE_POINT, misspelt()])))
def test_a_refusal_counts_in_any_order(inputs):
    assert Timeline(*inputs, BASE_POINT, points({1: INSIDE})).open == ["stale_base_point"]


def test_a_wrong_timestamp_does_not_end_a_refusal_for_good():
    line = running(misspelt(), points({620: INSIDE}), *singly(INSIDE, 10, 20))
    assert line.open == ["stale_base_point"]


def test_refusals_are_bounded_and_the_nearest_are_kept():
    line = running(*(misspelt(second) for second in range(MOST_INTERVALS + 5, -1, -1)))
    assert len(line.open) == MOST_INTERVALS
    assert line.send(base_point(revision=1)) == [("stale_base_point", "cleared", 0)]


def test_a_network_refused_before_any_base_point_is_remembered():
    line = Timeline(NETWORK, changed(NETWORK, buses=[{"id": 1}, {"id": 1}]))
    assert line.send(BASE_POINT) == [("stale_network", "raised", 0)]


def test_unusable_history_and_late_rows_raise_nothing():
    line = Timeline(history(NULL, NULL), NETWORK, BASE_POINT, points({9: INSIDE}))
    line.send(points({2: NULL, 3: NULL}), points({10: NULL, 11: NULL, 12: INSIDE}))
    line.send(*singly(NULL, YEAR_S, YEAR_S + 1))
    assert (line.of("alert"), line.state) == ([], "inside")


def test_unusable_rows_wait_for_their_base_point_too():
    line = Timeline(NETWORK, points({1: INSIDE, 2: NULL, 3: NULL}))
    assert line.send(BASE_POINT) == [("check_failed", "raised", 3)]


def test_an_unusable_row_neither_clears_nor_mutes_an_alert():
    line = running(points({20: NULL}))
    assert line.send(points({10: OVERLOAD})) == [("raised", 10)]
    assert line.send(points({30: NULL})) == [("check_failed", "raised", 30)]
    assert line.send(points({30: OVERLOAD}))[-1] == ("check_failed", "cleared", 30)
    assert line.open == ["outside_region"]


@pytest.mark.parametrize(
    ("unusable", "then"),
    [
        (points({1: INSIDE}, quality=["bad"]), singly(INSIDE, 1)),
        (points({800: INSIDE}, ("W1", "W2 ")), singly(INSIDE, 2)),
    ],
    ids=["the newest row is taken back and given again", "a refused row is stamped ahead"],
)
def test_the_doubt_from_one_unusable_row_ends(unusable, then):
    line = running(unusable)
    assert "'W2" in line.standing().reasons[0]
    assert (line.send(*then), line.state) == ([], "inside")


def test_the_stale_alert_does_not_deny_that_rows_have_come():
    line = running(points({2: (None, None)}))
    assert line.wait(601) == [("stale_telemetry", "raised", 601)]
    summary = line.of("alert")[0].summary
    assert summary.startswith("No usable point")
    assert summary.endswith("'W1' has no value, 'W2' has no value.")


def test_backfill_between_live_rows_stays_late():
    line = running()
    for number in range(1, 9):
        line.send(points({200 + number: INSIDE}))
        assert line.open == []
        assert line.send(points({10 * number: OVERLOAD})) == [("raised", 10 * number)]
    assert all(each.late for each in line.of("alert"))
