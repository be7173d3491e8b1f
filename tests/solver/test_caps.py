"""Plants under a cap from dispatch. On the triangle, W1 has a forecast of 60 MW."""

import numpy as np
import pytest

from gridpab import InputError, Observations, Reading, Solver, compute, plan
from gridpab.model.capped import uncapped
from testkit.grids import changed
from testkit.simulated_errors import autoregressive, under_caps
from testkit.streams import BASE_POINT, NETWORK, at, with_cap, with_zone


def test_the_schedule_is_the_cap_and_errors_still_count_from_the_forecast():
    result = compute(NETWORK, with_cap(20), [[0, 0], [-50, -25], [99, 41]])
    found = result.boundary_set
    assert result.errors_mw.tolist() == [[-40, 0], [-50, -25], [-40, 41]]
    assert (found.forecasts_mw, found.mismatch_mw, found.deficit_mw) == ([60, 60], 0, 0)
    assert (found.forecast_violation_mw, result.outside_rows) == (0, [1, 2])
    assert sorted((each.limit_mw, each.cause) for each in found.boundaries) == [
        (0, "All 40.0 MW of downward reserve are used up."),
        (70, "All 30.0 MW of upward reserve are used up."),
    ]


def test_a_cap_above_the_forecast_only_clips():
    result = compute(NETWORK, with_cap(70), [[36, 0], [-99, 0]])
    assert (result.errors_mw[:, 0].tolist(), result.outside_rows) == ([10, -99], [1])


def test_a_live_point_above_its_cap_is_judged_as_measured_and_curtailed_first():
    solver, live = Solver(NETWORK), np.array([False, True])
    for row in ([-25, 30], [-10, 15]):
        assert solver.solve(with_cap(20), [row] * 2, live=live).outside_rows == [1]
        advice = solver.check(with_cap(20), [row])[0].advice
        assert advice.curtail_mw == {"W1": pytest.approx(5)}
        assert advice.summary == f"Curtail W1 by 5.0 MW. Above its cap: W1 by {row[0] + 40}.0 MW."


def test_a_plant_at_its_cap_takes_no_share_of_a_rise():
    """Line a has 33.3 MW left. W2 alone loads it by a third, so it can rise by 100 MW."""
    point = with_cap(40)
    point = changed(point, units=[changed(point.units[0], reserve_down_mw=110)])
    margin = Solver(NETWORK).margin(point, [-20, 0])
    assert (margin.up_mw, margin.down_mw) == pytest.approx((100, 30))


def test_likely_points_keep_the_cap():
    errors_mw = np.random.default_rng(0).normal(0, 10, (300, 2))
    known = Observations([at(300 * row) for row in range(-300, 0)], errors_mw)
    assert Solver(NETWORK).likely_points(with_cap(55), known)[:, 0].max() == -5


def test_capped_rows_are_as_often_outside_as_the_wind_would_have_been():
    random = np.random.default_rng(0)
    free_mw = 15 * autoregressive(random, 6000, 2, 0.5)
    errors_mw, capped = under_caps(random, free_mw, 0.4)
    solver = Solver(NETWORK)
    truth, naive, ours = (
        solver.solve(BASE_POINT, rows_mw, capped=marks)
        for rows_mw, marks in ((free_mw, None), (errors_mw, None), (errors_mw, capped))
    )
    assert len(naive.outside_rows) > 2 * len(truth.outside_rows)
    assert len(ours.outside_rows) == pytest.approx(len(truth.outside_rows), rel=0.1)
    levels = [0.02, 0.25, 0.5, 0.75, 0.98]
    assert np.quantile(ours.errors_mw, levels, axis=0) == pytest.approx(
        np.quantile(free_mw, levels, axis=0), abs=1.5
    )
    assert (ours.errors_mw >= errors_mw).all()
    assert (ours.errors_mw == errors_mw)[~capped].all()


def test_the_risk_and_the_plan_do_not_take_a_cap_for_a_lull():
    errors_mw = np.random.default_rng(0).normal(0, 5, (600, 2))
    errors_mw[-40:, 0] = -40
    times, capped = [at(300 * row) for row in range(-600, 0)], errors_mw == -40
    solver, known = Solver(NETWORK), Observations(times, errors_mw, capped=capped)
    assert solver.risk(BASE_POINT, Observations(times, errors_mw)).probability > 0.3
    found = solver.solve(BASE_POINT, known).boundary_set
    assert (found.odps.outside, found.risk.probability) == (0, pytest.approx(0, abs=0.005))
    assert "A cap hides the newest error of 1 of the plants" in found.risk.note
    assert plan(NETWORK, BASE_POINT, known, 0, plain_window=True).plan.probability_before == 0

    def after_a_scan(marks):
        scan = Reading(at(-1), [-40, 0], capped=marks)
        known = Observations(times[:-1], errors_mw[:-1], scan=scan, capped=capped[:-1] & False)
        return solver.risk(BASE_POINT, known).probability

    assert after_a_scan([True, False]) < after_a_scan(None) - 0.1


def test_a_plant_that_was_never_free_is_taken_as_forecast():
    errors_mw = np.array([[-40.0, 1], [-30, 2], [np.nan, 3]])
    free_mw = uncapped(errors_mw, np.array([[True, False]] * 3))
    np.testing.assert_equal(free_mw, [[0, 1], [0, 2], [np.nan, 3]])


def test_nearly_all_rows_keep_what_they_borrowed_as_the_window_slides():
    random = np.random.default_rng(0)
    errors_mw, capped = under_caps(random, random.normal(0, 15, (2020, 1)), 0.4)
    windows = [uncapped(errors_mw[n : n + 2000], capped[n : n + 2000]) for n in range(20)]
    changes = [(windows[n][1:] != windows[n + 1][:-1]).sum() for n in range(19)]
    assert np.mean(changes) < 5


@pytest.mark.parametrize(
    ("capped", "fault"),
    [([[1, 0, 0]] * 2, "one truth value"), ([[2, 0, 0]], "one truth value"), ([[0, 0, 1]], "load")],
)
def test_marks_that_do_not_fit_are_refused(capped, fault):
    with pytest.raises(InputError, match=f"capped: .*{fault}"):
        Solver(NETWORK).solve(with_zone(), [[0, 0, 0]], capped=capped)
