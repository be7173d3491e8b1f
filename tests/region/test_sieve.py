import numpy as np
import pytest

from gridpab.region.admission.sieve import Frame, Sieve


def sifted(points, rows, low, high, sample=None):
    """The misses and radii for bounds on rows @ points."""
    frame = Frame(points if sample is None else sample)
    middle = rows @ frame.middle
    sieve = Sieve(frame, rows @ frame.root, low - middle, high - middle)
    return *sieve.misses(points, np.arange(len(points))), frame


@pytest.mark.parametrize("size", [1, 3, 16, 17, 50])
def test_a_point_passes_only_if_it_keeps_every_bound_and_nearly_always_then(size):
    """In few dimensions, some of many rows point almost straight at any point."""
    random = np.random.default_rng(size)
    points = random.normal(size=(2000, size)) @ random.normal(size=(size, size)) + 2
    rows = random.normal(size=(301, size)) * random.random((301, 1)) ** 4 + random.normal(
        size=(301, 1)
    )
    levels = points @ rows.T
    room = levels.std(axis=0) * random.uniform(2.3, 2.8, (2, len(rows)))
    low, high = levels.mean(axis=0) - room[0], levels.mean(axis=0) + room[1]
    low[::3] = -np.inf
    # Each of the first points is moved to pass its first bound by far less than singles can tell.
    moves, middle = points[:500] - points.mean(axis=0), levels.mean(axis=0)
    growth = moves @ rows.T
    reach = 1 / np.maximum(growth / (high - middle), growth / (low - middle)).max(axis=1)
    points[:500] = points.mean(axis=0) + (1 + 1e-11) * reach[:, None] * moves

    misses, radii, frame = sifted(points, rows, low, high)

    broken = ((points @ rows.T > high) | (points @ rows.T < low)).any(axis=1)
    assert broken[:500].all()
    assert (misses[broken] > 0).all()
    assert np.count_nonzero(misses[~broken]) < 0.02 * np.count_nonzero(~broken)
    assert (frame.radii(points) <= radii).all()
    assert radii == pytest.approx(frame.radii(points), rel=0.01, abs=1e-6)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300, 1e25])
def test_junk_in_a_point_or_a_row_never_passes(junk):
    sample, rows = np.random.default_rng(0).normal(size=(2, 20, 3))
    points, bound = sample.copy(), np.full(20, 100.0)
    points[4, 1] = junk
    assert np.flatnonzero(sifted(points, rows, -bound, bound, sample)[0]).tolist() == [4]
    rows[7, 2] = junk
    with np.errstate(all="ignore"):
        assert sifted(sample, rows, -bound, bound)[0].all()


def test_rows_of_zeros_hold_or_fail_by_their_bounds_alone():
    points, rows = np.random.default_rng(0).normal(size=(9, 2)), np.zeros((1, 2))
    assert not sifted(points, rows, np.array([-1e-9]), np.array([1e-9]))[0].any()
    assert sifted(points, rows, np.array([1e-9]), np.array([1.0]))[0].all()
