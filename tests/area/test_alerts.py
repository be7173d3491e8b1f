"""Alert rules, as scripted timelines on the three-bus grid of testkit.streams."""

import pytest

from gridpab.errors import SolveError
from gridpab.solver.checker import Checker, Checkers
from gridpab.solver.types import Options
from testkit.grids import triangle
from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    SHORTFALL,
    base_point,
    history,
    points,
    with_reserves,
)
from testkit.timeline import Timeline

# Line a then carries 83.3 MW at the forecast.
CONGESTED = [{"id": "W1", "bus": 1, "forecast_mw": 130}, {"id": "W2", "bus": 2, "forecast_mw": -10}]


def running(**settings):
    return Timeline(NETWORK, BASE_POINT, **settings)


def test_raised_at_the_first_point_outside_and_updated_only_on_news():
    line = running()
    rows = {1: INSIDE, 2: OVERLOAD, 3: (36.5, 0), 4: (39, 0), 5: SHORTFALL, 6: INSIDE, 7: INSIDE}
    assert line.send(points(rows)) == [
        ("raised", 2),
        ("updated", 4),
        ("updated", 5),
        ("cleared", 6),
    ]
    alerts = line.of("alert")
    assert [each.violation_mw for each in alerts] == pytest.approx([4, 6, 10, 0])
    assert {each.episode for each in alerts} == {alerts[0].id}
    assert len({each.id for each in alerts}) == 4


def test_another_cause_of_the_same_size_is_news():
    line = running()
    assert line.send(points({1: OVERLOAD, 2: (-17, -17)})) == [("raised", 1), ("updated", 2)]


@pytest.mark.parametrize(("deadband_mw", "events"), [(0, 20), (1, 2)])
def test_wind_that_hovers_does_not_chatter(deadband_mw, events):
    hovering = {second: (30.2 if second % 2 else 29.5, 0) for second in range(1, 20)}
    found = running(deadband_mw=deadband_mw).send(points(hovering | {20: (28.9, 0)}))
    assert (len(found), found[-1]) == (events, ("cleared", 20))


def test_a_region_narrower_than_the_deadband_still_clears():
    line = Timeline(NETWORK, with_reserves(30, 0))
    assert line.send(points({1: (2, 0), 2: INSIDE})) == [("raised", 1), ("cleared", 2)]


def test_delays_run_on_message_time_and_restart_on_a_point_that_disagrees():
    line = running(on_delay_s=10, off_delay_s=20)
    assert line.send(points({0: OVERLOAD, 9: OVERLOAD, 10: INSIDE, 11: OVERLOAD})) == []
    line.restart()
    assert line.send(points({20: OVERLOAD, 21: OVERLOAD})) == [("raised", 21)]
    assert line.send(points({30: INSIDE, 45: OVERLOAD, 50: INSIDE, 69: INSIDE})) == []
    assert line.send(points({70: INSIDE})) == [("cleared", 70)]


def test_an_open_alert_survives_a_restart():
    line = running()
    line.send(points({1: OVERLOAD}))
    line.restart()
    assert line.standing().state == "outside"
    assert line.send(points({2: OVERLOAD, 3: INSIDE})) == [("cleared", 3)]


def test_a_correction_and_its_reversal_are_distinct_events():
    line = running()
    for row in (OVERLOAD, INSIDE, OVERLOAD):
        line.send(points({1: row}))
    assert [each.state for each in line.of("alert")] == ["raised", "cleared", "raised"]
    assert len({each.id for each in line.of("alert")}) == 3


def test_a_live_point_is_not_clipped_but_history_is():
    plants = [plant.model_dump() | {"capacity_mw": 70} for plant in BASE_POINT.plants]
    line = Timeline(NETWORK, base_point(plants=plants), history(OVERLOAD))
    assert line.solve()[0].odps.outside == 0
    assert line.send(points({1: OVERLOAD})) == [("raised", 1)]
    assert line.solve()[0].odps.outside == 1


def test_the_boundary_of_an_alert_joins_the_set_though_another_would_do():
    # The last point crosses both the line's boundary and that of the downward reserve.
    line = Timeline(NETWORK, BASE_POINT, history((0, 45)))
    line.send(points({1: (40, 2)}))
    (found,) = line.solve()
    assert line.of("alert")[0].boundary.id in {each.id for each in found.boundaries}
    assert len(found.boundaries) == 2


def test_a_failed_check_neither_clears_nor_passes_in_silence(monkeypatch):
    def check(self, errors_mw, sound=Checker.check):
        if (errors_mw == 7).any():
            raise SolveError("the LP stalled")
        return sound(self, errors_mw)

    monkeypatch.setattr(Checker, "check", check)
    line = running()
    events = line.send(points({1: OVERLOAD, 2: (7, 0)}))
    assert events == [("check_failed", "raised", 2), ("raised", 1)]
    assert "the LP stalled" in line.of("alert")[0].summary
    assert line.send(points({3: INSIDE})) == [("cleared", 3), ("check_failed", "cleared", 3)]


