import csv
import json
import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pytest

from gridpab import InputError, compute, write_constraints
from gridpab.cli.main import main
from gridpab.messages import codec
from testkit.grids import changed, random_case

EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = [EXAMPLES / name for name in ("six_bus.m", "base_point.json", "errors.csv")]
HOSTILE = [
    *("=1+1", "a b", "a-b", "A_b", "End", "1e5", "limit_mw", 'x\r\nBounds\n"y" <= 3 \\', "é" * 256),
    *("风电", "@SUM(A1)", "free"),
]
READ_BY_CBC = """
import json, mip, sys
models = []
for path in sys.argv[1:]:
    model = mip.Model(solver_name=mip.CBC)
    model.read(path)
    assert all(each.lb < -1e20 and each.ub > 1e20 for each in model.vars)
    assert all(each.expr.sense == "<" for each in model.constrs)
    rows = [[c.expr.expr.get(v, 0) for v in model.vars] + [c.rhs] for c in model.constrs]
    models.append(rows)
print(json.dumps(models))
"""


@pytest.fixture(scope="module")
def hostile():
    network, base_point, errors_mw = random_case(3, plants=len(HOSTILE), points=200)
    plants = [changed(p, id=name) for p, name in zip(base_point.plants, HOSTILE, strict=True)]
    units = [changed(unit, id=f"{unit.id}\nEnd\n{'long ' * 45}") for unit in base_point.units]
    base_point = changed(base_point, plants=plants, units=units)
    return base_point, compute(network, base_point, errors_mw)


def by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    model = highs.getLp()
    assert np.isinf([*model.col_lower_, *model.col_upper_, *model.row_lower_]).all()
    entries, matrix = model.a_matrix_, np.zeros((model.num_row_, model.num_col_))
    columns = np.repeat(np.arange(model.num_col_), np.diff(entries.start_))
    matrix[np.array(entries.index_, dtype=int), columns] = entries.value_
    return np.c_[matrix, model.row_upper_]


def by_cbc(*paths):
    """CBC prints, and may end the process over a file that it cannot read."""
    printed = subprocess.check_output([sys.executable, "-c", READ_BY_CBC, *paths], text=True)
    return [np.array(rows) for rows in json.loads(printed.splitlines()[-1])]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


def test_every_reader_finds_the_same_outputs_outside(hostile, tmp_path):
    base_point, result = hostile
    for name in ("set.lp", "set.csv"):
        write_constraints(result.boundary_set, tmp_path / name)
    outputs_mw = result.errors_mw + [plant.forecast_mw for plant in base_point.plants]
    assert 0 < len(result.outside_rows) < len(outputs_mw)
    from_table = np.array([row[1:-1] for row in table(tmp_path / "set.csv")[1:]])
    for rows in (from_table, by_highs(tmp_path / "set.lp"), *by_cbc(tmp_path / "set.lp")):
        assert rows == pytest.approx(from_table)
        outside = (outputs_mw @ rows[:, :-1].T > rows[:, -1]).any(axis=1)
        assert np.flatnonzero(outside).tolist() == result.outside_rows


def test_names_stay_text(hostile, tmp_path):
    for name in ("set.lp", "set.csv"):
        write_constraints(hostile[1].boundary_set, tmp_path / name)
    safe = [f"'{name}" if name[0] in "=@" else name for name in HOSTILE]
    assert table(tmp_path / "set.csv")[0] == ["_boundary", *safe, "_limit_mw", "_cause"]
    lines = (tmp_path / "set.lp").read_text("ascii").splitlines()
    assert max(map(len, lines)) < 255 and lines.count("End") == 1
    assert '\\ p_a_b_2 is the output of "a-b"' in lines


def test_no_boundary_and_an_empty_region_are_read_back_too(tmp_path):
    found = compute(*EXAMPLE).boundary_set
    nowhere = changed(found.boundaries[0], coefficients=[0, 0], limit_mw=-2)
    paths = [tmp_path / "all.lp", tmp_path / "none.lp"]
    for path, boundaries in zip(paths, ([], [nowhere]), strict=True):
        write_constraints(changed(found, boundaries=boundaries), path)
    for read in (list(map(by_highs, paths)), by_cbc(*paths)):
        assert [rows.tolist() for rows in read] == [[], [[0, 0, -2]]]


def test_a_saved_set_exports_what_compute_does(tmp_path, capsys):
    network, base_point, odps = map(str, EXAMPLE)
    first, again, saved = (tmp_path / name for name in ("first.lp", "again.lp", "set"))
    files = ["--network", network, "--base-point", base_point, "--odps", odps]
    assert main(["compute", *files, "--json", f"--export={first}"]) == 0
    printed = capsys.readouterr().out
    assert "- 1 p_Ridge - 1 p_Coast <= -160" in first.read_text()
    watched = json.dumps({"type": "boundaries", "body": json.loads(printed)})
    message = codec.encode(compute(*EXAMPLE).boundary_set)
    for content in (printed.encode(), printed.encode("utf-16"), watched.encode(), message):
        saved.write_bytes(content)
        assert main(["export", str(saved), f"--out={again}"]) == 0
        assert again.read_text() == first.read_text()
        again.unlink()

    older = json.loads(printed)
    del older["forecasts_mw"]
    saved.write_text(json.dumps(older))
    assert main(["export", str(saved), f"--out={again}"]) == 2
    assert "base_point: is needed" in capsys.readouterr().err
    assert main(["export", str(saved), f"--out={again}", "--base-point", base_point]) == 0
    assert again.read_text() == first.read_text()


def test_what_cannot_be_exported_is_refused(hostile, tmp_path):
    base_point, found = hostile[0], hostile[1].boundary_set
    short = changed(found, boundaries=[changed(found.boundaries[0], coefficients=[1])])
    for arguments, fault in (
        ((found, tmp_path / "set.mps"), "must end in .csv or .lp"),
        ((found, tmp_path / "nowhere" / "set.lp"), "there is no folder"),
        ((found, tmp_path / "set.lp", changed(base_point, revision=1)), "is not the one"),
        ((short, tmp_path / "set.lp"), "one coefficient for each plant"),
    ):
        with pytest.raises(InputError, match=fault):
            write_constraints(*arguments)
    assert not list(tmp_path.iterdir())
