"""The risk in a running area: its warning, its plan, and what it learns."""

import numpy as np
import pytest

from gridpab.area.settings import Settings
from gridpab.runtime.service import Service
from gridpab.runtime.transport import LocalTransport
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import changed, unit
from testkit.in_process import InlineWorkers
from testkit.streams import (
    BASE_POINT,
    INSIDE,
    NETWORK,
    OVERLOAD,
    at,
    base_point,
    points,
    scan,
    with_reserves,
)
from testkit.timeline import Timeline


def drifting(count=400):
    """Errors that remember where they were, and end at zero."""
    rows_mw, steps_mw = np.zeros((count, 2)), np.random.default_rng(0).normal(0, 2.5, (count, 2))
    for row in range(1, count - 1):
        rows_mw[row] = 0.9 * rows_mw[row - 1] + steps_mw[row]
    return points({300 * (n - count): row for n, row in enumerate(rows_mw.tolist())}, history=True)


def running(*messages, risk_threshold=0.1, **settings):
    settings["risk_threshold"] = risk_threshold
    line = Timeline(NETWORK, drifting(), BASE_POINT, base_point(300), *messages, **settings)
    line.solve()
    return line


def warnings(line):
    line.solve()
    alerts = [each for each in line.of("alert") if each.kind == "at_risk"]
    return [(each.state, (each.interval_start - at(0)).total_seconds()) for each in alerts]


def test_the_warning_comes_before_the_violation_with_its_cause():
    line = running()
    assert warnings(line) == []
    line.send(points({0: (-15, -14)}))
    assert warnings(line) == [("raised", 300)]
    alert, found = line.of("alert")[0], line.of("boundaries")[-1]
    # The total drifts from -29 to -26.1 MW, give or take 3.54, and -30 is the limit.
    assert alert.probability == found.risk.probability == pytest.approx(0.135, abs=0.04)
    assert "upward reserve" in alert.boundary.cause
    assert alert.boundary.cause in alert.summary
    assert line.state == "inside"
    assert line.send(points({300: (-20, -20)})) == [("raised", 300)]
    assert warnings(line) == [("raised", 300), ("cleared", 300)]


def test_a_risk_that_hovers_at_the_threshold_does_not_chatter():
    line, chances = running(), []
    for total_mw in (-29, -27.5, -29, -27.5, -29):
        line.send(points({0: (total_mw / 2, total_mw / 2)}))
        line.solve()
        chances.append(line.area.state.intervals.ordered[1].record.probability)
    assert min(chances) < 0.1 < max(chances)
    assert warnings(line) == [("raised", 300)]
    line.send(with_reserves(60, 40, 300, revision=1))
    assert warnings(line) == [("raised", 300), ("cleared", 300)]


def test_a_risk_that_swings_widely_is_raised_twice_at_most():
    line = running()
    for error_mw in (-15, 0, -15, 0, -15, 0):
        line.send(points({0: (error_mw, error_mw)}))
        line.solve()
        line.restart()
    states = [state for state, _ in warnings(line) if state != "updated"]
    assert states == ["raised", "cleared", "raised"]
    assert line.area.state.intervals.ordered[1].record.probability == 0
    line.send(with_reserves(60, 40, 300, revision=1))
    assert warnings(line)[-1] == ("cleared", 300)


def test_scans_renew_the_risk_of_the_present_and_of_what_comes():
    line = running(*(scan(second, W1=60 + second / 10, W2=60 - second / 9) for second in (0, 2, 4)))
    line.send(scan(58, W1=45.5, W2=45))
    assert line.solve() == []
    line.send(scan(60, W1=45.4, W2=45.1))
    assert sorted(warnings(line)) == [("raised", 0), ("raised", 300)]


def test_history_from_after_the_present_changes_no_risk():
    def chances(future_mw):
        future = points({100: future_mw, 300: future_mw}, history=True)
        line = running(points({0: (-9, -9)}), future)
        return [each.record.probability for each in line.area.state.intervals]

    assert chances(INSIDE) == chances((-50, -50))


