"""Verdicts that hold for every output of some plants, against the bus-angle LP."""

from collections import Counter
from itertools import product

import numpy as np

from gridpab.analysis import ranges
from gridpab.solver.checker import Checkers
from testkit.grids import random_case
from testkit.reference import Reference


def boxes(seeds):
    for seed in seeds:
        network, base_point, errors_mw = random_case(seed, plants=3, points=5)
        checker, reference = Checkers(network, 0.05).of(base_point), Reference(network, base_point)
        rng = np.random.default_rng(seed)
        for middle_mw in errors_mw * rng.choice([0.2, 1, 2], (len(errors_mw), 1)):
            half_mw = rng.choice([0, 2, 8], 3)
            yield checker, reference, middle_mw - half_mw, middle_mw + half_mw


def corners_are_inside(reference, low_mw, high_mw):
    return not reference.outside_rows(
        np.array(list(set(product(*zip(low_mw, high_mw, strict=True)))))
    )


def test_a_box_is_inside_exactly_if_its_corners_are_and_outside_only_if_its_points_are():
    seen = Counter()
    for checker, reference, low_mw, high_mw in boxes(range(6)):
        verdict, nearest_mw = checker.check_range(low_mw, high_mw)
        seen[verdict and verdict.outside] += 1
        is_inside = verdict is not None and not verdict.outside
        assert is_inside == corners_are_inside(reference, low_mw, high_mw)
        if verdict and verdict.outside:
            assert ((low_mw <= nearest_mw) & (nearest_mw <= high_mw)).all()
            others_mw = np.random.default_rng(0).uniform(low_mw, high_mw, (3, 3))
            least_mw, *violations_mw = map(reference.violation_mw, [nearest_mw, *others_mw])
            assert (
                abs(verdict.violation_mw - least_mw) < 1e-4 < least_mw <= min(violations_mw) + 1e-6
            )
    assert min(seen[True], seen[False], seen[None]) >= 3


def test_with_too_many_corners_inside_is_still_proven_and_never_wrong(monkeypatch):
    monkeypatch.setattr(ranges, "MOST_CORNER_AXES", 1)
    proven = 0
    for checker, reference, low_mw, high_mw in boxes(range(6, 14)):
        verdict, _ = checker.check_range(low_mw, high_mw)
        if verdict and not verdict.outside and np.count_nonzero(high_mw - low_mw) > 1:
            proven += 1
            assert corners_are_inside(reference, low_mw, high_mw)
    assert proven >= 3