def test_a_forecast_outside_lasts_until_it_is_revised_or_past():
    line = running()
    line.send(points({1: INSIDE}))
    assert line.send(base_point(300, plants=CONGESTED)) == [("forecast_outside", "raised", 300)]
    assert line.of("alert")[0].violation_mw > 0
    assert line.send(base_point(300, revision=1)) == [("forecast_outside", "cleared", 300)]
    line.send(base_point(600, plants=CONGESTED), base_point(900))
    assert line.send(points({400: INSIDE})) == []
    assert line.send(points({901: INSIDE})) == [("forecast_outside", "cleared", 900)]


def test_the_share_outside_has_a_deadband_too():
    line = running(window=100, risk_threshold=1)

    def share_events(outside):
        line.send(history(*[OVERLOAD] * outside, *[INSIDE] * (100 - outside)))
        before = len(line.outputs)
        line.solve()
        return [(each.kind, each.state, each.share_outside) for each in line.of("alert", before)]

    assert share_events(25) == []
    assert share_events(26) == [("share_outside", "raised", 0.26)]
    assert share_events(21) == []
    assert share_events(20) == [("share_outside", "cleared", 0.2)]


def test_silence_raises_both_stale_alerts_with_the_same_ids_whenever_it_is_noticed():
    ids = []
    for steps in ([340, 20, 250], [5000]):
        line = running()
        line.send(points({10: INSIDE}))
        events = [line.wait(seconds) for seconds in steps]
        ids.append([each.id for each in line.of("alert")])
        if len(steps) > 1:
            stale = [("stale_base_point", "raised", 360)], [("stale_telemetry", "raised", 610)]
            assert events == [[], *stale]
    assert ids[0] == ids[1]
    assert line.send(points({10: INSIDE}), history(INSIDE)) == []
    assert line.send(base_point(5100)) == [("stale_base_point", "cleared", 5100)]
    assert line.send(points({5101: INSIDE})) == [("stale_telemetry", "cleared", 5101)]
    assert line.wait(1) == []


def test_points_that_outrun_the_base_points_are_reported_in_message_time():
    line = running()
    assert line.send(points({299: INSIDE}), points({359: OVERLOAD})) == []
    assert line.send(points({360: OVERLOAD})) == [("stale_base_point", "raised", 360)]
    assert line.send(base_point(300)) == [("raised", 359), ("stale_base_point", "cleared", 360)]


@pytest.mark.parametrize(("given", "lacking"), [((), "network"), ((NETWORK,), "base point")])
def test_a_service_that_is_never_fed_says_so(given, lacking):
    line = Timeline(*given)
    assert line.wait(599) == []
    assert [event[:2] for event in line.wait(2)] == [("stale_base_point", "raised")]
    assert lacking in line.of("alert")[0].summary
    assert [event[:2] for event in line.send(BASE_POINT, NETWORK)] == [
        ("stale_base_point", "cleared")
    ]
    assert line.wait(1) == []


def test_a_crashed_solve_is_tried_again_before_it_is_reported():
    line = running(options=Options(method="full"))
    for expected in ([], [], [("solve_failed", "raised", 0)]):
        ticket, _ = line.begin_solve()
        line.area.sets.failed(ticket, "the worker died", line.clock_s, crashed=True)
        assert line.collect(len(line.outputs)) == expected
    assert "the worker died" in line.of("alert")[0].summary
    assert line.begin_solve() is None
    line.wait(1)
    (found,) = line.solve()
    assert (found.method, line.of("alert")[-1].state) == ("facets", "cleared")


def test_a_search_cut_short_is_published_and_reported():
    line = running(options=Options(deadline_s=0))
    line.send(history(OVERLOAD, SHORTFALL))
    assert not line.solve()[0].complete
    assert [(each.kind, each.state) for each in line.of("alert")] == [
        ("solve_incomplete", "raised")
    ]


def test_a_new_network_judges_the_newest_point_again():
    line = running()
    line.send(points({1: (20, 0)}))
    line.solve()
    assert line.send(triangle(rating_mw=70)[0]) == [("raised", 1)]
    assert line.solve()[0].boundaries[0].limit_mw == pytest.approx(15)
    assert line.send(NETWORK) == [("cleared", 1)]


def test_an_input_that_breaks_the_solver_is_refused_instead_of_ending_the_service():
    class Brittle(Checkers):
        def of(self, base_point):
            if base_point.revision:
                raise ZeroDivisionError("division by zero")
            return super().of(base_point)

    line = running(make=lambda network: Brittle(network, 0.05))
    assert line.send(base_point(revision=1)) == [("stale_base_point", "raised", 0)]
    assert line.send(points({1: OVERLOAD})) == [("raised", 1)]
    assert "division by zero" in line.of("rejection")[0].faults[0].reason
