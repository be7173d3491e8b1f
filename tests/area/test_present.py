"""What time it is: look-aheads, late points, wrong timestamps, history and the wall clock."""

from itertools import permutations

import pytest

from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    SHORTFALL,
    at,
    base_point,
    history,
    points,
    scan,
    with_reserves,
)
from testkit.timeline import Timeline

NULL = (0.0, None)
CONGESTED = [{"id": "W1", "bus": 1, "forecast_mw": 130}, {"id": "W2", "bus": 2, "forecast_mw": -10}]
YEARS_S = 50 * 365 * 86_400


def look_aheads(first_s=300, **fields):
    return [base_point(first_s + 300 * number, **fields) for number in range(12)]


def running(*messages, **settings):
    return Timeline(NETWORK, BASE_POINT, *look_aheads(), points({1: INSIDE}), *messages, **settings)


def singly(row, *seconds):
    return [points({second: row}) for second in seconds]


def shown_start(line):
    return line.area.state.current.base_point.interval_start


@pytest.mark.parametrize("before", [[], [points({1: (-30, 0)})]], ids=["never", "long ago"])
def test_look_aheads_do_not_move_a_present_that_has_no_telemetry(before):
    line = Timeline(NETWORK, base_point(plants=CONGESTED), *before, stale_telemetry_s=5)
    line.wait(10)
    assert line.send(*look_aheads()) == []
    assert shown_start(line) == at(0)
    line.wait(1000)
    assert (shown_start(line), "forecast_outside" in line.open) == (at(900), True)
    assert ("forecast_outside", "cleared", 300) in line.send(points({1010: INSIDE}))


def test_an_alert_that_a_wrong_time_ended_comes_back_with_the_stream():
    line = Timeline(NETWORK, base_point(plants=CONGESTED), *look_aheads(), points({3000: INSIDE}))
    line.send(*singly((-30, 0), 10, 20))
    assert line.open == ["forecast_outside"]


def test_a_point_with_only_an_advisory_base_point_is_judged_but_never_inside():
    line = Timeline(NETWORK, BASE_POINT, *look_aheads(advisory=True, revision=7))
    assert (line.send(points({299: INSIDE})), line.state) == ([], "inside")
    assert line.send(points({300: INSIDE})) == [("stale_base_point", "raised", 300)]
    assert line.state == "unknown"
    assert line.send(points({301: OVERLOAD}), points({302: INSIDE}))[0] == ("raised", 301)
    assert (line.send(base_point(300)), line.state) == (
        [("stale_base_point", "cleared", 302)],
        "inside",
    )
    assert (line.send(with_reserves(0, 0, 300, advisory=True, revision=8)), line.state) == (
        [],
        "inside",
    )


def test_a_refused_look_ahead_casts_no_doubt_and_a_good_one_ends_none():
    line = running()
    assert line.send(base_point(300, advisory=True, revision=1, outages=["none"])) == []
    line = Timeline(NETWORK, BASE_POINT, base_point(300, advisory=True, revision=9))
    line.send(base_point(300, outages=["none"]), base_point(300, advisory=True, revision=10))
    assert line.open == ["stale_base_point"]
    assert line.send(base_point(300)) == [("stale_base_point", "cleared", 300)]


def test_a_late_point_outside_is_reported_until_the_next_point_says_otherwise():
    line = running(points({50: INSIDE}))
    assert (line.send(points({10: OVERLOAD})), line.state) == ([("raised", 10)], "unknown")
    assert (line.send(points({51: INSIDE})), line.state) == ([("cleared", 51)], "inside")
    assert all(each.late for each in line.of("alert"))
    assert (line.send(points({10: OVERLOAD})), line.state) == ([], "inside")
    assert line.send(points({60: OVERLOAD, 80: OVERLOAD})) == [("raised", 60)]
    assert line.send(points({55: INSIDE, 65: SHORTFALL, 70: INSIDE})) == []


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize("seconds", [[10], [10, 50, 90, 130, 170, 210], [210, 90, 10]])
def test_late_violations_are_reported_whatever_the_delays_and_the_batching(at_once, seconds):
    line = running(*singly(INSIDE, *range(250, 260)), on_delay_s=30, off_delay_s=30)
    line.send(
        *([points(dict.fromkeys(seconds, OVERLOAD))] if at_once else singly(OVERLOAD, *seconds))
    )
    line.send(points({261: INSIDE}))
    assert [(each.state, each.late) for each in line.of("alert")] == [
        ("raised", True),
        ("cleared", True),
    ]


