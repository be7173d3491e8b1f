"""AGC takes a rise of W1 from G, which overloads line a from 30 MW on. H could take it instead."""

import pytest

from testkit.grids import unit
from testkit.streams import NETWORK, base_point, points, scan
from testkit.timeline import Timeline

UNITS = [unit("G", 3, 100, 30, 60, participation=1), unit("H", 1, 0, 0, 20)]
AGC = "agc_overload"


def test_the_warning_comes_past_the_deadband_and_goes_with_the_overload():
    line = Timeline(NETWORK, base_point(units=UNITS))
    assert line.send(points({1: (31, 0)})) == []
    assert line.send(points({2: (36, 0)})) == [(AGC, "raised", 2)]
    alert = line.of("alert")[-1]
    assert (alert.severity, alert.agc.overloads[0].mw) == ("warning", pytest.approx(4))
    assert {move.id: move.after for move in alert.agc.moves} == pytest.approx({"G": 70, "H": -6})
    assert line.state == "inside"
    line.restart()
    assert line.send(points({3: (36.5, 0)})) == []
    assert line.send(points({4: (31, 0)})) == [(AGC, "updated", 4)]
    assert line.send(points({5: (29, 0)})) == [(AGC, "cleared", 5)]


def test_it_gives_way_to_the_critical_alert_only_once_that_is_raised():
    line = Timeline(NETWORK, base_point(units=UNITS), scan(1, W1=96, W2=60), on_delay_s=2)
    assert line.send(scan(2, W1=115, W2=60)) == []
    assert line.send(scan(4, W1=115, W2=60)) == [("raised", 4), (AGC, "cleared", 4)]


def test_a_new_dispatch_that_cures_it_clears_it():
    line = Timeline(NETWORK, base_point(units=UNITS), points({1: (36, 0)}))
    assert line.open == [AGC]
    line.send(base_point(units=[UNITS[0], UNITS[1] | {"participation": 1}], revision=1))
    assert line.open == []
