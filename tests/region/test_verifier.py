"""The verifier's shortcuts may never pass a dispatch that plain arithmetic refuses."""

import numpy as np
import pytest

from gridpab.region.admission.admission import admit_by_rule
from gridpab.region.admission.centred import CentredProposer
from gridpab.region.admission.extent import Extent
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.verifier import Verifier
from gridpab.region.centre.find import find_centre
from gridpab.region.search import OUTSIDE, Search
from gridpab.region.watchlist import Watchlist
from testkit.grids import constraints_of
from testkit.workloads import Workload


def constraints_for(workload, secured):
    base_point = workload.base_point()
    base_point = workload.secured(base_point) if secured else base_point
    return constraints_of(workload.network, base_point)


@pytest.mark.parametrize(("case", "secured"), [("case793_goc", False), ("case57_ieee", True)])
def test_points_a_hair_to_either_side_of_a_limit(case, secured):
    workload = Workload(case, 5, seed=0, error_scale=2.0)
    constraints = constraints_for(workload, secured)
    constraints, centre = find_centre(constraints)
    pools = Pools.of_each_lever(constraints)
    everything = np.full(len(constraints.limits.rise_mw), 1e7)
    table = constraints.limits.within(-everything, everything)

    def excess_mw(shares, errors_mw):
        changes_mw = constraints.changes_mw(pools.redispatch_mw(shares), errors_mw)
        return table.weights @ changes_mw - table.headroom_mw[:, None]

    count, random = 900, np.random.default_rng(0)
    start = pools.shares_of(centre.redispatch_mw)[:, None]
    moves, errors_mw = random.random((len(start), count)) - start, workload.errors_mw(count).T
    at_start = excess_mw(start, np.zeros((5, 1)))
    growth = np.maximum(excess_mw(start + moves, errors_mw) - at_start, 1e-12)
    beyond_mw = random.choice([-5e-6, 5e-6], count)
    reach = ((beyond_mw - at_start) / growth).min(axis=0)
    reach[::2] *= random.random(count // 2)
    shares, errors_mw = start + reach * moves, reach * errors_mw

    broken = excess_mw(shares, errors_mw).max(axis=0) > 5e-7
    assert 100 < broken.sum() < 400
    assert ((Verifier(constraints, pools).worst(shares, errors_mw) >= 0) == broken).all()

    # A sieve fitted to the mildest points must hold for later batches, announced or not.
    order = np.argsort(np.abs(errors_mw).max(axis=0))
    for expected in (None, Extent.around_rows(errors_mw.T)):
        verifier = Verifier(constraints, pools)
        for batch in np.split(order, [400, 800, 880, 899]):
            found = verifier.worst(shares[:, batch], errors_mw[:, batch], expected)
            assert ((found >= 0) == broken[batch]).all()


@pytest.mark.parametrize("junk", [np.nan, -3.0, 0.0, 0.5, 7.0])
def test_a_rule_that_lies_gets_no_outside_point_admitted(monkeypatch, junk):
    workload = Workload("case118_ieee", 10, seed=1, error_scale=1.5)
    constraints, errors_mw = constraints_for(workload, False), workload.errors_mw(400)
    outside = np.flatnonzero(Search(constraints).classify(errors_mw) == OUTSIDE)
    constraints, centre = find_centre(constraints)
    rule = CentredProposer.rule
    # At 0 the rule's shares are true, and only its limits are hidden.
    monkeypatch.setattr(
        CentredProposer, "rule", lambda self: (rule(self)[0] * (1 + junk), np.zeros((0, 11)))
    )
    watchlist = Watchlist(centre.binding)
    admitted, left = admit_by_rule(constraints, watchlist, errors_mw, np.arange(400), None)
    assert len(outside) > 50
    assert set(outside) <= set(left)
    assert junk or len(admitted) > 100
