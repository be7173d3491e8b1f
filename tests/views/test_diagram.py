from xml.etree import ElementTree

import numpy as np
import pytest

from gridpab.cli.main import main
from gridpab.explain.limits import foreseen, limit_title, without_units
from gridpab.explain.surroundings import has_branch, surroundings
from gridpab.solver.solver import Solver
from gridpab.views.status import diagram
from testkit import statuses
from testkit.grid_features import featured_case
from testkit.grids import problem_of
from testkit.stack import ROOT


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_it_has_the_plants_that_push_and_the_units_that_relieve_each_at_its_bus():
    network, base_point = statuses.ring(4)
    (verdict,) = Solver(network).check(base_point, [[14, 14, 10, 0]])
    around = surroundings(problem_of(network, base_point), verdict.boundary)
    sending, receiving = around.sides
    assert (around.title, sending.end, receiving.end) == ("line-11", 0, 11)
    assert (sending.neighbours, receiving.neighbours) == ([1], [10])
    assert {(a.name, a.pushes, a.way, a.bus, a.hops) for a in sending.actors} == {
        ("W0", True, "up", 0, 0),
        ("W1", True, "up", 1, 0),
        ("G0", False, "down", 0, 0),
        ("G4", False, "down", 1, 3),
    }
    assert around.lines == [(0, 1, False), (10, 11, False)]


def test_links_shifters_and_islands_are_drawn_and_worded():
    kinds = set()
    for seed in range(8):
        features = "links", "shifters", "second_island", "every_outage", "budget"
        network, base_point, errors_mw = featured_case(seed, *features[seed % 2 :: 1 + seed % 3])
        problem = problem_of(network, base_point)
        for boundary in (
            Solver(network).solve(base_point, 3 * np.array(errors_mw)).boundary_set.boundaries
        ):
            short = foreseen(without_units(boundary.cause))
            assert not any(words in short for words in ("reaches", "are used", "is spent", "fully"))
            assert limit_title(boundary)
            if has_branch(boundary):
                around = surroundings(problem, boundary)
                kinds |= {actor.kind for side in around.sides for actor in side.actors}
                assert around.title in texts(diagram.as_file(around, "", boundary.cause))
    assert kinds == {"plant", "unit", "link", "shifter"}


def test_hostile_names_leave_a_well_formed_file():
    status = statuses.hostile_names()
    boundary = status.live.room.boundary
    svg = diagram.as_file(status.around(boundary), "", boundary.cause)
    assert not ElementTree.fromstring(svg).findall(".//{*}script")
    assert "if lost ✕" in texts(svg)
    assert "<script>" in " ".join(texts(svg))


@pytest.mark.parametrize(("name", "status"), [("where.svg", 0), ("where.png", 2), ("no/a.svg", 2)])
def test_compute_writes_it(tmp_path, name, status):
    files = {"network": "six_bus.m", "base-point": "base_point.json", "odps": "errors.csv"}
    flags = [f"--{flag}={ROOT / 'examples' / file}" for flag, file in files.items()]
    assert main(["compute", *flags, "--no-risk", f"--diagram={tmp_path / name}"]) == status
    if status == 0:
        assert {"branch-4", "Ridge"} <= set(texts((tmp_path / name).read_text(encoding="utf-8")))
