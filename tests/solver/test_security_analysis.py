"""The flows after contingencies, against pypowsybl's DC security analysis on IEEE 30."""

import numpy as np
import pypowsybl
import pytest
from pypowsybl import loadflow, security

from gridpab import BasePoint, Network
from testkit.grids import START, changed, constraints_of, unit

# Output and weight. The unit on bus 13 hangs on one branch, and so does the load on bus 26.
UNITS = {1: (90, 300), 2: (50, 140), 5: (30, 100), 8: (25, 60), 11: (20, 50), 13: (30, 80)}
CONTINGENCIES = {
    "line": {"branches": ["L2-6-1"]},
    "unit": {"units": ["B2-G"]},
    "two units and a line": {"units": ["B5-G", "B8-G"], "branches": ["L1-2-1"]},
    "plant": {"units": ["wind"]},
    "link": {"links": ["dc"]},
    "a unit cut off": {"branches": ["L12-13-1"]},
    "a load cut off": {"branches": ["L25-26-1"]},
    "a loop cut off, and a line": {"branches": ["L27-29-1", "L27-30-1", "L6-8-1"]},
}


@pytest.fixture(scope="module")
def theirs():
    grid = pypowsybl.network.create_ieee30()
    ids, (output_mw, weights) = [f"B{bus}-G" for bus in UNITS], zip(*UNITS.values(), strict=True)
    grid.update_generators(id=ids, target_p=output_mw, min_p=[-999] * 6, max_p=[999] * 6)
    grid.create_extensions(
        "activePowerControl", id=ids, participate=[True] * 6, participation_factor=weights
    )
    wind_mw = grid.get_loads().p0.sum() - sum(output_mw)
    at = {bus: {"voltage_level_id": f"VL{bus}", "bus_id": f"B{bus}"} for bus in (3, 15, 24)}
    grid.create_generators(
        id="wind",
        **at[15],
        target_p=wind_mw,
        target_q=0,
        min_p=0,
        max_p=99,
        voltage_regulator_on=False,
    )
    grid.create_extensions("activePowerControl", id="wind", participate=False)
    for bus in (3, 24):
        grid.create_vsc_converter_stations(
            id=f"end-{bus}", **at[bus], loss_factor=0, target_q=0, voltage_regulator_on=False
        )
    grid.create_hvdc_lines(
        id="dc",
        converter_station1_id="end-3",
        converter_station2_id="end-24",
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
        target_p=15,
        max_p=50,
        r=0,
        nominal_v=100,
    )
    analysis = security.create_analysis()
    for name, lost in CONTINGENCIES.items():
        analysis.add_multiple_elements_contingency([e for ids in lost.values() for e in ids], name)
    analysis.add_monitored_elements(branch_ids=list(grid.get_branches().index))
    by_weight = loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR
    result = analysis.run_dc(grid, loadflow.Parameters(balance_type=by_weight))
    return grid, result.branch_results.p1.droplevel(1)


@pytest.fixture(scope="module")
def ours(theirs):
    grid, _ = theirs
    grid.per_unit = True
    columns = ["bus_breaker_bus1_id", "bus_breaker_bus2_id", "x"]
    lines = grid.get_lines(attributes=columns).assign(rho=1.0)
    transformers = grid.get_2_windings_transformers(attributes=[*columns, "rho"])
    grid.per_unit = False
    branches = [
        {"id": name, "from_bus": start, "to_bus": end, "reactance_pu": x, "tap": 1 / rho}
        for table in (lines, transformers)
        for name, start, end, x, rho in table[[*columns, "rho"]].itertuples()
    ]
    load_mw = grid.get_loads(all_attributes=True).groupby("bus_breaker_bus_id").p0.sum()
    buses = [{"id": f"B{bus}", "load_mw": load_mw.get(f"B{bus}", 0.0)} for bus in range(1, 31)]
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(f"B{b}-G", f"B{b}", mw, 0, 0, participation=w) for b, (mw, w) in UNITS.items()],
        plants=[
            {"id": "wind", "bus": "B15", "forecast_mw": grid.get_generators().target_p["wind"]}
        ],
        links=[{"id": "dc", "from_bus": "B3", "to_bus": "B24", "p_mw": 15}],
    )
    return Network(buses=buses, branches=branches), base_point


@pytest.mark.parametrize("name", CONTINGENCIES)
def test_the_flows_after_a_contingency(theirs, ours, name):
    """With next to no emergency rating and no reserve, each branch's flow is its overload."""
    network, base_point = ours
    ratings = [{"branch": each.id, "emergency_rating_mw": 1e-6} for each in network.branches]
    lost = [{"id": name, **CONTINGENCIES[name]}]
    base_point = changed(base_point, ratings=ratings, contingencies=lost)
    expected_mw = theirs[1][name].dropna()
    limits = constraints_of(network, base_point).limits
    found_mw = dict.fromkeys(expected_mw.index, 0.0)
    for keys, excess_mw in limits.excesses(np.zeros((len(limits.rise_mw), 1))):
        for branch, side, mw in zip(*limits.decode(keys)[1:], excess_mw[:, 0], strict=True):
            found_mw[network.branches[branch].id] = -mw if side else mw
    assert found_mw == pytest.approx(expected_mw.to_dict(), abs=1e-3)
    assert (expected_mw - theirs[1][""]).abs().max() > 1