@pytest.mark.parametrize("wrong_rows", [1, 3, 20])
@pytest.mark.parametrize("wrong_s", [620, 3500, YEARS_S])
def test_rows_stamped_ahead_mute_nothing_and_give_way_once_stale(wrong_rows, wrong_s):
    line = running(base_point(YEARS_S), stale_telemetry_s=60)
    line.send(*singly(INSIDE, *range(wrong_s, wrong_s + wrong_rows)))
    assert (line.send(points({10: OVERLOAD})), line.state) == ([("raised", 10)], "unknown")
    assert (line.send(points({20: OVERLOAD})), line.state) == ([], "outside")
    line.restart()
    line.clock_s += 61
    assert line.send(points({70: OVERLOAD})) == [("updated", 70)]
    assert (line.send(points({80: INSIDE})), line.state) == ([("cleared", 80)], "inside")
    raised, _, cleared = line.of("alert")
    assert (cleared.episode, cleared.late) == (raised.id, False)


@pytest.mark.parametrize(
    ("newest", "settings", "then"),
    [
        (OVERLOAD, {}, []),
        (SHORTFALL, {"on_delay_s": 60}, []),
        ((-20, 0), {}, [with_reserves(5, 5, 600, revision=1)]),
    ],
    ids=["with its alert", "within the on-delay", "after a revision"],
)
def test_rows_behind_never_vouch_for_a_fresh_newer_one_outside(newest, settings, then):
    line = running(points({620: newest}), *singly(INSIDE, *range(10, 200, 10)), *then, **settings)
    line.restart()
    assert (line.send(points({210: INSIDE})), line.state) == ([], "outside")
    assert all(each.state != "cleared" for each in line.of("alert"))


def test_one_old_row_does_not_revive_a_dead_feed():
    line = running(points({620: OVERLOAD}))
    line.wait(700)
    line.send(*singly(INSIDE, 10, 20))
    assert (line.state, line.open) == ("unknown", ["outside_region", "stale_telemetry"])


def test_a_replay_that_starts_again_is_not_inside_while_its_rows_are_outside():
    rows = {10: INSIDE, 20: OVERLOAD, 30: OVERLOAD, 40: INSIDE, 50: INSIDE}
    line, states = running(*(points({second: row}) for second, row in rows.items())), []
    for second, row in rows.items():
        line.send(points({second: row}))
        states.append((line.state, *line.open))
    assert states == [("inside",), *[("outside", "stale_telemetry")] * 2, ("inside",), ("inside",)]


def test_unusable_rows_behind_a_wrong_timestamp_are_not_hidden():
    assert running(points({620: INSIDE}), *singly(NULL, 10, 20, 30)).open == ["check_failed"]


def test_a_wrong_timestamp_does_not_retire_the_interval_that_the_stream_is_in():
    line = Timeline(NETWORK, *(base_point(60 * minute, interval_s=60) for minute in range(40)))
    line.send(*singly(INSIDE, 1, 2, 3, 1800, 1801, 1802, 1803), *singly(OVERLOAD, 4, 5))
    assert line.open == ["outside_region"]


@pytest.mark.parametrize("seconds", list(permutations([10, 20, 30])))
def test_a_row_that_overtakes_its_neighbours_stays_the_present(seconds):
    rows = {10: OVERLOAD, 20: OVERLOAD, 30: INSIDE}
    line = running(*(points({second: rows[second]}) for second in seconds))
    assert [each.state for each in line.of("alert")].count("raised") >= 1
    line.send(points({31: INSIDE}))
    assert line.open == []


def test_a_row_that_waits_for_its_base_point_is_not_forgotten_for_an_older_one():
    line = Timeline(NETWORK, BASE_POINT, points({290: INSIDE}), points({301: OVERLOAD}))
    for older in (280, 295, 299):
        assert (line.send(points({older: INSIDE})), line.state) == ([], "unknown")


def test_a_corrected_row_counts_once():
    line = running(points({2: (9999, 0)}), points({3: OVERLOAD}), points({2: INSIDE}))
    record = line.area.state.current.record
    assert (record.live_points, record.live_outside) == (3, 1)
    assert record.worst_violation_mw == pytest.approx(4)


@pytest.mark.parametrize("live", [points({10: OVERLOAD}), scan(10, W1=96, W2=60)])
def test_history_touches_no_live_verdict(live):
    line = running(live)
    rows = {-300: SHORTFALL, 5: SHORTFALL, 10: INSIDE, 3000: INSIDE, 4000: SHORTFALL}
    assert line.send(points(rows, history=True), points({11: NULL, 12: NULL}, history=True)) == []
    assert line.send(points({13: INSIDE}, ("W1", "w2"), history=True)) == []
    line.restart()
    assert line.send(base_point(3900), base_point(revision=1)) == [("updated", 10)]
    assert (line.state, shown_start(line)) == ("outside", at(0))
    assert len(line.window) >= 6


def test_history_does_not_replace_a_row_that_still_waits_for_its_verdict():
    line = Timeline(
        NETWORK, BASE_POINT, points({301: OVERLOAD}), points({301: INSIDE}, history=True)
    )
    assert line.send(base_point(300)) == [("raised", 301)]


