"""A unit's trip, sent as a revision, on the three-bus grid of testkit.streams."""

import pytest

from testkit.grids import unit
from testkit.streams import NETWORK, base_point, points
from testkit.timeline import Timeline

UNITS = [unit("G", 3, 60, 30, 40), unit("H", 3, 44, 0, 0)]


@pytest.mark.parametrize(("losses_mw", "violation_mw"), [(4, 14), (None, 10)])
def test_a_trip_is_judged_and_the_next_dispatch_clears_it(losses_mw, violation_mw):
    line = Timeline(NETWORK, base_point(units=UNITS, losses_mw=losses_mw), points({1: (0, 0)}))
    assert line.open == []

    line.send(base_point(units=UNITS[:1], losses_mw=losses_mw, revision=1))
    line.restart()
    line.send(points({2: (0, 0)}))
    assert "outside_region" in line.open
    alert = [each for each in line.of("alert") if each.kind == "outside_region"][-1]
    assert alert.violation_mw == pytest.approx(violation_mw)
    assert line.solve()[-1].deficit_mw == 30 + violation_mw

    line.send(base_point(units=[unit("G", 3, 104, 30, 40)], losses_mw=losses_mw, revision=2))
    line.send(points({3: (0, 0)}))
    line.solve()
    assert line.open == []
