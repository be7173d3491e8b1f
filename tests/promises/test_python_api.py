"""What programs may rely on when they import gridpab."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gridpab
from testkit.promises import scenes
from testkit.promises.surfaces import ROOT, broken, python_api, released

NETWORK, BASE_POINT = gridpab.Network(**scenes.NETWORK), gridpab.BasePoint(**scenes.base_point())


def test_every_released_name_signature_and_field_is_kept():
    assert broken(released("python_api"), python_api()) == []


def test_each_exported_name_is_the_name_of_its_object():
    assert [getattr(gridpab, name).__name__ for name in gridpab.__all__] == gridpab.__all__


def test_an_input_error_lists_its_faults():
    assert gridpab.InputError.of("a", "b").faults == (gridpab.Fault("a", "b"),)


def test_named_columns_are_matched_by_name():
    frame = pd.DataFrame({"W2": [-10, 45], "W1": [45, -10]})
    assert gridpab.compute(NETWORK, BASE_POINT.model_dump(), frame).outside_rows == [0]
    with pytest.raises(gridpab.InputError, match="one column for W1"):
        gridpab.compute(NETWORK, BASE_POINT, frame[["W2"]])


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
    solver = gridpab.Solver(NETWORK)
    assert [each.outside for each in solver.check(BASE_POINT, [[45, -10], [-10, 45]])] == [1, 0]
    assert solver.check(BASE_POINT, points)[0].outside
    assert solver.solve(BASE_POINT, points).outside_rows == [0]
    assert solver.margin(BASE_POINT, points).up_mw == 0


def test_one_point_may_be_a_series_or_a_dict_but_not_two_rows():
    solver = gridpab.Solver(NETWORK)
    wanted = solver.margin(BASE_POINT, [5, -10])
    assert solver.margin(BASE_POINT, {"W2": -10, "W1": 5}) == wanted
    assert solver.margin(BASE_POINT, pd.Series({"W2": -10, "W1": 5})) == wanted
    with pytest.raises(gridpab.InputError, match="one point, not 2"):
        solver.margin(BASE_POINT, [[0, 0], [99, 99]])


def test_the_solver_says_how_to_make_the_objects_that_it_needs():
    with pytest.raises(gridpab.InputError, match="not str; read_network"):
        gridpab.Solver("six_bus.m")
    with pytest.raises(gridpab.InputError, match="not dict; read_base_point"):
        gridpab.Solver(NETWORK).check(BASE_POINT.model_dump(), [[0, 0]])


def test_the_documented_example_runs_as_a_plain_script(tmp_path):
    script = tmp_path / "example.py"
    script.write_text(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/compute.md").read_text(), re.S)[1]
    )
    printed = subprocess.check_output([sys.executable, script], cwd=ROOT, text=True)
    assert "reaches its" in printed
    assert "Curtail" in printed