def test_rows_at_scan_rate_draw_a_warning_and_the_history_can_be_sent_again():
    past = points({-300 * number: SHORTFALL for number in range(1, 41)}, history=True)
    line = Timeline(NETWORK, BASE_POINT, base_point(300), past, window=40)
    assert line.send(*singly(INSIDE, *range(0, 100, 2))) == [("window_shrinking", "raised", 22)]
    assert "as telemetry" in line.of("alert")[0].summary
    assert line.solve()[0].odps.span_s == 78
    assert line.send(scan(300, W1=60, W2=60)) == [("window_shrinking", "cleared", 300)]
    line.send(past)
    assert line.solve()[0].odps.outside == 38


def test_rows_as_dense_as_the_history_draw_no_warning():
    line = running(history(*[INSIDE] * 20), window=20)
    assert line.send(*singly(INSIDE, *range(60, 3000, 60))) == []


@pytest.mark.parametrize(("stamp_s", "side"), [(-2700, "behind"), (2700, "ahead of")])
@pytest.mark.parametrize("as_scan", [False, True])
def test_on_the_wall_clock_data_far_from_now_never_give_inside(stamp_s, side, as_scan):
    def calm(second):
        return scan(second, W1=60, W2=60) if as_scan else points({second: INSIDE})

    line = Timeline(NETWORK, *look_aheads(-3600), BASE_POINT, *look_aheads(), clock="wall")
    assert [event[:2] for event in line.send(calm(stamp_s))] == [("stale_telemetry", "raised")]
    assert f"45 min {side} this machine's clock" in line.of("alert")[0].summary
    assert (line.state, shown_start(line)) == ("unknown", at(0))
    assert (line.send(calm(0)), line.state) == ([("stale_telemetry", "cleared", 0)], "inside")


def test_on_the_wall_clock_a_row_stamped_ahead_clears_nothing():
    line = running(points({2: OVERLOAD}), clock="wall")
    line.send(points({3000: INSIDE, 4000: INSIDE}), base_point(3900))
    assert line.open == ["outside_region", "stale_telemetry"]
    assert line.send(points({3: INSIDE}))[0] == ("cleared", 3)


def test_on_the_wall_clock_a_point_grows_old_and_an_interval_passes_by_itself():
    coming = base_point(300, plants=CONGESTED)
    line = Timeline(NETWORK, BASE_POINT, coming, points({0: INSIDE}), clock="wall", max_lag_s=30)
    assert (line.wait(30), line.state) == ([], "inside")
    assert ([event[:2] for event in line.wait(1)], line.state) == (
        [("stale_telemetry", "raised")],
        "unknown",
    )
    assert line.wait(568) == []
    assert line.wait(1) == [("forecast_outside", "cleared", 600)]
    assert line.wait(61) == [("stale_base_point", "raised", 660)]


def test_on_the_wall_clock_old_rows_between_fresh_ones_cast_no_doubt():
    line = running(clock="wall")
    assert (line.send(history(OVERLOAD)), line.state) == ([], "inside")


def test_on_the_wall_clock_a_plant_stamped_ahead_loses_the_value_that_it_had():
    line = running(scan(2, W1=60, W2=60), scan(3000, W1=96), scan(3, W2=61), clock="wall")
    assert (line.state, line.open) == ("unknown", ["check_failed"])
    assert "'W1' is stamped too far ahead" in line.of("alert")[0].summary


def test_on_the_wall_clock_a_fresh_point_of_the_last_interval_needs_a_base_point_for_now():
    line = Timeline(NETWORK, BASE_POINT, clock="wall")
    line.clock_s = 299
    assert (line.send(points({299: INSIDE})), line.state) == ([], "inside")
    assert (line.wait(2), line.state) == ([], "unknown")
    assert (line.send(base_point(300)), line.state) == ([], "inside")


@pytest.mark.parametrize("advisory", [False, True])
@pytest.mark.parametrize("wrong_mw", [60, 30])
def test_a_look_ahead_does_not_bring_back_a_point_that_the_stream_has_left(advisory, wrong_mw):
    line = Timeline(NETWORK, BASE_POINT, scan(3610, W1=wrong_mw, W2=50), scan(2, W1=96, W2=60))
    line.send(base_point(3600, advisory=advisory))
    assert (line.state, shown_start(line)) == ("outside", at(0))
    assert all(
        each.state != "cleared" for each in line.of("alert") if each.kind == "outside_region"
    )


def test_a_wall_clock_that_steps_back_leaves_the_service_running():
    line = running(clock="wall")
    for clock_s, second in ((900, 900), (300, 300), (302, 302), (304, 906)):
        line.clock_s = clock_s
        line.send(scan(second, W1=60, **({} if second == 906 else {"W2": 60})))
    assert line.state == "unknown"


def test_a_live_row_that_comes_again_as_history_is_still_known():
    line = running(
        points({10: OVERLOAD}), points({20: INSIDE}), points({10: OVERLOAD}, history=True)
    )
    assert line.send(points({10: OVERLOAD})) == []
