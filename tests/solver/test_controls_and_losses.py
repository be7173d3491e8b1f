"""Worked cases on `triangle`, whose line a carries 60 MW + 2/3 of W1's error + 1/3 of W2's."""

import math

import pytest

from gridpab import InputError, Network, Solver
from testkit.grids import changed, triangle, unit

NETWORK, BASE_POINT = triangle(up_mw=100, down_mw=100)
LINK = {"id": "L", "from_bus": 1, "to_bus": 3, "p_mw": 0}
DC_LINE = [{"id": "DC-from", "bus": 1, "p_mw": -15}, {"id": "DC-to", "bus": 3, "p_mw": 15}]
SHARING = [unit("G", 3, 70, 100, 70, participation=3), unit("H", 1, 30, 0, 0, participation=1)]


def verdict(error_mw, network=NETWORK, **fields):
    return Solver(network).check(changed(BASE_POINT, **fields), [error_mw])[0]


def test_a_link_is_named_in_the_cause_and_the_advice():
    found = verdict([50, 0], links=[LINK | {"max_mw": 12}])
    assert found.boundary.limit_mw == pytest.approx(42)
    assert found.boundary.cause.endswith("with link L fully up.")
    assert found.advice.summary == (
        "Curtail W1 by 8.0 MW. That counts on moving link L from 0.0 to 12.0 MW."
    )


def test_a_shifter_is_named_and_counted_in_degrees():
    # A radian drives 100 MVA / 0.3 pu around the loop.
    mw_per_degree = math.radians(100 / 0.3)
    found = verdict([50, 0], shifters=[{"branch": "a", "shift_deg": 0, "max_deg": 1}])
    assert found.boundary.limit_mw == pytest.approx(1.5 * (20 + mw_per_degree))
    assert found.boundary.cause.endswith("with the phase shifter on a fully up.")
    (limit,) = (each for each in found.boundary.limits if each.kind == "shifter")
    assert limit.relief_mw_per_mw == pytest.approx(1.5 * mw_per_degree)
    assert found.advice.summary.endswith("the phase shifter on a from 0.0 to 1.0 degrees.")


def test_a_set_point_replaces_the_networks_dc_line_which_can_also_be_lost():
    network = changed(NETWORK, injections=DC_LINE)
    assert verdict([70, 0], network).boundary.limit_mw == pytest.approx(45)
    found = verdict([70, 0], network, links=[{"id": "DC", "p_mw": 33}])
    assert found.boundary.limit_mw == pytest.approx(63)
    assert "link" not in found.boundary.cause
    found = verdict([70, 0], network, contingencies=[{"id": "trip", "links": ["DC"]}])
    assert found.boundary.limit_mw == pytest.approx(30)
    assert "after the loss of link DC (contingency trip)" in found.boundary.cause


def test_the_margin_and_the_reactive_flow_take_their_shares_of_the_rating():
    flows, ratings = [{"branch": "a", "p_mw": 54, "q_mvar": 45}], [{"branch": "a", "margin_mw": 5}]
    found = verdict([50, 0], flows=flows, ratings=ratings)
    assert found.boundary.limit_mw == pytest.approx(1.5 * (60 - 54))
    assert "80 MW rating, less a margin of 5 MW and the share of 45.0 Mvar" in found.boundary.cause
    assert found.warnings == ()


def test_a_reactive_flow_above_the_rating_leaves_nothing_inside():
    assert verdict([-60, -60], flows=[{"branch": "a", "p_mw": 60, "q_mvar": 81}]).outside


@pytest.mark.parametrize(
    ("outages", "given", "first"),
    [([], {"a": 120, "b": 0, "c": -60}, "3, first a"), (["b"], {"a": 110, "b": 8}, "1, first b")],
)
def test_flows_of_another_topology_draw_a_warning(outages, given, first):
    flows = [{"branch": name, "p_mw": mw} for name, mw in given.items()]
    (warning,) = verdict([0, 0], flows=flows, outages=outages).warnings
    assert "wrong topology" in warning
    assert warning.endswith(first)


def test_a_lost_units_output_after_the_redispatch_is_picked_up_beyond_the_reserves():
    lost = [{"id": "trip", "units": ["G"]}]
    ratings = [{"branch": "a", "emergency_rating_mw": 130}]
    # H takes it all, at bus 1. Less of W2 raises G, and so what is lost.
    found = verdict([0, -20], units=SHARING, contingencies=lost, ratings=ratings)
    assert found.boundary.coefficients == [0, -1]
    assert found.boundary.limit_mw == pytest.approx(10)
    assert "after the loss of G (contingency trip)" in found.boundary.cause


def test_with_participation_every_outage_is_evaluated_and_says_what_it_cuts_off():
    spur = {"id": "spur", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1}
    buses = [*NETWORK.buses[:2], {"id": 3, "load_mw": 180}, {"id": 4, "load_mw": 40}]
    network = changed(NETWORK, buses=buses, branches=[*NETWORK.branches, spur])
    ratings = [{"branch": "a", "emergency_rating_mw": 200}]
    base_point = changed(BASE_POINT, contingencies="all", ratings=ratings)
    without, with_weights = (
        Solver(network).solve(each, [[0, 0]]).boundary_set
        for each in (base_point, changed(base_point, units=SHARING))
    )
    assert [each.id for each in without.contingencies_not_evaluated] == ["spur"]
    assert (with_weights.contingencies_evaluated, with_weights.warnings) == (4, [])
    (cut,) = with_weights.contingencies_that_split
    assert (cut.id, cut.load_mw, cut.generation_mw) == ("spur", 40, 0)


