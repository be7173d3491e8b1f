"""On `triangle` with ample reserves, where only W1 + W2 / 2 above 30 MW is outside."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gridpab import Calibration, InputError, Observations, Options, Reading, Solver
from gridpab.analysis.risk.predictors import Habits
from gridpab.analysis.risk.steps import Steps
from testkit.grids import changed, random_case, triangle
from testkit.reference import Reference
from testkit.simulated_errors import autoregressive

NETWORK, BASE_POINT = triangle(up_mw=5000, down_mw=5000)
START, STEP = BASE_POINT.interval_start, timedelta(minutes=5)
CORRELATION, SIZE_MW = 0.8, 12
MIXING = np.array([[1, 0.6], [0, 0.8]])


def before_start(errors_mw, notice=STEP, step=STEP, **more):
    times = pd.date_range(end=START - notice, periods=len(errors_mw), freq=step)
    return Observations(times, errors_mw, **more)


def steady_mw(count=4000, seed=0):
    """Two plants whose errors have a correlation of 0.6 with each other."""
    return SIZE_MW * autoregressive(np.random.default_rng(seed), count, 2, CORRELATION) @ MIXING


def ending_near_the_boundary_mw():
    errors_mw = steady_mw(8000)
    return errors_mw[: np.flatnonzero(np.abs(errors_mw @ [1, 0.5] - 27) < 1)[-1] + 1]


def true_chance(newest_mw, steps):
    kept = CORRELATION**steps
    size_mw = SIZE_MW * np.linalg.norm(MIXING @ [1, 0.5]) * np.sqrt(1 - kept**2)
    return norm.sf(30, kept * newest_mw @ [1, 0.5], size_mw)


def risk(known, base_point=BASE_POINT):
    return Solver(NETWORK).risk(base_point, known)


def likely(known, base_point=BASE_POINT):
    return Solver(NETWORK).likely_points(base_point, known)


def with_plants(**fields):
    return changed(BASE_POINT, plants=[changed(each, **fields) for each in BASE_POINT.plants])


@pytest.mark.parametrize("steps", [1, 3, 12])
def test_the_probability_is_that_of_the_process(steps):
    errors_mw = ending_near_the_boundary_mw()
    found = risk(before_start(errors_mw, steps * STEP, now=START - steps * STEP))
    assert (found.basis, found.notice_s, found.note) == ("forecast", 300 * steps, None)
    assert found.probability == pytest.approx(true_chance(errors_mw[-1], steps), rel=0.25)


def test_the_points_keep_the_dependence_between_plants():
    points_mw = likely(before_start(steady_mw()))
    assert np.corrcoef(points_mw.T)[0, 1] == pytest.approx(0.6, abs=0.05)


def test_the_tail_of_one_percent_holds_in_gusty_spells():
    random = np.random.default_rng(1)
    gusts = np.exp(0.6 * autoregressive(random, 6000, 1, 0.98))
    errors_mw, solver, beyond = 5 * gusts * random.standard_normal((6000, 2)), Solver(NETWORK), []
    times = pd.date_range(end=START, periods=len(errors_mw), freq=STEP)
    for row in range(5600, 6000, 2):
        base_point = BASE_POINT.model_copy(update={"interval_start": times[row]})
        points_mw = solver.likely_points(base_point, Observations(times, errors_mw))
        true_size_mw = 5 * gusts[row, 0] * np.sqrt(2)
        beyond.append(norm.sf(np.quantile(points_mw.sum(axis=1), 0.99), 0, true_size_mw))
    assert np.mean(beyond) == pytest.approx(0.01, abs=0.004)


@pytest.mark.parametrize("seed", range(2))
def test_the_probability_is_the_share_of_the_likely_points_that_the_reference_rejects(seed):
    network, base_point, errors_mw = random_case(seed, points=170)
    solver, known = Solver(network), before_start(errors_mw)
    points_mw, found = solver.likely_points(base_point, known), solver.risk(base_point, known)
    outside = Reference(network, base_point).outside_rows(points_mw)
    assert 0 < len(outside) < len(points_mw) == found.points
    assert found.probability == len(outside) / len(points_mw)
    crossing = [points_mw @ each.coefficients > each.limit_mw for each in found.boundaries]
    assert np.flatnonzero(np.any(crossing, axis=0)).tolist() == list(outside)
    chances = [each.probability for each in found.boundaries]
    assert chances == sorted(chances, reverse=True) == pytest.approx(np.mean(crossing, axis=1))


def test_a_boundary_that_the_window_never_crossed_is_foreseen():
    errors_mw = 20 * autoregressive(np.random.default_rng(1), 3000, 2, 0.999)
    highest = (errors_mw @ [1, 0.5]).argmax()
    errors_mw = errors_mw[: highest + 1] - errors_mw[highest] + [29.5, 0]
    found = Solver(NETWORK).solve(BASE_POINT, before_start(errors_mw)).boundary_set
    assert not found.boundaries
    assert found.risk.basis == "forecast"
    assert found.risk.boundaries[0].limits[0].id == "a"


@pytest.mark.parametrize("now", [None, START - 4 * STEP, START - timedelta(seconds=100)])
def test_nothing_after_the_moment_of_the_forecast_counts(now):
    errors_mw, forecasts_mw = steady_mw(1500), 60 + steady_mw(1500, seed=1)
    times = pd.date_range(end=START + 300 * STEP, periods=1500, freq=STEP)
    later = np.asarray(times >= START if now is None else times > now)
    cut = Observations(times[~later], errors_mw[~later], forecasts_mw[~later], now=now)
    errors_mw[later], forecasts_mw[later] = 500, np.nan
    scan = Reading(START if now is None else now + timedelta(seconds=1), [500, 500])
    whole = Observations(times, errors_mw, forecasts_mw, now=now, scan=scan)
    assert np.array_equal(likely(whole), likely(cut))
    assert risk(whole) == risk(cut)


def test_what_the_solver_kept_does_not_change_the_points():
    errors_mw, solver = steady_mw(1500), Solver(NETWORK)
    times = pd.date_range(end=START - STEP, periods=1500, freq=STEP)
    windows = [Observations(times[at : at + 1300], errors_mw[at : at + 1300]) for at in (0, 199)]
    corrected = replace(
        windows[1], errors_mw=windows[1].errors_mw * np.linspace(2, 1, 1300)[:, None]
    )
    for known in (*windows, Observations(times[200:], errors_mw[200:]), corrected):
        assert np.array_equal(solver.likely_points(BASE_POINT, known), likely(known))


@pytest.mark.parametrize("row", [0, 3, 499])
def test_one_row_has_the_predictors_that_it_has_among_the_many_of_a_fit(row):
    steps = Steps(300 * 10**6, np.arange(500), steady_mw(500).T, None)
    habits = Habits(steps, np.full(2, np.inf))
    one, many = (
        habits.predictors(slice(None), habits.signals(habits.errors), steps.numbers, rows, 2)
        for rows in (np.array([row]), np.arange(500))
    )
    assert one.mean[..., 0] == pytest.approx(many.mean[..., row], abs=1e-12)
    assert one.size[..., 0] == pytest.approx(many.size[..., row], abs=1e-12)


def test_outputs_stay_between_zero_and_capacity():
    outputs_mw = 60 + likely(before_start(5 * steady_mw()), with_plants(capacity_mw=70))
    assert (outputs_mw.min(), outputs_mw.max()) == (0, 70)


def test_the_sun_is_expected_at_dawn_and_not_at_night():
    times = pd.date_range(end=START + 288 * STEP, periods=10_000, freq=STEP)
    by_day = np.asarray((times.hour >= 6) & (times.hour < 18))
    known = Observations(times, steady_mw(len(times)) * by_day[:, None])

    def size_mw(hour, minute):
        start = START.replace(hour=hour, minute=minute)
        an_hour_before = replace(known, now=start - timedelta(hours=1))
        return likely(an_hour_before, changed(BASE_POINT, interval_start=start)).std()

    assert size_mw(2, 0) < 0.05 * SIZE_MW
    assert size_mw(6, 30) == pytest.approx(SIZE_MW, rel=0.35)
    assert size_mw(18, 30) < 0.15 * SIZE_MW


def test_a_new_forecast_moves_the_error_when_the_output_carries_on():
    outputs_mw = 60 + 20 * autoregressive(np.random.default_rng(0), 2400, 2, 0.998)
    hourly_mw = np.repeat(outputs_mw[::12] + steady_mw(200), 12, axis=0)
    points_mw = likely(before_start(outputs_mw - hourly_mw, forecasts_mw=hourly_mw))
    assert 60 + points_mw.mean(axis=0) == pytest.approx(outputs_mw[-1], abs=1.5)
    assert points_mw.std(axis=0).max() < 2.5


@pytest.mark.parametrize("kind", ["gaps", "jitter", "shuffled", "cells", "wild", "repeats"])
def test_untidy_rows_give_much_the_same_answer(kind):
    random, known = np.random.default_rng(0), before_start(ending_near_the_boundary_mw())
    times, errors_mw = known.times, known.errors_mw.copy()
    rows = np.arange(len(times))
    if kind == "gaps":
        rows = rows[(random.random(len(rows)) > 0.2) & (rows // 500 != 3) | (rows > len(rows) - 9)]
    elif kind == "jitter":
        times += pd.to_timedelta(random.uniform(-20, 20, len(rows)), "s")
    elif kind == "shuffled":
        rows = random.permutation(rows)
    elif kind == "cells":
        errors_mw[:-9][random.random((len(rows) - 9, 2)) < 0.03] = np.nan
    elif kind == "wild":
        errors_mw[2000, 0] = 1e6
    else:
        rows = np.repeat(rows, 2)
    found = risk(Observations(times[rows], errors_mw[rows]))
    assert found.probability == pytest.approx(true_chance(errors_mw[-1], 1), rel=0.3)


@pytest.mark.parametrize(("minutes", "steps"), [(1, 3), (15, 1)])
def test_rows_may_be_finer_or_coarser_than_the_intervals(minutes, steps):
    errors_mw, step = ending_near_the_boundary_mw(), timedelta(minutes=minutes)
    found = risk(before_start(errors_mw, step, step))
    assert found.probability == pytest.approx(true_chance(errors_mw[-1], steps), rel=0.25)


@pytest.mark.parametrize("before_mw", [np.nan, 0])
@pytest.mark.parametrize("rows", [3, 60])
def test_a_new_plant_borrows_errors_and_says_so(before_mw, rows):
    errors_mw = steady_mw(2000)
    errors_mw[:-rows, 1] = before_mw
    assert "borrowed" in risk(before_start(errors_mw)).note
    sizes_mw = likely(before_start(errors_mw)).std(axis=0)
    assert sizes_mw[1] == pytest.approx(SIZE_MW * np.sqrt(1 - CORRELATION**2), rel=0.4)


@pytest.mark.parametrize("idle", [[1], [0, 1]])
def test_weeks_of_standing_still_do_not_calm_a_plant_that_runs_again(idle):
    errors_mw = steady_mw(8000)
    errors_mw[200:-200, idle] = 0
    sizes_mw = likely(before_start(errors_mw)).std(axis=0)
    assert sizes_mw == pytest.approx(SIZE_MW * np.sqrt(1 - CORRELATION**2), rel=0.3)


def test_a_plant_that_never_errs_is_not_expected_to():
    points_mw = likely(before_start(steady_mw(1200) * [1, 0], forecasts_mw=np.zeros((1200, 2))))
    assert np.abs(points_mw[:, 1]).max() < 1e-6 < points_mw[:, 0].std()
    assert risk(before_start(np.zeros((1200, 2)))).probability == 0


def test_with_too_little_to_go_on_it_says_so():
    few_mw = np.array([[0.0, 0], [40, 0], [0, 0], [0, 0]])
    found = risk(before_start(few_mw))
    assert (found.probability, found.basis) == (0.25, "window")
    assert "too few rows" in found.note
    found = risk(before_start(steady_mw(), timedelta(days=2)))
    assert found.basis == "window"
    assert "2,880 minutes old" in found.note
    found = risk(before_start(few_mw, -5 * STEP))
    assert (found.probability, found.points) == (None, 0)
    assert "No row" in found.note


def test_a_scan_counts_for_more_as_its_interval_runs_out():
    def chance(seconds):
        scan = Reading(START + timedelta(seconds=seconds), [26, 0])
        found = risk(before_start(steady_mw(), now=scan.time, scan=scan))
        assert (found.basis, found.notice_s) == ("forecast", 0)
        return found.probability

    assert 0.5 > chance(5) > chance(240) > 0.05
    assert chance(298) == 0


def test_a_scan_is_the_newest_news_for_the_intervals_after_it():
    scan = Reading(START - timedelta(seconds=20), [45, 30])
    known = before_start(0.5 * steady_mw(), 2 * STEP, now=scan.time)
    assert risk(known).probability < 0.01
    assert risk(replace(known, scan=scan)).probability > 0.5


@pytest.mark.parametrize(("error_mw", "outside"), [(29, 0), (31, 1)])
def test_an_interval_whose_row_is_in_is_certain(error_mw, outside):
    errors_mw = np.r_[steady_mw(300), [[error_mw, 0], [-error_mw, 0]]]
    known = before_start(errors_mw, -STEP, now=START + 9 * STEP)
    found = risk(known, with_plants(capacity_mw=61))
    assert (found.basis, found.probability) == ("measured", outside)


def test_calibration_widens_the_points_at_its_own_notice_only():
    calibration = Calibration()
    for _ in range(30):
        calibration = calibration.updated(0.0, 600, True)
    for steps, factor in ((1, 1), (2, np.exp(0.3))):
        known = before_start(steady_mw(), steps * STEP)
        wider_mw = likely(replace(known, calibration=calibration))
        assert wider_mw.std(axis=0) == pytest.approx(factor * likely(known).std(axis=0))


def test_a_deadline_never_leaves_a_low_probability():
    known = before_start(steady_mw())
    solver = Solver(NETWORK)
    cold = solver.solve(BASE_POINT, known, Options(deadline_s=0)).boundary_set.risk
    solver.likely_points(BASE_POINT, known)
    for found in (cold, solver.risk(BASE_POINT, known, deadline_s=0)):
        assert found.probability is None
        assert "deadline" in found.note


def test_a_row_without_a_time_is_in_the_window_but_not_in_the_risk():
    known = before_start(steady_mw(200))
    frame = pd.DataFrame([*known.errors_mw, [99, 99]], [*known.times, pd.NaT], ["W1", "W2"])
    found = Solver(NETWORK).solve(BASE_POINT, frame).boundary_set
    assert (found.odps.total, found.risk.probability) == (201, risk(known).probability)


def test_only_points_with_times_have_a_risk():
    known, solver = before_start(steady_mw(200)), Solver(NETWORK)
    frame = pd.DataFrame(
        known.errors_mw[:, ::-1], known.times.tz_convert("Asia/Tokyo"), ["W2", "W1"]
    )
    assert solver.solve(BASE_POINT, frame).boundary_set.risk == risk(known)
    assert solver.solve(BASE_POINT, frame, Options(risk=False)).boundary_set.risk is None
    for points in (known.errors_mw, known.errors_mw.tolist(), frame.tz_localize(None)):
        assert solver.solve(BASE_POINT, points).boundary_set.risk is None
        assert solver.likely_points(BASE_POINT, points) is None


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"times": [START]}, "times: has 1 times for 2 rows"),
        (
            {"times": [START, START.replace(tzinfo=None)]},
            "times: needs a datetime with a time zone",
        ),
        ({"times": None}, "times: must hold a time"),
        ({"errors_mw": [[0, 0], [0, np.inf]]}, r"errors_mw\[1\]\[1\]: must be NaN or within"),
        ({"forecasts_mw": [[0, 0]]}, "forecasts_mw: must have a row for each"),
        ({"now": "noon"}, "now: needs a datetime"),
        ({"scan": Reading(START, [1, 2, 3])}, "scan.errors_mw: must have one column for each"),
    ],
)
def test_bad_observations_are_refused_by_name(change, fault):
    with pytest.raises(InputError, match=fault):
        risk(replace(before_start(np.zeros((2, 2))), **change))
