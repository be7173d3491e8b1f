from datetime import UTC, date, datetime
from itertools import islice

import numpy as np
import pytest

from gridpab.errors import InputError
from gridpab.replay import rts_gmlc
from gridpab.replay.backtest.histories import rts_gmlc_history
from gridpab.replay.scheduler import Scheduler
from testkit.grids import changed, constraints_of
from testkit.reference import Reference


@pytest.fixture(scope="module")
def scheduler():
    return Scheduler()


def test_the_network_is_the_published_one_and_carries_its_notice():
    network = rts_gmlc.network()
    assert (len(network.buses), len(network.branches)) == (73, 120)
    assert sum(bus.load_mw for bus in network.buses) == 8550
    assert any("DATA USE DISCLAIMER AGREEMENT" in note for note in network.notes)


def test_an_error_is_the_change_in_output_over_the_lead():
    wind, actual_mw = rts_gmlc.wind_errors(5), rts_gmlc.series("wind").to_numpy()
    assert np.sqrt(np.mean(wind.errors_mw.sum(axis=1) ** 2)) == pytest.approx(21, abs=0.5)
    assert wind.times[0] == np.datetime64("2020-01-01T00:05")
    assert wind.times[-1] == np.datetime64("2020-12-31T23:55")
    assert np.allclose(wind.forecast_mw + wind.errors_mw, actual_mw[1:])
    with pytest.raises(InputError, match="multiple of 5"):
        rts_gmlc.wind_errors(7)


@pytest.mark.parametrize("step", [2, 9000, 35_001, 52_710, 61_000, rts_gmlc.STEPS - 1])
def test_a_base_point_balances_keeps_the_ratings_and_uses_no_later_wind(scheduler, step):
    point = scheduler.base_point(step)
    supply_mw = sum(u.p_mw for u in point.units) + sum(p.forecast_mw for p in point.plants)
    assert supply_mw == pytest.approx(sum(load.p_mw for load in point.loads), abs=0.05)
    assert not constraints_of(scheduler.network, point).deficit_mw.any()
    rigid = [changed(unit, reserve_up_mw=0, reserve_down_mw=0) for unit in point.units]
    assert Reference(scheduler.network, changed(point, units=rigid)).violation_mw([0] * 4) < 1e-6
    for unit in point.units:
        source = rts_gmlc.generators().loc[unit.id]
        assert (
            max(unit.reserve_up_mw, unit.reserve_down_mw) <= 5 * source["Ramp Rate MW/Min"] + 1e-9
        )
        assert unit.p_mw + unit.reserve_up_mw <= source["PMax MW"] + 1e-9
    wind = rts_gmlc.series("wind")
    assert all(p.forecast_mw <= wind[p.id][step - 2] for p in point.plants)
    assert np.allclose(scheduler.errors_mw(step, step + 1), wind.loc[step] - wind.loc[step - 2])


def test_the_extras_give_caps_regions_and_the_link():
    full, step = Scheduler(extras=["caps", "load-error", "dc-link"]), 52_715
    point, load = full.base_point(step), rts_gmlc.series("load")
    constraints = constraints_of(full.network, point)
    assert constraints.injections.id[4:] == ["Region_1", "Region_2", "Region_3"]
    assert constraints.injections.forecast_mw[4:] == pytest.approx(load.loc[step - 2], abs=0.02)
    assert [(link.p_mw, link.min_mw, link.max_mw) for link in point.links] == [(100, -100, 100)]
    assert not full.network.injections

    (capped,) = [plant for plant in point.plants if plant.limit_mw is not None]
    assert capped.forecast_mw == rts_gmlc.series("wind")[capped.id][step - 2]
    actual_mw = constraints.injections.forecast_mw + full.measured_mw(step, point)
    assert actual_mw[point.plants.index(capped)] == pytest.approx(capped.limit_mw)
    assert actual_mw[4:] == pytest.approx(load.loc[step], abs=0.02)
    rigid = [changed(unit, reserve_up_mw=0, reserve_down_mw=0) for unit in point.units]
    scheduled_mw = constraints.injections.scheduled_error_mw
    assert Reference(full.network, changed(point, units=rigid)).violation_mw(scheduled_mw) < 1e-6


def test_a_backtests_rows_keep_the_caps_of_their_base_points():
    history = rts_gmlc_history(date(2020, 7, 2), 1, extras=["caps"])
    *_, point = islice(history.base_points, 12)
    (row,) = history.points.errors_mw[history.points.times == np.datetime64("2020-07-02T00:55")]
    assert row[2] == pytest.approx(point.plants[2].limit_mw - point.plants[2].forecast_mw)


def test_a_time_outside_the_data_is_refused(scheduler):
    with pytest.raises(InputError, match="no forecast for 2021"):
        scheduler.base_point(rts_gmlc.step_of(datetime(2021, 1, 1, tzinfo=UTC)))
