"""Uncertain loads and capped plants in a running area."""

from contextlib import closing

import pytest

from gridpab.errors import InputError
from gridpab.runtime.store import Batch, Store
from testkit.grids import changed
from testkit.streams import (
    BASE_POINT,
    NETWORK,
    at,
    base_point,
    points,
    scan,
    with_cap,
    with_zone,
)
from testkit.timeline import Timeline

COLUMNS = "W1", "W2", "Z"


def newest_set(line, start_s):
    line.solve()
    return [each for each in line.of("boundaries") if each.interval_start == at(start_s)][-1]


def outside(line, start_s):
    counts = newest_set(line, start_s).odps
    return counts.outside, counts.total


def through_a_store(line, directory):
    with closing(Store(directory, "test")) as store:
        store.commit(Batch(line.saved))
    with closing(Store(directory, "test")) as store:
        line.saved = store.load().changes
    line.restart()


def with_load(load_mw):
    return changed(NETWORK, buses=[*NETWORK.buses[:2], changed(NETWORK.buses[2], load_mw=load_mw)])


@pytest.mark.parametrize(
    "message",
    [
        scan(1, W1=60, W2=60, Z=255),
        points({1: (60, 60, 255)}, COLUMNS, "actual_mw"),
        points({1: (35, 0, 0)}, COLUMNS[::-1]),
    ],
)
@pytest.mark.parametrize("network_first", [True, False])
def test_a_load_is_taken_against_its_zones_schedule(message, network_first):
    line = Timeline(*[NETWORK] * network_first, with_zone(), message)
    line.restart()
    line.send(NETWORK)
    (alert,) = line.of("alert")
    assert (alert.plants, alert.error_mw, alert.violation_mw) == (list(COLUMNS), [0, 0, 35], 5)
    assert alert.summary.startswith("The plants and loads are outside")
    assert (outside(line, 0), line.of("rejection")) == ((1, 1), [])


def test_a_new_schedule_of_the_load_changes_the_error_and_not_the_verdict():
    line = Timeline(NETWORK, with_zone(losses_mw=0), scan(1, W1=60, W2=60, Z=255))
    line.send(with_zone(losses_mw=0, load_scale=1.05, revision=1))
    line.send(with_load(200))
    assert [each.error_mw[2] for each in line.of("alert")] == pytest.approx([35, 24, 45])
    assert [each.violation_mw for each in line.of("alert")] == pytest.approx([5] * 3)
    assert outside(line, 0) == (1, 1)


def test_a_load_is_held_and_without_a_value_nothing_is_inside():
    line = Timeline(NETWORK, with_zone(), scan(0, W1=60, W2=60, Z=225), hold_s=30)
    line.restart()
    assert (line.send(scan(30, W1=61, W2=60)), line.state) == ([], "inside")
    assert line.send(scan(31, W1=60, W2=60)) == [("check_failed", "raised", 31)]
    assert "30 s (nothing bounds a load that is not known)" in line.of("alert")[-1].summary
    # No load relieves line a, so this is outside all the same.
    assert ("raised", 32) in line.send(scan(32, W1=96, W2=60))
    assert "Load 'Z' has not reported" in line.of("alert")[-1].summary
    assert line.send(scan(33, W1=60, Z=220))[0] == ("cleared", 33)


def test_rows_keep_the_loads_error_when_their_base_points_are_gone(tmp_path):
    line = Timeline(NETWORK, frozen_after_s=0)
    for number in range(16):
        line.send(with_zone(300 * number), scan(300 * number, W1=60, W2=60, Z=260 - 3 * number))
    through_a_store(line, tmp_path)
    line.send(with_zone(4800, load_scale=0.97))
    assert outside(line, 4800) == (4, 16)


def test_a_plant_at_its_cap_is_inside_and_its_schedule_is_not_outside():
    line = Timeline(NETWORK, with_cap(10), scan(1, W1=10, W2=60))
    assert (line.open, line.state) == ([], "inside")
    assert line.send(scan(2, W1=55)) == [("raised", 2)]
    assert line.of("alert")[0].violation_mw == pytest.approx(5)


@pytest.mark.parametrize("kind", ["scan", "actual", "error", "forecast"])
def test_capped_rows_are_no_lull_while_their_base_points_last_or_afterwards(kind, tmp_path):
    def measured(second, w1_mw):
        if kind == "scan":
            return scan(second, W1=w1_mw, W2=60)
        if kind == "error":
            return points({second: (w1_mw - 60, 0)})
        own = {"forecast_mw": [[60, 60]]} if kind == "forecast" else {}
        return points({second: (w1_mw, 60)}, column="actual_mw", **own)

    line = Timeline(NETWORK, frozen_after_s=0)
    # One row is a true lull, below its cap.
    for number, w1_mw in enumerate([20, 19.6, 15, 20]):
        line.send(with_cap(20, 300 * number), measured(300 * number, w1_mw))
    line.send(base_point(1200), measured(1200, 60))
    assert outside(line, 1200) == (1, 5)
    for second in range(1500, 6000, 300):
        line.send(base_point(second), measured(second, 60))
    through_a_store(line, tmp_path)
    line.send(base_point(6000))
    assert outside(line, 6000) == (1, 20)
    assert newest_set(line, 6000).risk.probability == 1 / 20


def test_a_cap_that_comes_late_counts_and_lifting_it_does_not_undo_that():
    line = Timeline(NETWORK, BASE_POINT, base_point(300), points({1: (-40, 0)}))
    assert outside(line, 300) == (1, 1)
    line.send(with_cap(20, revision=1))
    assert outside(line, 300) == (0, 1)
    line.send(base_point(revision=2), points({1: (-40, 0)}), points({2: (-40, 0)}))
    assert outside(line, 300) == (1, 2)


def test_a_history_brings_its_own_caps():
    rows, fields = {-600: (20, 60), -300: (60, 60)}, {"forecast_mw": [[60, 60]] * 2}
    line = Timeline(NETWORK, BASE_POINT, points(rows, column="actual_mw", **fields))
    assert outside(line, 0) == (1, 2)
    line.send(points(rows, column="actual_mw", limit_mw=[[20, None], [99, None]], **fields))
    assert outside(line, 0) == (0, 2)
    line.send(points({-900: (20, 60)}, column="actual_mw", limit_mw=[["20", None]]))
    (rejection,) = line.of("rejection")
    assert (rejection.partial, rejection.faults[0].field) == (True, "limit_mw[0][0]")
    with pytest.raises(InputError, match="limit_mw: goes with actual_mw only"):
        line.send(points({-900: (0, 0)}, limit_mw=[[20, None]]))
    assert outside(line, 0) == (0, 2)


def test_a_cap_on_a_load_marks_nothing():
    caps = {"forecast_mw": [[60, 60, 220]], "limit_mw": [[None, None, 170]]}
    line = Timeline(
        NETWORK, with_zone(), points({-300: (60, 60, 170)}, COLUMNS, "actual_mw", **caps)
    )
    assert outside(line, 0) == (1, 1)


def test_a_plant_at_its_cap_is_not_frozen_until_the_cap_has_long_been_lifted():
    line = Timeline(NETWORK, with_cap(50), base_point(300), frozen_after_s=100)
    for second in range(0, 390, 10):
        assert line.wait(10) + line.send(scan(second, W1=50, W2=60 + second / 100)) == []
    line.send(scan(390, W1=50, W2=60))
    assert "'W1' is frozen at 50 MW" in line.of("alert")[-1].summary
