"""What programs may rely on. A line here may be added to, but never changed or removed."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gridpab
from testkit.grids import triangle

ROOT = Path(__file__).parents[1]
PARAMETERS = {
    "compute": "network base_point odps options table_options mismatch_limit",
    "read_network": "source",
    "read_base_point": "path",
    "read_odps": "path base_point options",
    "Solver": "network mismatch_limit",
    "Solver.validate": "self base_point",
    "Solver.solve": "self base_point errors_mw options live pinned_mw executor",
    "Solver.check": "self base_point errors_mw",
    "Solver.margin": "self base_point error_mw",
    "Solver.outline": "self base_point origin_mw axes_mw half_width_mw",
    "Options": "method parts deadline_s dne confidence",
    "TableOptions": "actuals forecasts encoding separator decimal sheet time_column date_order "
    "timezone repeated_hour period_minutes forecast_period_minutes",
    "Result": "boundary_set outside_rows undecided_rows errors_mw rows",
    "Verdict": "outside violation_mw boundary advice warnings",
    "Margin": "up_mw down_mw boundary",
    "OdpTable": "plants times values_mw holds_actuals rows left_out warnings",
    "Fault": "field reason",
    "InputError": "faults",
}
OTHER_NAMES = {"BasePoint", "Boundary", "BoundarySet", "Network", "SolveError"}


def test_the_names():
    assert set(gridpab.__all__) == {name.split(".")[0] for name in PARAMETERS} | OTHER_NAMES
    assert all(getattr(gridpab, name).__name__ == name for name in gridpab.__all__)


@pytest.mark.parametrize("name", PARAMETERS)
def test_the_parameters(name):
    target = gridpab
    for part in name.split("."):
        target = getattr(target, part)
    promised = PARAMETERS[name].split()
    assert list(inspect.signature(target).parameters)[: len(promised)] == promised


def test_named_columns_are_matched_by_name():
    network, base_point = triangle()
    frame = pd.DataFrame({"W2": [-10, 45], "W1": [45, -10]})
    assert gridpab.compute(network, base_point.model_dump(), frame).outside_rows == [0]
    with pytest.raises(gridpab.InputError, match="one column for W1"):
        gridpab.compute(network, base_point, frame[["W2"]])


SWAPPED = pd.DataFrame({"W2": [-10.0], "note": [0.0], "W1": [45.0]})


@pytest.mark.parametrize(
    "points",
    [
        SWAPPED,
        [SWAPPED.iloc[0]],
        SWAPPED.to_dict("records"),
        SWAPPED.to_records(),
        pa.Table.from_pandas(SWAPPED),
        gridpab.OdpTable(list(SWAPPED), None, SWAPPED.to_numpy(), False, np.arange(1), 0, []),
    ],
    ids=lambda points: type(points).__name__,
)
def test_the_solver_matches_named_columns_by_name(points):
    network, base_point = triangle()
    solver = gridpab.Solver(network)
    assert [each.outside for each in solver.check(base_point, [[45, -10], [-10, 45]])] == [1, 0]
    assert solver.check(base_point, points)[0].outside
    assert solver.solve(base_point, points).outside_rows == [0]
    assert solver.margin(base_point, points).up_mw == 0


def test_one_point_may_be_a_series_or_a_dict_but_not_two_rows():
    network, base_point = triangle()
    solver = gridpab.Solver(network)
    wanted = solver.margin(base_point, [5, -10])
    assert solver.margin(base_point, {"W2": -10, "W1": 5}) == wanted
    assert solver.margin(base_point, pd.Series({"W2": -10, "W1": 5})) == wanted
    with pytest.raises(gridpab.InputError, match="one point, not 2"):
        solver.margin(base_point, [[0, 0], [99, 99]])


def test_the_solver_says_how_to_make_the_objects_that_it_needs():
    network, base_point = triangle()
    with pytest.raises(gridpab.InputError, match="not str; read_network"):
        gridpab.Solver("six_bus.m")
    with pytest.raises(gridpab.InputError, match="not dict; read_base_point"):
        gridpab.Solver(network).check(base_point.model_dump(), [[0, 0]])


def test_the_documented_example_runs_as_a_plain_script(tmp_path):
    script = tmp_path / "example.py"
    script.write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/compute.md").read_text(), re.S)[1]
    )
    printed = subprocess.check_output([sys.executable, script], cwd=ROOT, text=True)
    assert "reaches its" in printed
    assert "Curtail" in printed
