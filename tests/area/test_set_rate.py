"""Sets go out when something in them changes for a reader."""

from collections import Counter

from testkit.streams import INSIDE, NETWORK, SHORTFALL, at, base_point, history, points, scan
from testkit.timeline import Timeline


def running():
    base_points = [base_point(300 * number) for number in range(13)]
    line = Timeline(NETWORK, *base_points, history(SHORTFALL, *[INSIDE] * 999))
    line.solve()
    return line


def sets_after(line, messages):
    before = len(line.outputs)
    for message in messages:
        line.wait(2)
        line.send(message)
        line.solve()
    return line.of("boundaries", before)


def test_calm_scans_give_each_interval_one_set_for_each_new_row():
    found = sets_after(
        running(), [scan(s, W1=60 + s / 100, W2=60 - s / 99) for s in range(0, 310, 2)]
    )
    assert list(Counter(each.interval_start for each in found).values()) == [2] * 13


def test_calm_rows_at_scan_rate_give_one_set_and_the_last_counts_when_they_pause():
    line = running()
    assert len(sets_after(line, [points({s: INSIDE}) for s in range(0, 20, 2)])) == 13
    before = len(line.outputs)
    line.wait(5)
    assert [each.odps.total for each in line.of("boundaries", before)] == [1010] * 13


def test_a_new_boundary_does_not_wait():
    line = running()
    sets_after(line, [points({0: INSIDE}), points({2: INSIDE})])
    found = sets_after(line, [points({4: (36, 0)})])
    assert (len(found), found[0].interval_start, len(found[0].boundaries)) == (13, at(0), 2)
