"""What programs may rely on. A line here may be added to, but never changed or removed."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridpab
from tests.support.grids import triangle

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
    "Verdict": "outside violation_mw boundary advice",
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


def test_the_documented_example_runs_as_a_plain_script(tmp_path):
    script = tmp_path / "example.py"
    script.write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/compute.md").read_text(), re.S)[1]
    )
    printed = subprocess.check_output([sys.executable, script], cwd=ROOT, text=True)
    assert "reaches its" in printed
    assert "Curtail" in printed
