"""On `triangle`, with ample reserves and errors that change slowly."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest

from gridpab import Calibration, Observations, Solver
from gridpab.replay.backtest.judge import Points
from gridpab.replay.backtest.run import History, run_backtest
from gridpab.replay.backtest.skill import Skill
from testkit.grids import triangle
from testkit.simulated_errors import autoregressive

NETWORK, FIRST = triangle(up_mw=500, down_mw=500)
STEP, WINDOW, INTERVALS = timedelta(minutes=5), 200, 392
ERRORS_MW = 14 * autoregressive(np.random.default_rng(0), WINDOW + INTERVALS, 2, 0.8)
TIMES = np.datetime64(FIRST.interval_start.replace(tzinfo=None)) + np.arange(
    -WINDOW, INTERVALS
) * np.timedelta64(STEP)


def base_point(at):
    return FIRST.model_copy(update={"interval_start": FIRST.interval_start + at * STEP})


def backtest(count, errors_mw=ERRORS_MW, jobs_ahead=1, window=WINDOW, **more):
    points = Points(["W1", "W2"], TIMES, errors_mw)
    history = History("", NETWORK, map(base_point, range(count)), count, points, [])
    with ThreadPoolExecutor(1) as pool:
        return list(run_backtest(history, pool, window=window, jobs_ahead=jobs_ahead, **more))


def test_a_notice_hides_exactly_the_rows_that_are_younger():
    notices = [timedelta(minutes=each) for each in (0, 5, 10, 11)]

    def said(changed_rows):
        errors_mw = ERRORS_MW.copy()
        errors_mw[changed_rows] = 60
        return backtest(1, errors_mw, notices=notices)[0].predictions

    as_it_was = said(slice(0))
    assert [each.notice_s for each in as_it_was] == [300, 300, 600, 900]
    for steps_back, unmoved in enumerate((4, 2, 1, 0)):
        same = [
            a == b for a, b in zip(said(slice(WINDOW - steps_back, None)), as_it_was, strict=True)
        ]
        assert same == [False] * (4 - unmoved) + [True] * unmoved


def test_it_calibrates_as_the_api_does_however_many_jobs_run_at_once():
    errors_mw = ERRORS_MW.copy()
    errors_mw[WINDOW + 10 : WINDOW + 24] = 60
    errors_mw[-10] = 29, 0
    records = backtest(INTERVALS, errors_mw, window=40)
    assert records == backtest(INTERVALS, errors_mw, jobs_ahead=100, window=40)
    # The seventeenth job of 24 intervals is the first to learn, and only from the first job.
    learnt = Calibration()
    for each in records[:24]:
        learnt = learnt.updated(each.probability, 300, len(each.violations))

    def from_the_api(intervals, calibration):
        solver, found = Solver(NETWORK), []
        for at in intervals:
            rows = slice(WINDOW + at - 40, WINDOW + at)
            known = Observations(TIMES[rows], errors_mw[rows], calibration=calibration)
            found.append(solver.risk(base_point(at), known).probability)
        return found

    last_job = range(16 * 24, INTERVALS)
    said = [records[at].probability for at in last_job]
    assert said == from_the_api(last_job, learnt) != from_the_api(last_job, Calibration())


def test_the_fits_that_a_worker_keeps_serve_only_the_rows_that_they_were_made_from():
    rows, count = 1100, 26
    times = TIMES[WINDOW] + np.arange(-rows, count) * np.timedelta64(STEP)
    with ThreadPoolExecutor(1) as pool:
        for seed in (1, 2):
            errors_mw = 14 * autoregressive(np.random.default_rng(seed), rows + count, 2, 0.8)
            errors_mw[-2] = 29, 0
            points = Points(["W1", "W2"], times, errors_mw)
            history = History("", NETWORK, map(base_point, range(count)), count, points, [])
            *_, last = run_backtest(history, pool, window=rows, jobs_ahead=1)
            known = Observations(times[-rows - 1 : -1], errors_mw[-rows - 1 : -1])
            afresh = Solver(NETWORK).risk(base_point(count - 1), known)
            assert last.probability == afresh.probability > 0.1


def test_the_figures_of_a_case_worked_by_hand():
    probabilities = np.array([0.9, 0.3, 0.3, 0.04, *[0.0] * 16])
    outside = np.array([1, 1, 0, 0, 1, *[0] * 15])
    skill = Skill(probabilities, outside, np.ones(20, dtype=int))
    by_threshold = {a.threshold: (a.hits, a.false_alarms, a.misses) for a in skill.alarms}
    assert [by_threshold[each] for each in (0.02, 0.1, 0.5)] == [(2, 2, 1), (2, 1, 1), (1, 0, 2)]
    # Of two places, the second is shared by the two intervals at 0.3.
    assert skill.in_riskiest_tenth == pytest.approx(1.5 / 3)
    bins = [(each.points, each.predicted, each.seen) for each in skill.reliability]
    assert bins == [(16, 0, 1 / 16), (1, 0.04, 0), (2, 0.3, 0.5), (1, 0.9, 1)]
