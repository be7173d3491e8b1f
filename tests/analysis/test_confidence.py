from itertools import product

import numpy as np
import pytest

from gridpab.analysis.confidence import assess, summarise
from gridpab.explain.notes import worded
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import random_case, triangle
from testkit.simulated_errors import autoregressive, interval_coverage


def noise(count, correlation=0.0, seed=0):
    return autoregressive(np.random.default_rng(seed), count, 2, correlation)


def with_one_boundary(errors_mw, outside):
    return assess(summarise(errors_mw), outside, np.ones((1, outside.sum()), dtype=bool))


@pytest.mark.parametrize("process", ["independent", "correlation 0.9", "gusty spells"])
def test_the_interval_holds_the_true_share_where_a_binomial_one_does_not(process):
    in_blocks, as_independent = interval_coverage(process, 3000, 0.05, runs=200)
    assert in_blocks >= 0.92
    assert as_independent >= 0.92 if process == "independent" else as_independent < 0.7


def test_the_interval_is_not_much_wider_than_the_binomial_one_for_independent_points():
    errors_mw = noise(10_000)
    found, *_ = with_one_boundary(errors_mw, errors_mw[:, 0] > 1.645)
    binomial_width = 2 * 1.96 * np.sqrt(0.05 * 0.95 / 10_000)
    assert 0.9 < (found.share_outside_high - found.share_outside_low) / binomial_width < 1.4


def test_no_point_outside_is_not_read_as_no_risk():
    nowhere = np.zeros(2000, dtype=bool)
    quick, _, notes = assess(summarise(noise(2000)), nowhere, np.zeros((0, 0), dtype=bool))
    slow, *_ = assess(summarise(noise(2000, 0.98)), nowhere, np.zeros((0, 0), dtype=bool))
    assert (quick.share_outside, quick.share_outside_low, quick.miss_rate) == (0, 0, None)
    assert quick.share_outside_high >= 3 / 2000
    assert slow.share_outside_high > 20 * quick.share_outside_high
    assert "No point is outside" in worded(notes)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_every_tiny_window_gives_an_ordered_interval(count):
    for pattern in product([False, True], repeat=count):
        found, _, notes = with_one_boundary(np.zeros((count, 2)), np.array(pattern))
        assert 0 <= found.share_outside_low <= found.share_outside <= found.share_outside_high <= 1
        assert found.share_outside_high - found.share_outside_low > 0.5
        assert "window is short" in worded(notes)


def test_one_spell_counts_once_however_many_points_it_has():
    outside = np.zeros(3200, dtype=bool)
    outside[110:140] = outside[500::100] = True
    in_spell = np.flatnonzero(outside) < 200
    found, stability, _ = assess(summarise(noise(3200)), outside, np.array([in_spell, ~in_spell]))
    assert found.block_points == 100
    assert found.miss_rate == pytest.approx(30 / 57, abs=1e-6)
    assert stability == pytest.approx([0.638, 1], abs=1e-3)


def test_stability_equals_that_of_drawing_blocks_at_random():
    random = np.random.default_rng(1)
    outside = random.random(3200) < 0.01
    owner = random.choice(4, outside.sum(), p=[0.75, 0.12, 0.08, 0.05])
    crossed = owner == np.arange(4)[:, None]
    _, stability, _ = assess(summarise(noise(3200)), outside, crossed)
    block = np.flatnonzero(outside) // 100
    drawn = [np.isin(block, random.integers(32, size=32)) for _ in range(2000)]
    observed = np.mean([crossed[:, kept].any(axis=1) for kept in drawn], axis=0)
    assert stability == pytest.approx(observed, abs=0.03)
    assert stability.min() < 0.9


def test_the_miss_rate_is_near_that_of_unseen_points():
    random = np.random.default_rng(0)
    normals = random.standard_normal((80, 6))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) * random.uniform(2, 3.5, (80, 1))
    estimated, true = [], []
    unseen = normals @ random.standard_normal((6, 20_000)) > 1
    for _ in range(60):
        errors_mw = autoregressive(random, 800, 6, 0.7)
        beyond = normals @ errors_mw.T > 1
        outside, chosen = beyond.any(axis=0), []
        while (left := outside & ~beyond[chosen].any(axis=0)).any():
            chosen.append(beyond[:, left].sum(axis=1).argmax())
        estimated.append(
            assess(summarise(errors_mw), outside, beyond[chosen][:, outside])[0].miss_rate
        )
        true.append(1 - unseen[chosen].any(axis=0).sum() / unseen.any(axis=0).sum())
    assert np.mean(true) > 0.03
    assert np.mean(estimated) == pytest.approx(np.mean(true), rel=0.3)


def test_a_set_with_every_boundary_misses_nothing():
    outside = np.arange(100) == 50
    crossed = np.array([[True], [False]])
    assert assess(summarise(noise(100)), outside, crossed)[0].miss_rate == 1
    found, stability, _ = assess(summarise(noise(100)), outside, crossed, exhaustive=True)
    assert (found.miss_rate, stability[1]) == (0, 0)


def test_each_set_carries_the_same_figures_every_time_unless_they_are_turned_off():
    network, base_point, errors_mw = random_case(1, points=300)
    first, again = (Solver(network).solve(base_point, errors_mw).boundary_set for _ in range(2))
    assert first.confidence == again.confidence
    assert first.confidence.share_outside == first.odps.outside / 300
    assert all(0.6 < each.stability <= 1 for each in first.boundaries)
    bare = Solver(network).solve(base_point, errors_mw, Options(confidence=False)).boundary_set
    assert bare.confidence is None


def test_an_empty_window_gives_no_figures():
    network, base_point = triangle()
    assert Solver(network).solve(base_point, np.zeros((0, 2))).boundary_set.confidence is None