def test_outcomes_are_scored_and_learnt_from_across_a_restart():
    line = running(points({0: INSIDE}), base_point(600))
    given = line.area.state.intervals.ordered[1].record.probability
    line.send(points({300: OVERLOAD}))
    line.restart()
    line.send(points({600: INSIDE}))
    line.restart()
    progress = line.area.state.progress
    score = progress.scores[1]
    assert (score.points, score.predicted, score.seen) == (1, given, 1)
    assert progress.calibration.spread(300) == pytest.approx(np.exp(0.01 * (1 - given)))


def test_reserve_bought_after_a_warning_does_not_teach_that_it_was_wrong():
    line = running(points({0: (-15, -14)}), base_point(600))
    line.send(
        with_reserves(60, 40, 300, revision=1), points({300: (-20, -20)}), points({600: INSIDE})
    )
    progress = line.area.state.progress
    assert (progress.scores[1].points, progress.calibration.spread(300)) == (1, 1)


def test_a_set_at_risk_carries_a_plan_that_holds():
    offering = unit("G", 3, 100, 30, 40, offer_up_mw=50, price_up_per_mw=2)
    coming = base_point(300, revision=1, units=[offering])
    line = running(coming, points({0: (-15, -14)}), plan_risk=0.05)
    present, found = sorted(line.of("boundaries"), key=lambda each: each.interval_start)
    assert present.plan is None
    assert found.plan.probability <= 0.05 < found.plan.probability_before == found.risk.probability
    (purchase,) = found.plan.purchases
    assert 0 < purchase.mw < 15
    bought = changed(coming, units=[unit("G", 3, 100, 30 + purchase.mw, 40)])
    assert not Solver(NETWORK).check(bought, [[-15.5, -15.5]])[0].outside


def test_an_offer_without_a_price_costs_the_plan_and_not_the_set():
    coming = base_point(300, revision=1, units=[unit("G", 3, 100, 30, 40, offer_up_mw=50)])
    found = running(coming, points({0: (-15, -14)}), plan_risk=0.05).of("boundaries")[-1]
    assert (found.plan, found.risk.probability > 0.05) == (None, True)
    assert "price_up_per_mw" in found.warnings[-1]


def test_it_can_be_turned_off():
    line = running(points({0: (-15, -14)}), options=Options(risk=False))
    assert ([each.risk for each in line.of("boundaries")], line.open) == ([None, None], [])


def test_rows_keep_their_forecasts_in_the_store_and_the_score_is_exported(tmp_path):
    def serving(*messages):
        transport, settings = LocalTransport("north"), Settings(area="north", refresh_s=0)
        with Service(settings, transport, tmp_path, workers=InlineWorkers()) as service:
            for message in messages:
                transport.send(message)
                service.settle()
            service.settle()
            gauge = service.metrics.registry.get_sample_value
            seen = gauge("gridpab_risk_seen_violations", {"notice_minutes": "5"})
            return seen, gauge("gridpab_risk_ratio", {"ahead": "1"}), service.status().boundary_set

    rows = drifting()
    forecasts_mw = np.random.default_rng(1).uniform(40, 80, (len(rows.times), 2))
    actual = {"actual_mw": (forecasts_mw + rows.error_mw).tolist(), "error_mw": None}
    with_forecasts = rows.model_copy(update=actual | {"forecast_mw": forecasts_mw.tolist()})
    coming = base_point(300), base_point(600)
    live = points({0: OVERLOAD}), points({300: (-15, -14)})
    seen, chance, found = serving(NETWORK, with_forecasts, BASE_POINT, *coming, *live)
    assert (seen, found.odps.total) == (1, 402)
    assert 0.05 < chance < 1
    assert serving(base_point(600, revision=1))[:2] == (seen, pytest.approx(chance, abs=0.05))
