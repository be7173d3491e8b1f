"""Telemetry as it comes: in parts, out of order, with holes, frozen or dead."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    SHORTFALL,
    base_point,
    history,
    points,
    scan,
    with_capacities,
)
from testkit.timeline import Timeline

# W2 has 0 to 10 MW. W1 is inside for all of that from 90 to 115 MW, and for none above 120.
SMALL_W2 = with_capacities(200, 10)


def running(*messages, **settings):
    coming = (base_point(300 * number) for number in range(1, 4))
    return Timeline(NETWORK, BASE_POINT, *coming, *messages, **settings)


def calm(seconds):
    return [scan(each, W1=60 + each % 7 / 10, W2=60 - each % 5 / 10) for each in seconds]


def feed(line, scans):
    """In real time, two seconds apart."""
    return [event for each in scans for event in line.wait(2) + line.send(each)]


def test_plants_that_report_apart_are_merged_and_raise_nothing():
    line = running()
    assert (line.send(scan(1, W1=60)), line.state) == ([], "unknown")
    assert "'W2' has not reported yet" in line.standing().reasons[0]
    assert (line.send(scan(2, W2=60)), line.state) == ([], "inside")
    assert line.send(scan(3, W1=96)) == [("raised", 3)]
    assert line.of("alert")[0].error_mw == [36, 0]
    assert line.send(scan(4, W2=40)) == [("cleared", 4)]


def test_a_value_is_held_for_the_hold_and_through_a_restart():
    line = running(scan(0, W1=60, W2=20), hold_s=30)
    line.restart()
    assert line.send(scan(30, W1=69)) == [("updated", 30)]
    assert line.send(scan(31, W1=80)) == [("check_failed", "raised", 31)]
    assert "'W2' has not reported for 30 s" in line.of("alert")[-1].summary
    assert line.send(scan(32, W2=50)) == [("cleared", 32), ("check_failed", "cleared", 32)]


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_plant_that_never_reports_is_named_after_the_hold(goes_on):
    line = running(scan(0, W1=60), stale_telemetry_s=600)
    assert line.send(scan(60, W1=61)) == []
    events = line.send(scan(61, W1=62)) if goes_on else line.wait(1)
    assert [event[:2] for event in events] == [("check_failed", "raised")]
    assert "'W2'" in line.of("alert")[0].summary


def test_a_scan_out_of_order_joins_the_present_but_never_undoes_a_newer_value():
    line = running(scan(0, W1=60, W2=60), scan(4, W1=61))
    assert line.send(scan(3, W2=20)) == [("raised", 3)]
    assert line.send(scan(2, W2=60)) == []
    assert line.state == "outside"
    assert line.send(scan(3.5, W2=60)) == [("cleared", 4)]


@pytest.mark.parametrize(("second", "is_late"), [(18, False), (10, True)])
def test_a_violation_in_a_scan_that_was_overtaken_is_reported_once(second, is_late):
    line = running(*calm([0, 20]))
    line.send(scan(second, W1=96), scan(second, W1=96), scan(second + 1, W1=97), *calm([22]))
    assert [(each.state, each.late) for each in line.of("alert")] == [
        ("raised", is_late),
        ("cleared", is_late),
    ]
    assert line.state == "inside"


def test_a_value_that_is_stamped_ahead_does_not_hide_the_true_ones():
    line = running(*calm([0]), scan(30, W1=60))
    assert line.send(scan(2, W1=96)) == [("raised", 2)]
    assert (line.send(scan(4, W2=60)), line.state) == ([], "outside")


@pytest.mark.parametrize(
    ("first_mw", "state"), [(90, "inside"), (115, "inside"), (89, "unknown"), (116, "unknown")]
)
@pytest.mark.parametrize(
    "lacking",
    [
        lambda mw: scan(1, W1=mw, W2=None),
        lambda mw: scan(1, {"W2": "bad"}, W1=mw, W2=5),
        lambda mw: scan(1, W1=mw, W2="n/a"),
        lambda mw: points({1: (mw, None)}, column="actual_mw"),
        lambda mw: points({1: (mw,)}, ("W1",), "actual_mw"),
    ],
)
def test_inside_without_a_plant_must_hold_for_all_that_it_could_produce(lacking, first_mw, state):
    line = Timeline(NETWORK, SMALL_W2, lacking(first_mw))
    assert line.state == state
    assert "'W2'" in line.standing().reasons[0]
    assert (line.open == ["bad_telemetry"]) == (state == "inside")


@pytest.mark.parametrize(("first_mw", "violation_mw"), [(126, 4), (70, 10)])
def test_outside_without_a_plant_gives_the_least_violation(first_mw, violation_mw):
    line = Timeline(NETWORK, SMALL_W2, scan(1, W1=first_mw, W2=None))
    alert = line.of("alert")[0]
    assert (line.state, alert.kind) == ("outside", "outside_region")
    assert alert.violation_mw == pytest.approx(violation_mw)
    assert "whatever the output of 'W2'" in alert.summary


def test_a_plant_without_a_capacity_could_produce_anything():
    line = running(scan(1, W1=60, W2=None))
    assert (line.state, line.open) == ("unknown", ["check_failed"])
    assert "no capacity_mw for 'W2'" in line.of("alert")[0].summary
    assert line.send(scan(2, W1=130))[0] == ("raised", 2)


@pytest.mark.parametrize(
    "suspect",
    [
        lambda second, mw: scan(second, {"W1": "suspect"}, W1=mw, W2=60),
        lambda second, mw: points({second: (mw - 60, 0)}, quality=[["suspect", "good"]]),
    ],
)
def test_a_suspect_value_is_enough_for_an_alert_but_not_for_inside(suspect):
    line = running(suspect(1, 60), suspect(2, 60))
    assert (line.state, line.open) == ("unknown", ["check_failed"])
    assert "'W1' is flagged suspect" in line.of("alert")[0].summary
    assert line.send(suspect(3, 96))[0] == ("raised", 3)


@pytest.mark.parametrize(("second_mw", "is_frozen"), [(4.2, True), (0, False), (10, False)])
@pytest.mark.parametrize("as_rows", [False, True])
def test_a_value_that_stands_still_is_frozen_unless_at_an_end(second_mw, is_frozen, as_rows):
    def report(second, mw=second_mw):
        first_mw = 100 + second % 7
        if as_rows:
            return points({second: (first_mw, mw)}, column="actual_mw")
        return scan(second, W1=first_mw, W2=mw)

    line = Timeline(NETWORK, SMALL_W2, with_capacities(200, 10, 300))
    assert line.send(*map(report, range(0, 300, 10))) == []
    line.restart()
    assert line.send(report(300)) == [("bad_telemetry", "raised", 300)] * is_frozen
    assert all("'W2' is frozen at 4.2 MW" in each.summary for each in line.of("alert"))
    assert line.send(report(310, 4.3)) == [("bad_telemetry", "cleared", 310)] * is_frozen


@pytest.mark.parametrize("as_rows", [False, True])
def test_a_fast_feed_that_dies_is_stale_in_seconds_and_the_base_points_are_not(as_rows):
    line, seconds = running(), range(0, 40, 2)
    messages = [points({each: INSIDE}) for each in seconds] if as_rows else calm(seconds)
    assert feed(line, messages) + line.wait(9) == []
    assert line.state == "inside"
    assert (line.wait(2), line.state) == ([("stale_telemetry", "raised", 48)], "unknown")
    assert line.wait(1100) == []
    assert [event[:2] for event in line.wait(200)] == [("stale_base_point", "raised")]


def test_a_feed_by_exception_may_be_silent_for_the_hold():
    line = running()
    assert (
        feed(line, [*calm([0]), *(scan(each, W1=60 + each / 10) for each in range(2, 30, 2))]) == []
    )
    assert line.send(*calm([30])) + line.wait(59) == []
    assert [event[:2] for event in line.wait(2)] == [("stale_telemetry", "raised")]


def test_a_feed_that_comes_back_plant_by_plant_is_stale_until_it_gives_a_verdict():
    line = running(*calm([0]))
    line.wait(200)
    assert (line.send(scan(200, W1=60)), line.open) == ([], ["stale_telemetry"])
    assert line.send(scan(201, W2=60)) == [("stale_telemetry", "cleared", 201)]


def test_a_feed_that_slows_down_is_soon_believed():
    line = running()
    feed(line, calm(range(0, 20, 2)))
    stale = [bool(line.wait(25) + line.send(*calm([18 + 25 * n]))) for n in range(1, 6)]
    assert stale == [True, True, False, False, False]


def test_scans_add_one_row_for_each_interval_and_it_is_the_last_whole_one():
    line = running(history(*[SHORTFALL] * 7), window=10)
    line.send(*calm(range(0, 298, 2)), scan(298, W1=61, W2=62), *calm(range(300, 610, 2)))
    found = line.solve()[0]
    assert (found.odps.total, found.odps.outside) == (10, 7)
    assert found.odps.span_s == 3600 + 6 * 60 + 600
    assert np.frombuffer(sorted(line.window.items())[7][1].mw).tolist() == [61, 62]


def test_scans_wait_for_their_base_point_and_then_each_is_judged():
    line = Timeline(NETWORK, BASE_POINT, *calm([298, 300]), scan(302, W1=96), *calm([304]))
    assert (line.state, line.of("alert")) == ("unknown", [])
    line.restart()
    assert line.send(base_point(300)) == [("raised", 302), ("cleared", 304)]
    assert line.state == "inside"


def test_the_scans_that_are_kept_do_not_grow_with_time():
    line = running()
    line.send(*calm(np.arange(0, 1100, 0.5)))
    assert 240 <= sum(key.startswith("scan/") for key in line.saved.records) <= 240 + 513


def test_an_unknown_plant_is_named_once_and_costs_the_others_nothing():
    line = running(scan(1, W1=96, W2=60, w3=1), scan(2, W1=96, w3=1))
    (rejection,) = line.of("rejection")
    assert (rejection.partial, rejection.faults[0].field) == (True, "actual_mw.w3")
    assert line.state == "outside"


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.dictionaries(
        st.floats(0, 5).map(lambda second: round(second, 1)),
        st.dictionaries(st.sampled_from(["W1", "W2"]), st.integers(20, 100), min_size=1),
        max_size=10,
    ),
    st.randoms(use_true_random=False),
)
def test_the_values_held_do_not_depend_on_order_repeats_or_restarts(scans, chance):
    messages = [scan(second, **values) for second, values in scans.items()]
    line = running(scan(-1, W1=60, W2=60), deadband_mw=0)
    for message in chance.sample(messages * 2, 2 * len(messages)):
        line.send(message)
        chance.choice([line.restart, line.solve])()
    held = {"W1": 60, "W2": 60}
    for second in sorted(scans):
        held |= scans[second]
    line.send(scan(6))
    is_inside = 90 <= held["W1"] + held["W2"] <= 160 and 2 * held["W1"] + held["W2"] <= 240
    assert line.open == ["outside_region"] * (not is_inside)


@pytest.mark.parametrize(
    "seconds", [[0, *range(200, 240, 2)], [*range(0, 20, 2), *range(200, 240, 2)]]
)
def test_an_outage_does_not_teach_that_the_feed_is_slow(seconds):
    line = running(*calm(seconds), points({239: INSIDE}))
    assert [event[:2] for event in line.wait(11)] == [("stale_telemetry", "raised")]


def test_a_feed_that_arrives_in_bursts_is_soon_believed():
    line = running()
    stale = [bool(line.wait(15) + line.send(*calm(range(s, s + 15)))) for s in range(0, 150, 15)]
    assert stale[3:] == [False] * 7


def test_a_held_value_expires_between_scans_too():
    line = running(*calm(range(0, 101, 20)), scan(159, W2=61))
    assert (line.state, line.wait(2), line.state) == (
        "inside",
        [("check_failed", "raised", 159)],
        "unknown",
    )


@pytest.mark.parametrize("row", [points({2: (96, 60)}, column="actual_mw"), points({2: (36, 0)})])
def test_a_scan_does_not_bring_back_a_value_older_than_a_row(row):
    line = running(*calm([0]), row)
    assert (line.send(scan(3, W2=60.1)), line.state) == ([], "outside")


@pytest.mark.parametrize("clock", ["messages", "wall"])
@pytest.mark.parametrize("slow_s", [40, 600, 3600])
def test_a_plant_whose_clock_falls_behind_is_not_taken_at_its_last_good_value(clock, slow_s):
    line = running(base_point(-900, interval_s=900), clock=clock)
    feed(line, calm(range(2, 12, 2)))
    for second in range(12, 40, 2):
        line.wait(2)
        line.send(scan(second - slow_s, W1=196 + second / 9), scan(second, W2=60 + second / 99))
        assert second == 12 or (line.state, "check_failed" in line.open) == ("unknown", True)
    assert [each.kind for each in line.of("alert") if each.state == "raised"].count(
        "outside_region"
    ) <= 1


@pytest.mark.parametrize("lag_s", [8, 20, 40])
def test_an_excursion_of_a_plant_that_lags_is_alerted_once(lag_s):
    line = running()
    for second in range(0, 200, 2):
        first_mw = 96 if 70 <= second < 130 else 60
        line.send(
            scan(second + lag_s, W2=60 + second / 999), scan(second, W1=first_mw + second / 999)
        )
    assert [(each.kind, each.state) for each in line.of("alert")] == [
        ("outside_region", "raised"),
        ("outside_region", "cleared"),
    ]


def test_a_plant_that_reports_before_it_joins_has_a_value_when_it_does():
    line = Timeline(NETWORK, BASE_POINT, scan(298, W1=60, W2=60, W3=1), scan(300, W1=61))
    plants = [*BASE_POINT.plants, {"id": "W3", "bus": 3, "forecast_mw": 0}]
    assert (line.send(base_point(300, plants=plants)), line.state) == ([], "inside")
