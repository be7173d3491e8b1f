import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from gridpab.area.standing import Standing
from gridpab.solver.types import Verdict
from gridpab.views.status import PAGES, chart, figures
from testkit import statuses
from testkit.grids import changed, triangle


@pytest.fixture(scope="module")
def inside():
    return statuses.two_plants(dne=True)


def as_json(status):
    return json.loads(PAGES["/status.json"](status).body)


def as_html(status):
    return PAGES["/"](status).body.decode()


def test_inside_gives_the_margin_its_cause_and_the_ages(inside):
    report = as_json(inside)
    # Line a has 16 MW left and takes half of a joint rise; the reserve covers a fall of 30 + 6.
    assert (report["state"], report["reasons"]) == ("inside", [])
    assert [report["margin_up_mw"], report["margin_down_mw"]] == pytest.approx([32, 36])
    assert report["boundary"]["limits"][0]["id"] == "a"
    assert report["base_point_age_s"] - report["live_age_s"] == pytest.approx(40, abs=0.2)
    assert report["boundary_set"] == inside.boundary_set.model_dump(mode="json")
    assert [plant["error_mw"] for plant in report["plants"]] == [6, 0]
    assert report["window"]["verdicts"].count("outside") == inside.boundary_set.odps.outside


def test_outside_gives_the_violation_and_the_advice_whatever_else_is_wrong():
    status = statuses.two_plants(live_mw=(36, 0))
    report = as_json(replace(status, boundary_set=None, sample=None))
    assert report["state"] == "outside"
    assert report["violation_mw"] == pytest.approx(4)
    assert report["advice"]["curtail_mw"] == pytest.approx({"W1": 6})
    assert report["margin_up_mw"] is None


NOTHING = {"base_point": None, "boundary_set": None, "sample": None, "live": None, "intervals": []}


@pytest.mark.parametrize(
    ("state", "lacking"),
    [("unknown", {}), ("unknown", NOTHING), ("incomplete", {"boundary_set": None, "sample": None})],
)
def test_a_gap_never_reads_as_inside(inside, state, lacking):
    spoilt = replace(inside, standing=Standing(state, ["Something is wrong."]), **lacking)
    report, page = as_json(spoilt), as_html(spoilt)
    assert report["state"] == state
    assert report["reasons"][0] in page
    for sign in ("INSIDE", 'class="verdict inside"', "✓"):
        assert sign in as_html(inside)
        assert sign not in page
    if state == "unknown":
        assert report["margin_up_mw"] is report["violation_mw"] is None
        assert 'class="live"' not in page


def test_a_limit_outside_the_set_is_shown_all_the_same():
    page = as_html(statuses.snapshot(*triangle(), np.zeros((0, 2)), (36, 0)))
    assert "(boundary L)" in page
    assert "6.0 MW beyond" in page
    assert "The window is empty" in page


def test_a_violation_under_an_earlier_base_point_is_not_drawn_into_the_present_one(inside):
    other = statuses.many_plants(3).boundary_set.boundaries[0]
    live = replace(
        inside.live, plants=["x", "y", "z"], error_mw=np.ones(3), verdict=Verdict(True, 2, other)
    )
    page = as_html(replace(inside, standing=Standing("outside", []), live=live))
    assert other.cause in page
    assert 'class="live"' not in page


def test_an_empty_region_is_hatched_all_over():
    page = as_html(statuses.snapshot(*triangle(1, 0, 0), statuses.errors(2, 20), (0, 0), dne=True))
    network, base_point = triangle()
    limit = {"id": "i", "branches": [{"branch": "a"}], "min_mw": 100}
    empty = changed(base_point, interfaces=[limit])
    assert "The forecast itself is outside" in page
    page = as_html(statuses.snapshot(network, empty, statuses.errors(2, 20), (0, 0), dne=True))
    assert "The region is empty" in page
    assert "No do-not-exceed limits" in page
    assert f'class="beyond" points="{chart.LEFT:.1f},{chart.BOTTOM:.1f} {chart.RIGHT:.1f},' in page


def test_intervals_that_have_not_begun_stand_apart(inside):
    start = inside.intervals[1].start + timedelta(minutes=5)
    coming = inside.intervals[0].model_copy(update={"start": start})
    page = as_html(replace(inside, intervals=[*inside.intervals, coming]))
    recent, _, later = page.partition("Recent intervals")[2].partition("Coming intervals")
    assert recent.index("14:00") < recent.index("13:55") < recent.index("none checked")
    assert "14:05" in later
    assert "14:05" not in recent


@pytest.mark.parametrize("plants", [1, 2, 3, 100])
def test_a_point_is_drawn_beyond_a_line_exactly_when_it_crosses_that_boundary(plants):
    status = statuses.many_plants(plants)
    found, errors_mw = status.boundary_set, status.sample.errors_mw
    boundaries = {boundary.id: boundary for boundary in found.boundaries}
    drawn = chart.lay_out(found.plants, boundaries, errors_mw, None, None, lambda *_: None)
    points = np.array(drawn.points)
    assert (points >= [chart.LEFT, chart.TOP]).all()
    assert (points <= [chart.RIGHT, chart.BOTTOM]).all()
    assert drawn.lines
    assert {line.label for line in drawn.lines} ^ set(drawn.not_drawn) == set(boundaries)
    for line in drawn.lines:
        boundary = boundaries[line.label]
        along = np.subtract(line.end, line.start)
        across = np.array([-along[1], along[0]]) / np.hypot(*along)
        across *= np.sign((np.mean(line.beyond, axis=0) - line.start) @ across)
        beyond_px = (points - line.start) @ across
        crosses = errors_mw @ boundary.coefficients > boundary.limit_mw
        assert crosses.any()
        assert (beyond_px[crosses] > -0.2).all()
        assert (beyond_px[~crosses] < 0.2).all()


def test_figures_are_rounded_to_the_safe_side():
    assert figures.mw_at_most(1234.59) == "1,234.5"
    assert figures.mw_at_least(0.001) == "0.1"
    assert figures.mw_at_most(31.9999999999) == figures.mw_at_least(32.0000000001) == "32.0"
    assert figures.mw_range((10.04, 20.06)) == "10.1 to 20.0"
    assert figures.mw_range((10.04, 10.06)) == "10.0400 to 10.0600"
    shares = (0, 1e-5, 0.25, 0.99999, 1)
    assert list(map(figures.percent, shares)) == ["0%", "<0.1%", "25%", ">99.9%", "100%"]
    assert list(map(figures.age, (5, 600, 9000, 3e5))) == ["5 s", "10 min", "2 h", "3 days"]
