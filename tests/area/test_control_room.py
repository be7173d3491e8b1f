"""A control room's troubles at random, past a referee that knows the true outputs."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from testkit.control_room import TROUBLES, ControlRoom
from testkit.timeline import play

CLOCKS = ("messages", "wall")


@settings(derandomize=True, max_examples=6, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from(CLOCKS), st.sampled_from([30, 1200, -1200]))
def test_inside_is_never_wrong_and_each_excursion_is_alerted(seed, clock, wrong_by_s):
    # A clock that is behind cannot be told from history, except on the wall clock.
    wrong_by_s = abs(wrong_by_s) if clock == "messages" else wrong_by_s
    room = ControlRoom(seed, 900, plants=6, troubles=TROUBLES, gust_s=250, wrong_by_s=wrong_by_s)
    counts = play(room, clock=clock)[1].counts
    assert min(counts["shown inside"], counts["shown outside"], counts["shown unknown"]) > 0


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_healthy_feed_raises_nothing(clock):
    room = ControlRoom(1, 640, plants=10, troubles=("backfill", "restart"), gust_s=0)
    line, referee = play(room, clock=clock)
    # A seventh of the backfill lies outside, so warnings of a risk are deserved.
    assert [each for each in line.of("alert") if each.kind != "at_risk"] == []
    assert line.of("rejection") == []
    assert referee.counts["shown unknown"] < 2 * len(room.plants)
