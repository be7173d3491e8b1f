"""What lets a user check a verdict, and what AGC does by itself."""

import pytest

from gridpab import Options, Solver
from testkit.grid_features import featured_case
from testkit.grids import changed, triangle, unit
from testkit.reference_moves import Moved


@pytest.mark.parametrize("seed", range(10))
def test_base_flows_and_the_redispatch_that_proves_a_point_inside(seed):
    network, base_point, errors_mw = featured_case(seed, points=6)
    reference, solver = Moved(network, base_point), Solver(network)
    given = {each.branch: each.p_mw for each in base_point.flows}
    flows = {each.branch: each.p_mw for each in solver.flows(base_point)}
    assert flows == pytest.approx(reference.base_flows() | given, abs=1e-6)
    outside = reference.outside_rows(errors_mw)
    for row, error_mw in enumerate(errors_mw):
        proof = solver.redispatch(base_point, error_mw)
        assert (proof is None) == (row in outside)
        if proof:
            kinds = "unit", "link", "shifter"
            assert reference.violation_with_mw(error_mw, proof.moves, *kinds) < 1e-4
            after = reference.flows_with(error_mw, reference.changes(proof.moves))[None]
            assert {f.branch: f.p_mw for f in proof.flows} == pytest.approx(after, abs=1e-4)


def test_a_loading_counts_the_reactive_flow_and_not_the_margin():
    network, base_point = triangle()
    flows, ratings = [{"branch": "a", "p_mw": 48, "q_mvar": 36}], [{"branch": "a", "margin_mw": 5}]
    a, b, _ = Solver(network).flows(changed(base_point, flows=flows, ratings=ratings))
    assert (a.p_mw, a.q_mvar, a.rating_mw, a.loading) == (48, 36, 80, 0.75)
    assert (b.p_mw, b.rating_mw, b.loading) == (60, None, None)


@pytest.mark.parametrize(
    ("seed", "more"),
    [
        (8, ()),
        (2, ("links",)),
        (3, ("deficit", "caps", "zones")),
        (14, ("trips",)),
        (7, ("splits",)),
    ],
)
def test_agc_overloads_and_their_least_cure(seed, more):
    network, base_point, errors_mw = featured_case(seed, "participation", *more, points=24)
    reference, solver = Moved(network, base_point), Solver(network)
    result = solver.solve(base_point, errors_mw, Options(agc=True))
    plants, total = len(base_point.plants), sum(u.participation for u in base_point.units)
    withheld_mw = sum(max(p.forecast_mw - (p.limit_mw or 1e9), 0) for p in base_point.plants)
    overloading = []
    for row, verdict in enumerate(solver.check(base_point, result.errors_mw)):
        error_mw = result.errors_mw[row]
        if verdict.outside:
            assert verdict.agc is None
            continue
        need_mw = error_mw[plants:].sum() - error_mw[:plants].sum() - withheld_mw
        need_mw += result.boundary_set.deficit_mw
        agc = {("unit", u.id): need_mw * u.participation / total for u in base_point.units}
        expected = reference.overloads_mw(error_mw, agc)
        found = {each.id: each.mw for each in verdict.agc.overloads} if verdict.agc else {}
        assert found == pytest.approx(expected, abs=1e-4)
        if verdict.agc:
            overloading.append(row)
            moves = verdict.agc.moves
            assert reference.overloads_mw(error_mw, agc | reference.changes(moves)) == {}
            moved_mw = sum(abs(each.after - each.before) for each in moves)
            assert moved_mw == pytest.approx(reference.least_moves_mw(error_mw, agc), abs=1e-4)
    assert result.agc_rows == overloading != []


def test_an_island_without_weights_does_not_hide_what_agc_does_in_another():
    network, base_point = triangle()
    network = changed(network, buses=[*network.buses, {"id": 4, "load_mw": 30}])
    units = [unit("G", 3, 100, 30, 40, participation=1), unit("H", 1, 0, 0, 50, min_mw=-50)]
    plants = [*base_point.plants, {"id": "W3", "bus": 4, "forecast_mw": 10}]
    base_point = changed(base_point, units=[*units, unit("far", 4, 20, 9, 9)], plants=plants)
    (verdict,) = Solver(network).check(base_point, [[36, 0, 5]])
    assert verdict.agc.summary == (
        "AGC alone would overload a by 4.0 MW. "
        "To cure it, move G from 64.0 to 70.0 MW and H from 0.0 to -6.0 MW."
    )
