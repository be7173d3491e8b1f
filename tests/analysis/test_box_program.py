"""The compiled interior-point method for a box, against the same program in plain form."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridpab.analysis.do_not_exceed.certificate import Inspection, ServedBox
from gridpab.analysis.do_not_exceed.groups import Groups, alike
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.analysis.do_not_exceed.walk import Walk
from testkit.grids import constraints_of, random_case

STEPS_MW = np.array([0.0, 2, 6, 30])


def program_of(seed, plants, most_groups):
    constraints = constraints_of(*random_case(seed, buses=14, units=7, plants=plants)[:2])
    range_mw = constraints.upper_mw - constraints.lower_mw
    weight = range_mw[range_mw > 0]
    groups = Groups(constraints, np.arange(len(weight)) % most_groups, weight)
    anchor = ServedBox.at(np.zeros(constraints.lever_count), np.zeros(plants))
    steps_mw = np.tile(STEPS_MW, (2 * plants, 1))
    program = BoxProgram(constraints, anchor, groups, np.zeros(0, dtype=np.int64), steps_mw)
    return constraints, program, Inspection(constraints, anchor)


def best_worth(constraints, shares, worth):
    """Columns: filled steps, redispatch, each group's swings, and bounds on all magnitudes."""
    plants, levers = constraints.error_count, constraints.lever_count
    rated = np.isfinite(np.c_[constraints.limits.rise_mw, constraints.limits.fall_mw])
    rows = constraints.rows(np.flatnonzero(rated))
    # The bounds of the levers are limits like the others.
    of_levers = np.vstack([rows.levers, np.eye(levers), -np.eye(levers)])
    of_errors = np.vstack([rows.errors, np.zeros((2 * levers, plants))])
    most_mw = np.r_[rows.headroom_mw, constraints.upper_mw, -constraints.lower_mw]
    sizes = [worth.size, levers, plants * shares.shape[1], plants * len(most_mw)]
    filled, redispatch, swings, sizes_mw = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    upper, lower = filled.reshape(2, plants, len(worth.T), -1).sum(axis=2)
    swings, sizes_mw = (each.reshape(plants, -1, sum(sizes)) for each in (swings, sizes_mw))

    def at_centre_and_by_plant(of_levers, of_errors):
        by_plant = of_levers @ shares @ swings
        by_plant += of_errors.T[:, :, None] * (upper + lower)[:, None] / 2
        return of_levers @ redispatch + of_errors @ (upper - lower) / 2, by_plant

    centre, loads = at_centre_and_by_plant(of_levers, of_errors)
    at_most = np.vstack([centre + sizes_mw.sum(axis=0), *(loads - sizes_mw), *(-loads - sizes_mw)])
    centre, loads = at_centre_and_by_plant(constraints.lever_balance, constraints.error_balance)
    equal = np.vstack([centre, *loads])
    bounds = [(0, length) for length in np.tile(np.diff(STEPS_MW), 2 * plants)]
    found = linprog(
        -worth.ravel() @ filled,
        at_most,
        np.r_[most_mw, np.zeros(len(at_most) - len(most_mw))],
        equal,
        np.r_[constraints.deficit_mw, np.zeros(len(equal) - len(centre))],
        bounds + [(None, None)] * sum(sizes[1:]),
    )
    return -found.fun


@pytest.mark.parametrize(
    ("seed", "plants", "most_groups"), [(0, 1, 9), (1, 3, 9), (2, 3, 1), (3, 8, 3), (4, 11, 9)]
)
def test_the_walk_ends_at_the_best_box_of_the_plain_program(seed, plants, most_groups):
    constraints, program, anchor = program_of(seed, plants, most_groups)
    worth = -np.sort(-np.random.default_rng(seed).uniform(0.1, 1, (2 * plants, 3)))
    program.set_worth(worth)
    walk = Walk(constraints, program, anchor, None)
    assert walk.arrive(1e-8, 10)
    filled_mw = (walk.proven.box.faces_mw[:, None] - STEPS_MW[:-1]).clip(0, np.diff(STEPS_MW))
    best = best_worth(constraints, program.groups.shares, worth)
    assert (worth * filled_mw).sum() == pytest.approx(best, rel=1e-5)
    assert len(program.keys) > 0


@pytest.mark.parametrize("wild", [np.nan, np.inf])
def test_numbers_that_allow_no_step_leave_the_walk_at_its_anchor(wild):
    constraints, program, anchor = program_of(1, 3, 9)
    program.set_worth(np.full((6, 3), wild))
    before = program.position
    assert not program.step(1e-8, np.inf)
    assert program.position is before
    assert not Walk(constraints, program, anchor, None).arrive(1e-8, 10)


def test_levers_are_grouped_by_their_effects_and_never_across_families():
    features = np.array([[0, 0], [5, 0], [0.1, 0], [5, 0.1], [0, 0], [0, 0]])
    family = np.array([0, 0, 0, 0, 1, 1])
    label = alike(family, features, np.ones(6), 3)
    assert label[0] == label[2] != label[1] == label[3]
    assert label[4] == label[5] not in label[:4]
    assert alike(family, features, np.ones(6), 99).max() + 1 == 5
