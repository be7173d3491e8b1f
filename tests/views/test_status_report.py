import json
import re
from dataclasses import replace
from datetime import timedelta
from typing import get_args

import numpy as np
import pytest

from gridpab.area.standing import Standing
from gridpab.explain.limits import limit_key, without_units
from gridpab.messages.alert import KINDS
from gridpab.runtime.cautions import CautionKind
from gridpab.runtime.metrics import Health, Metrics
from gridpab.runtime.transport import LocalTransport
from gridpab.solver.types import Verdict
from gridpab.views.status import PAGES, chart, figures
from gridpab.views.status.page import ALERT_TITLES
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
    earlier = inside.live.received_at - timedelta(seconds=40)
    aged = as_json(replace(inside, base_point_received_at=earlier))
    assert aged["base_point_age_s"] - aged["live_age_s"] == pytest.approx(40, abs=0.2)
    assert (report["room"]["mw"], report["room"]["moves_mw"]) == (24, {"W1": 24})
    assert report["boundary_set"] == inside.boundary_set.model_dump(mode="json")
    assert [plant["error_mw"] for plant in report["plants"]] == [6, 0]
    assert report["window"]["verdicts"].count("outside") == inside.boundary_set.odps.outside


def test_outside_gives_the_violation_and_the_advice_whatever_else_is_wrong():
    status = statuses.two_plants(live_mw=(36, 0))
    report = as_json(replace(status, boundary_set=None, sample=None))
    assert report["state"] == "outside"
    assert report["violation_mw"] == pytest.approx(4)
    assert report["advice"]["curtail_mw"] == pytest.approx({"W1": 6})
    assert (report["margin_up_mw"], report["room"]["mw"], report["cautions"]) == (None, -6, [])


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
        assert report["margin_up_mw"] is report["violation_mw"] is report["room"] is None
        assert 'class="live"' not in page


def test_a_limit_that_no_past_point_crossed_is_shown_all_the_same():
    page = as_html(statuses.snapshot(*triangle(), np.zeros((0, 2)), (6, 0)))
    assert "by 24.0 MW" in page
    assert "It is not in the published set" in page


def test_one_limit_has_one_row():
    status = statuses.many_plants(30)
    keys = [limit_key(each) for each in status.boundary_set.boundaries]
    assert len(set(keys)) < len(keys)
    rows = re.findall(r'<details data-key="((?:branch/|reserve-)[^"]*)"', as_html(status))
    assert len(rows) == len(set(rows))
    assert set(rows) >= {"/".join(key) for key in keys}


@pytest.mark.parametrize(
    ("live_mw", "settings", "kinds"),
    [
        ((6, 0), {}, []),
        ((28.2, 0), {}, ["little_room"]),
        ((28.2, 0), {"caution_room_mw": 1}, []),
        ((28, -16), {"dne": True, "caution_room_mw": 1}, ["past_limit"]),
        ((6, 0), {"share_threshold": 0.01}, ["high_risk"]),
    ],
)
def test_caution_leaves_the_state_inside(live_mw, settings, kinds):
    status = statuses.two_plants(live_mw, **settings)
    report = as_json(status)
    assert (report["state"], [each["kind"] for each in report["cautions"]]) == ("inside", kinds)
    assert ("CAUTION" in as_html(status)) == bool(kinds)
    metrics = Metrics("north", "main")
    metrics.watch(lambda: status, lambda: Health(LocalTransport("north").link, 0, 0, 0, 0))
    value = metrics.registry.get_sample_value
    assert value("gridpab_room_mw") == report["room"]["mw"]
    assert [k for k in get_args(CautionKind) if value("gridpab_caution", {"reason": k})] == kinds


def test_a_point_that_needs_a_redispatch_is_a_caution_with_its_cure():
    network, base_point = statuses.ring(4)
    units = [changed(each, participation=1) for each in base_point.units]
    base_point = changed(base_point, units=units)
    status = statuses.snapshot(network, base_point, [], [10, 8, 8, 5], caution_room_mw=0)
    (caution,) = as_json(status)["cautions"]
    assert (caution["kind"], "To cure it" in caution["summary"]) == ("needs_redispatch", True)
    assert caution["summary"] in as_html(status)


def test_doubtful_plants_lead_a_hundred_and_the_room_allows_for_them():
    base_point, errors_mw = statuses.ring(100)[1], [0] * 99 + [None]
    scan = statuses.scan_at(base_point, errors_mw, 25, quality={"W77": "suspect"})
    status = statuses.snapshot(*statuses.ring(100), [], [0] * 100, scan)
    shown = as_html(status).partition('id="plants"')[2].partition("</table>")[0]
    assert re.search(r"W77</bdi>\s*<small[^>]*>\? is flagged suspect", shown)
    assert re.search(r"W99</bdi>\s*<small[^>]*>\? held for 24 s", shown)
    assert status.live.room.proven_mw is None
    assert "may be nearer" in as_html(status)
    assert status.live.room.mw < statuses.snapshot(*statuses.ring(100), [], [0] * 100).live.room.mw


def test_every_kind_of_alert_has_a_title():
    assert set(ALERT_TITLES) == set(KINDS)


def test_a_violation_under_an_earlier_base_point_is_not_drawn_into_the_present_one(inside):
    other = statuses.many_plants(3).boundary_set.boundaries[0]
    live = replace(
        inside.live,
        plants=["x", "y", "z"],
        error_mw=np.ones(3),
        verdict=Verdict(True, 2, other),
        room=None,
    )
    page = as_html(replace(inside, standing=Standing("outside", []), live=live))
    assert without_units(other.cause) in page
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


def test_a_coming_interval_without_a_risk_is_not_shown_as_safe(inside):
    (present,) = inside.intervals
    unknown = {"start": present.start + timedelta(minutes=5), "probability": None}
    page = as_html(replace(inside, intervals=[present, present.model_copy(update=unknown)]))
    hour, _, recent = page.partition("Recent intervals")
    assert re.search(r"14:05</small>\s*<b[^>]*>\?", hour)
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