def test_a_loss_that_no_unit_is_left_to_pick_up_is_not_called_safe():
    base_point = changed(
        BASE_POINT, units=SHARING, contingencies=[{"id": "x", "units": ["G", "H"]}]
    )
    found = Solver(NETWORK).solve(base_point, [[-9, 0]]).boundary_set
    (skipped,) = found.contingencies_not_evaluated
    assert skipped.reason == "leaves no unit with participation to make up for it"


def test_a_generator_that_the_base_point_leaves_out_is_taken_to_be_off_with_a_warning():
    network = changed(NETWORK, generators=[{"id": "idle", "bus": 2}])
    lost = [{"id": "x", "units": ["idle"], "branches": ["c"]}]
    (warning,) = verdict([-9, 0], network, units=SHARING, contingencies=lost).warnings
    assert warning.endswith("so taken to be off: 1, first idle")


def test_a_branch_overloaded_both_ways_counts_once():
    """Line c carries 60 MW one way after the loss of a, and 60 MW the other way after b."""
    branches = [changed(b, rating_mw=50 * (b.id == "c")) for b in NETWORK.branches]
    found = verdict([0, 0], Network(buses=NETWORK.buses, branches=branches), contingencies="all")
    assert found.violation_mw == pytest.approx(10)


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"links": [{"id": "L", "p_mw": 0}]}, "links[0].from_bus: is required: unknown DC line"),
        ({"links": [LINK, LINK]}, "links[1].id: duplicate"),
        ({"links": [LINK | {"to_bus": 1}]}, "links[0].to_bus: is the same as from_bus"),
        ({"links": [LINK | {"min_mw": 2, "max_mw": 1}]}, "links[0].min_mw: is above max_mw"),
        ({"shifters": [{"branch": "z", "shift_deg": 0}]}, "shifters[0].branch: unknown branch"),
        ({"flows": [{"branch": "a", "p_mw": 0}] * 2}, "flows[1].branch: duplicate"),
        ({"ratings": [{"branch": "a", "margin_mw": 81}]}, "margin_mw: is more than the branch's"),
        ({"monitored": ["z"]}, "monitored[0]: unknown branch"),
        ({"contingencies": [{"id": "x"}]}, "needs at least one branch, unit or link"),
        ({"contingencies": [{"id": "x", "units": ["G"]}]}, "units: needs units with participation"),
        ({"contingencies": [{"id": "x", "units": ["w1"]}]}, "plant 'w1'; did you mean 'W1'?"),
        ({"contingencies": [{"id": "x", "links": ["L"]}]}, "links[0]: unknown link 'L'"),
    ],
)
def test_faults_are_named(fields, fault):
    with pytest.raises(InputError) as refusal:
        verdict([0, 0], **fields)
    assert fault in str(refusal.value)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"links": [LINK]}, "to replace it, give its id: 1, first L"),
        ({"links": [{"id": "DC", "to_bus": 2, "p_mw": 0}]}, "DC line of that id: 1, first DC"),
        ({"units": [*SHARING, unit("off", 2, 0, 0, 0, participation=1)]}, "up: 1, first off"),
        (
            {"units": SHARING, "contingencies": [{"id": "x", "branches": ["a", "b"]}]},
            "MOST OF THE LOAD: 1, first x",
        ),
        (
            {
                "flows": [{"branch": "c", "p_mw": -5, "q_mvar": -70}],
                "contingencies": [{"id": "x", "branches": ["c"]}],
            },
            "only AC flows take into account: 1, first a",
        ),
    ],
)
def test_doubtful_links_weights_and_contingencies_draw_a_warning(fields, warning):
    (found,) = verdict([0, 0], changed(NETWORK, injections=DC_LINE), **fields).warnings
    assert found.endswith(warning)


def test_an_outage_with_no_ac_solution_keeps_its_linear_limits():
    lines = [("strong", 0.05, 400), ("weak", 0.5, 100)]
    network = Network(
        buses=[{"id": 1, "v_pu": 1}, {"id": 2, "load_mw": 180, "load_mvar": 60}],
        branches=[
            {
                "id": name,
                "from_bus": 1,
                "to_bus": 2,
                "resistance_pu": x / 10,
                "reactance_pu": x,
                "rating_mw": mw,
            }
            for name, x, mw in lines
        ],
    )
    plants = [{"id": "W", "bus": 2, "forecast_mw": 10}]
    fields = {"units": [unit("G", 1, 175, 50, 50)], "plants": plants, "contingencies": "all"}
    result = Solver(network, ac=True).solve(changed(BASE_POINT, **fields), [[0]])
    assert [each.id for each in result.boundary_set.contingencies_not_evaluated] == ["strong"]
    assert result.outside_rows == [0]
