"""The one function that says inside, outside or unknown, and the table of alert kinds."""

from typing import get_args

import pytest

from gridpab.messages.alert import KINDS, AlertKind
from gridpab.solver.types import Options
from testkit.streams import BASE_POINT, INSIDE, NETWORK, OVERLOAD, base_point, history, points
from testkit.timeline import Timeline


def solved(*messages, **settings):
    line = Timeline(NETWORK, *messages, **settings)
    line.solve()
    return line


def test_every_kind_has_its_traits_and_consumers_can_tell_the_doubts_by_name():
    assert tuple(KINDS) == get_args(AlertKind)
    for kind, traits in KINDS.items():
        assert traits.doubts_verdict == (kind == "check_failed" or kind.startswith("stale_"))


@pytest.mark.parametrize(
    ("working", "state", "reason"),
    [
        ({"consuming": False}, "unknown", "not connected"),
        ({"storing": False}, "unknown", "store cannot be written"),
        ({"held_up": "It is busy."}, "unknown", "busy"),
        ({"publishing": False}, "incomplete", "not reaching the broker"),
    ],
)
def test_a_service_that_is_not_working_is_never_inside(working, state, reason):
    line = solved(BASE_POINT, points({1: INSIDE}))
    assert line.standing() == ("inside", [])
    assert line.standing(**working).state == state
    assert reason in line.standing(**working).reasons[0]


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ((), "No network"),
        ((NETWORK,), "No base point"),
        ((NETWORK, BASE_POINT), "No live point"),
        ((NETWORK, BASE_POINT, points({301: INSIDE})), "waiting for its base point"),
    ],
)
def test_what_is_missing_is_named(given, reason):
    state, reasons = Timeline(*given).standing()
    assert (state, reason in reasons[0]) == ("unknown", True)


def test_an_old_point_is_no_verdict_even_before_its_alert():
    line = solved(BASE_POINT, points({1: INSIDE}))
    line.clock_s += 601
    line.restart()
    assert (line.standing().state, line.open) == ("unknown", [])


def test_outside_is_said_whatever_else_is_wrong():
    line = Timeline(NETWORK, BASE_POINT, points({1: OVERLOAD}))
    assert line.standing(publishing=False) == ("outside", ["Alerts are not reaching the broker."])


def test_a_set_that_is_missing_short_or_partial_leaves_it_incomplete():
    splitting = base_point(contingencies=[{"id": "both", "branches": ["a", "c"]}])
    cut_short = {"options": Options(deadline_s=0)}
    for line, reason in (
        (Timeline(NETWORK, BASE_POINT, points({1: INSIDE})), "no boundary set"),
        (solved(BASE_POINT, history(OVERLOAD), points({1: INSIDE}), **cut_short), "cut short"),
        (solved(splitting, points({1: INSIDE})), "1 contingency was not evaluated"),
    ):
        line.restart()
        state, reasons = line.standing()
        assert (state, reason in reasons[0]) == ("incomplete", True)
