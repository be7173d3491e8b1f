import itertools
import time

import numpy as np
import pytest

from gridpab.region.cover import fewest, most_informative_first, points_excluded

NONE = np.zeros(0, dtype=np.int64)


def random_cover(seed):
    crossed = np.random.default_rng(seed).random((11, 30)) < 0.35
    return crossed[:, crossed.any(axis=0)]


def smallest_by_enumeration(crossed, required=()):
    for size in itertools.count():
        for rows in itertools.combinations(range(len(crossed)), size):
            if set(required) <= set(rows) and crossed[list(rows)].any(axis=0).all():
                return size
    return None


@pytest.mark.parametrize("seed", range(12))
def test_no_cover_is_smaller(seed):
    crossed, required = random_cover(seed), np.arange(seed % 2)
    chosen, proven = fewest(crossed, required, None)
    assert proven
    assert crossed[chosen].any(axis=0).all()
    assert set(required) <= set(chosen)
    assert len(chosen) == smallest_by_enumeration(crossed, required)


def test_a_greedy_cover_that_is_plainly_smallest_needs_no_solver(monkeypatch):
    monkeypatch.delattr("gridpab.backends.cbc.minimise")
    ring = np.eye(7, dtype=bool) | np.roll(np.eye(7, dtype=bool), 1, axis=1)
    chosen, proven = fewest(ring, NONE, None)
    assert proven
    assert len(chosen) == 4
    assert ring[chosen].any(axis=0).all()


def test_points_are_counted_in_all_and_for_the_first_row_that_excludes_them():
    crossed = random_cover(0)
    newly = np.bincount(crossed.argmax(axis=0), minlength=len(crossed))
    assert points_excluded(crossed) == (crossed.sum(axis=1).tolist(), newly.tolist())


def test_a_passed_deadline_still_gives_a_cover():
    crossed = random_cover(100)
    chosen, proven = fewest(crossed, NONE, time.monotonic() - 1)
    assert not proven
    assert crossed[chosen].any(axis=0).all()


@pytest.mark.parametrize("seed", range(5))
def test_each_row_excludes_the_most_points_left(seed):
    crossed = random_cover(seed)
    order, counts = most_informative_first(crossed)
    assert sorted(order) == list(range(len(crossed)))
    left = np.ones(crossed.shape[1], dtype=bool)
    for row, count in zip(order, counts, strict=True):
        assert count == crossed[row, left].sum() == crossed[:, left].sum(axis=1).max()
        left &= ~crossed[row]
