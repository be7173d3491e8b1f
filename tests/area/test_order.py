"""Inputs that come late, twice, out of order, revised, or with a wrong time."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpab.area.intervals import MOST_INTERVALS, PAST_INTERVALS_KEPT
from testkit.grids import changed, unit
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
    with_reserves,
)
from testkit.timeline import Timeline

YEARS_AHEAD_S = 50 * 365 * 86_400
THREE = ("W1", "W2", "W3")
WITH_W3 = [*BASE_POINT.plants, {"id": "W3", "bus": 3, "forecast_mw": 0}]


def counts(found):
    return found.odps.total, found.odps.outside


def test_the_window_holds_the_latest_by_time_and_the_same_time_replaces():
    line = Timeline(NETWORK, BASE_POINT, window=3)
    line.send(points({-10: INSIDE, -30: OVERLOAD}), points({-20: SHORTFALL, -40: OVERLOAD}))
    assert counts(line.solve()[0]) == (3, 2)
    line.send(points({-30: (0, 36)}, plants=("W2", "W1")))
    assert line.solve() == []
    line.send(points({-30: INSIDE}))
    assert counts(line.solve()[0]) == (3, 1)


def test_a_row_with_a_null_is_counted_until_it_is_filled_or_too_old():
    line = Timeline(NETWORK, BASE_POINT, window=3)
    line.send(points({-90: (None, 99), 1: (9, None), 2: INSIDE}), points({2: (None, None)}))
    line.restart()
    left_out = [line.solve()[0].odps.left_out]
    for rows in ({1: INSIDE}, {3: INSIDE}):
        line.send(points(rows))
        left_out.append(line.solve()[0].odps.left_out)
    assert (left_out, line.of("alert")) == ([2, 1, 0], [])


def test_a_burst_gives_one_set_and_an_older_result_never_overwrites_a_newer():
    line = Timeline(NETWORK, BASE_POINT)
    slow = line.begin_solve()
    line.send(*(points({-second: SHORTFALL}) for second in range(1, 20)))
    line.send(with_reserves(35, 40, revision=1))
    assert line.begin_solve() is None
    assert not line.area.sets.solved(*slow, 0)
    (found,) = line.solve()
    assert (found.base_point_revision, counts(found)) == (1, (19, 19))


def test_the_highest_revision_wins_and_at_a_tie_the_last():
    line = Timeline(NETWORK, with_reserves(31, 40, revision=2), history(SHORTFALL))
    limits_mw = [line.solve()[0].boundaries[0].limit_mw]
    line.send(with_reserves(32, 40, revision=1), with_reserves(31, 40, revision=2, meta={"a": 1}))
    assert line.solve() == []
    line.send(with_reserves(33, 40, revision=2))
    line.restart()
    limits_mw.append(line.solve()[0].boundaries[0].limit_mw)
    assert limits_mw == [31, 33]
    assert [each.revision for each in line.of("boundaries")] == [1, 2]
    line.restart()
    assert line.solve() == []


def test_a_revision_judges_the_newest_point_again():
    line = Timeline(NETWORK, BASE_POINT, points({1: SHORTFALL, 2: SHORTFALL}))
    assert line.send(with_reserves(50, 40, revision=1)) == [("cleared", 2)]
    assert line.send(with_reserves(10, 40, revision=2)) == [("raised", 2)]


def test_a_coming_base_point_does_not_judge_the_present():
    line = Timeline(NETWORK, BASE_POINT, with_reserves(5, 5, 300))
    assert line.send(points({299: (-9, 0)})) == []
    assert line.send(points({300: (-9, 0)})) == [("raised", 300)]


def test_points_wait_for_their_base_point_and_both_for_the_network():
    line = Timeline(points({1: OVERLOAD}), BASE_POINT)
    line.restart()
    assert line.send(NETWORK) == [("raised", 1)]


def test_actuals_are_taken_against_their_own_forecast_or_their_base_point():
    line = Timeline(NETWORK, points({1: (96, 60), -5: (96, 60)}, column="actual_mw"))
    line.send(points({-9: (10, 10)}, column="actual_mw", forecast_mw=[[30, 30]]))
    assert line.send(BASE_POINT) == [("raised", 1)]
    (found,) = line.solve()
    assert counts(found) == (2, 2)
    assert "left out" in found.warnings[-1]
    plants = [{"id": "W1", "bus": 1, "forecast_mw": 96}, {"id": "W2", "bus": 2, "forecast_mw": 24}]
    line.send(base_point(-300, plants=plants))
    assert counts(line.solve()[-1]) == (3, 2)


def test_a_plant_joins_and_leaves():
    line = Timeline(NETWORK, BASE_POINT, history(INSIDE), base_point(300, plants=WITH_W3))
    assert line.send(points({290: (0, 0, -99)}, THREE)) == []
    now, coming = line.solve()
    assert (counts(now), counts(coming)) == ((2, 0), (1, 1))
    assert "W3" in now.warnings[-1]
    assert line.send(points({301: INSIDE})) == [("check_failed", "raised", 301)]
    assert line.send(base_point(600), points({601: INSIDE})) == [("check_failed", "cleared", 601)]


def test_a_misspelt_plant_is_refused_and_changes_nothing():
    line = Timeline(NETWORK, BASE_POINT, points({1: OVERLOAD}))
    before = line.window
    assert line.send(points({1: INSIDE}, plants=("W1", "w2"))) == []
    assert "did you mean 'W2'" in line.of("rejection")[0].faults[0].reason
    assert line.window == before


@pytest.mark.parametrize("network_first", [True, False])
def test_a_base_point_with_an_unknown_bus_is_refused_whenever_that_shows(network_first):
    bad = base_point(units=[unit("G", 99, 100, 5, 5)], revision=7)
    line = Timeline(*((NETWORK, bad) if network_first else (bad, NETWORK)))
    (rejection,) = line.of("rejection")
    assert (rejection.routing_key, rejection.faults[0].field) == (
        "in.test.base_point",
        "units[0].bus",
    )
    line.send(BASE_POINT)
    assert len(line.solve()) == 1


def test_a_network_that_the_base_point_does_not_fit_is_never_read_as_safe():
    line = Timeline(NETWORK, BASE_POINT, points({1: INSIDE}))
    lighter = changed(NETWORK, buses=[{"id": 1}, {"id": 2}, {"id": 3, "load_mw": 100}])
    assert line.send(lighter) == [("check_failed", "raised", 1)]
    assert line.of("rejection")[0].routing_key == "in.test.base_point"
    assert line.send(NETWORK) == [("check_failed", "cleared", 1)]


def test_a_bad_network_leaves_the_good_one_and_a_file_does_not_undo_a_message():
    line = Timeline()
    line.area.load_network(NETWORK, line.now)
    line.send(changed(NETWORK, name="newer"), changed(NETWORK, buses=[{"id": 1}, {"id": 1}]))
    assert len(line.of("rejection")) == 1
    line.restart()
    assert not line.area.load_network(NETWORK, line.now)
    assert line.area.state.judge.network.name == "newer"


def test_rows_far_in_the_future_evict_nothing_and_mute_nothing():
    line = Timeline(NETWORK, BASE_POINT, history(SHORTFALL, INSIDE, INSIDE), window=3)
    line.solve()
    assert line.send(points({YEARS_AHEAD_S + second: INSIDE for second in range(10)})) == []
    assert line.solve() == []
    assert line.send(points({1: OVERLOAD}), points({2: INSIDE})) == [("raised", 1), ("cleared", 2)]


def test_old_intervals_go_but_not_before_their_sets_and_their_actuals_stay():
    line = Timeline(NETWORK)
    for start_s in range(0, 6000, 300):
        line.send(base_point(start_s), points({start_s: (40, 40)}, column="actual_mw"))
    line.restart()
    found = line.solve()
    assert found[0].interval_start == at(5700)
    assert [counts(each) for each in found] == [(20, 20)] * 20
    kept = [key for key, body in line.saved.records.items() if body and "base_point/" in key]
    assert len(kept) == PAST_INTERVALS_KEPT + 1
    line.send(with_reserves(1, 1))
    assert line.solve()[0].revision > 1


def test_too_many_live_intervals_are_refused_from_the_far_end():
    line = Timeline(NETWORK, BASE_POINT, points({1: INSIDE}))
    line.send(*(base_point(600 * number) for number in range(1, MOST_INTERVALS + 1)))
    assert [each.faults[0].field for each in line.of("rejection")] == ["interval_start"]
    assert line.send(base_point(300), points({301: OVERLOAD})) == [("raised", 301)]
    assert len(line.area.state.intervals) == MOST_INTERVALS


winds = st.tuples(st.integers(-45, 45), st.integers(-45, 45))
reserves_mw = st.sampled_from([10.5, 30.5])


def is_outside(wind, up_mw):
    return not (-up_mw <= sum(wind) <= 40 and 2 * wind[0] + wind[1] <= 60)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.dictionaries(st.integers(-200, 599), winds, min_size=1, max_size=12),
    st.tuples(reserves_mw, reserves_mw),
    st.randoms(use_true_random=False),
)
def test_shuffled_and_duplicated_inputs_end_in_the_same_state(rows, ups_mw, chance):
    inputs = [NETWORK, with_reserves(1, 1)]
    inputs += [with_reserves(mw, 40, 300 * number, revision=1) for number, mw in enumerate(ups_mw)]
    inputs += [points({second: row}) for second, row in sorted(rows.items())]
    shuffled = inputs + chance.choices(inputs, k=5)
    chance.shuffle(shuffled)
    ordered, line = (Timeline(*each, deadband_mw=0) for each in (inputs, shuffled))
    assert line.window == ordered.window
    outside = {s for s, row in rows.items() if s >= 0 and is_outside(row, ups_mw[s // 300])}
    # The base points decide what is judged when. The rows' own order is the next test's subject.
    line.send(points({max(rows): rows[max(rows)]}))
    assert line.open == ordered.open == ["outside_region"] * (max(rows) in outside)
    last = max(line.solve(), key=lambda each: each.interval_start)
    assert counts(last) == (len(rows), sum(is_outside(row, ups_mw[1]) for row in rows.values()))
    line.send(points({599.5: INSIDE}))
    assert line.open == []


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.dictionaries(st.integers(0, 299), winds, max_size=8), st.randoms(use_true_random=False))
def test_shuffled_rows_are_inside_exactly_while_the_newest_and_the_last_both_are(rows, chance):
    line, newest = Timeline(NETWORK, BASE_POINT, deadband_mw=0), 0
    for last in chance.sample(list(rows), len(rows)):
        line.send(points({last: rows[last]}))
        newest = max(newest, last)
        both_inside = not (is_outside(rows[newest], 30) or is_outside(rows[last], 30))
        assert (line.state == "inside") == both_inside
        assert set(line.open) == (set() if both_inside else {"outside_region"})


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.lists(
        st.one_of(
            st.builds(points, st.dictionaries(st.integers(-50, 900), winds, max_size=3)),
            st.builds(points, st.dictionaries(st.integers(-50, 900), st.just((0, None)))),
            st.builds(base_point, st.sampled_from([0, 300]), outages=st.just(["misspelt"])),
            st.builds(with_reserves, reserves_mw, st.just(40), st.sampled_from([0, 300, 600])),
        ),
        min_size=5,
        max_size=15,
    ),
    st.randoms(use_true_random=False),
)
def test_alerts_do_not_depend_on_batches_solves_restarts_or_repeats(inputs, chance):
    rules = {"window": 8, "on_delay_s": chance.choice([0, 30]), "off_delay_s": 10}
    at_once, line = Timeline(NETWORK, BASE_POINT, *inputs, **rules), Timeline(NETWORK, **rules)
    for message in (BASE_POINT, *inputs):
        line.send(message)
        chance.choice([line.restart, line.solve, lambda again=message: line.send(again)])()
    assert [each.id for each in line.of("alert")] == [each.id for each in at_once.of("alert")]
