"""`--ac` in each command. The six-bus example has no resistances, but its Mvar count."""

import json
from pathlib import Path

import numpy as np
import pytest

from gridpab import Options, Solver, compute, read_base_point, read_network
from gridpab.area.records import pack_input
from gridpab.area.sets import SolveRequest
from gridpab.cli.main import main
from gridpab.replay.scheduler import Scheduler
from gridpab.runtime.workers.solve_job import solve
from testkit.grids import triangle

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = [EXAMPLES / name for name in ("six_bus.m", "base_point.json", "errors.csv")]
FLAGS = [f"--network={FILES[0]}", f"--odps={FILES[2]}", "--ac"]


def test_compute_says_that_its_flows_are_ac(capsys):
    assert main(["compute", *FLAGS, f"--base-point={FILES[1]}", "--point=3", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["flow_model"] == printed["point"]["redispatch"]["flow_model"] == "ac"
    assert printed["outside_rows"] == compute(*FILES, Options(ac=True)).outside_rows
    assert "155 MVA rating" in printed["boundaries"][0]["cause"]
    assert main(["compute", *FLAGS, f"--base-point={FILES[1]}"]) == 0
    assert "AC flows" in capsys.readouterr().out.splitlines()[0]


def test_plan_says_so_too(capsys):
    assert main(["plan", *FLAGS, f"--base-point={EXAMPLES / 'offers.json'}", "--risk=0.03"]) == 0
    assert "with AC flows" in capsys.readouterr().out


def test_backtest_says_so_too(tmp_path, capsys):
    (tmp_path / "one.json").write_text(FILES[1].read_text())
    flags = [f"--base-points={tmp_path}/one.json", f"--out={tmp_path}", "--workers=1", "--no-risk"]
    assert main(["backtest", *FLAGS, *flags]) == 0
    assert "Intervals evaluated with AC flows: 1" in capsys.readouterr().out
    assert "judged with AC flows" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("command", ["compute", "backtest"])
def test_a_network_without_ac_data_is_refused(command, tmp_path, capsys):
    network, base_point = triangle()
    (tmp_path / "network.json").write_text(network.model_dump_json())
    (tmp_path / "point.json").write_text(base_point.model_dump_json())
    (tmp_path / "odps.csv").write_text("time,W1,W2\n2026-07-05T14:00:00Z,0,0\n")
    flags = [f"--network={tmp_path}/network.json", f"--odps={tmp_path}/odps.csv", "--ac"]
    flags.append(f"--base-point{'s' * (command == 'backtest')}={tmp_path}/point.json")
    assert main([command, *flags]) == 2
    assert "has no AC data" in capsys.readouterr().err


def test_a_worker_that_serves_two_areas_keeps_their_models_apart():
    network, base_point = map(pack_input, (read_network(FILES[0]), read_base_point(FILES[1])))
    points = np.zeros((1, 2)), np.zeros(1, dtype=bool), np.zeros((0, 2))
    for ac in (False, True, False):
        request = SolveRequest("six", 0.05, base_point, *points, Options(ac=ac))
        assert solve(request, network).boundary_set.flow_model == ("ac" if ac else "dc")


def test_rts_gmlc_has_the_data_and_its_loads_include_the_losses():
    scheduler = Scheduler(extras=["load-error"], ac=True)
    base_point = scheduler.base_point(3000)
    found = Solver(scheduler.network, ac=True).solve(base_point, []).boundary_set
    assert 0.01 < found.ac_losses_mw / sum(each.p_mw for each in base_point.loads) < 0.04
    assert (found.deficit_mw, found.warnings) == (pytest.approx(0, abs=0.05), [])
