import numpy as np
import pytest

from gridpab.region.admission.extent import Extent
from gridpab.region.admission.sieve import Sieve


@pytest.mark.parametrize("seed", range(5))
def test_every_broken_limit_is_doubted_where_the_radius_bound_is_tight(seed):
    """In three dimensions, some of many rows point almost straight at any point."""
    random = np.random.default_rng(seed)
    points = (random.normal(size=(3, 3)) @ random.normal(size=(3, 4000)) + 2).astype(np.float32)
    rows = random.normal(size=(1500, 3))
    levels = rows @ points
    room = levels.std(axis=1) * random.uniform(2.5, 2.7, (2, len(rows)))
    fall, rise = levels.mean(axis=1) - room[0], levels.mean(axis=1) + room[1]
    effects = rows.astype(np.float32)

    columns, keys = Sieve(Extent.around(points), points, effects, fall, rise).doubts(points)

    broken = np.stack([levels > rise[:, None], levels < fall[:, None]], axis=1).reshape(-1, 4000)
    assert set(np.flatnonzero(broken.any(axis=0))) <= set(columns)
    assert set(np.flatnonzero(broken.any(axis=1))) <= set(keys)
    assert 100 < len(columns) <= broken.any(axis=0).sum() + 5


@pytest.mark.parametrize("count", [1, 15, 16, 37])
def test_a_box_holds_its_rows_and_no_more(count):
    rows = np.random.default_rng(count).normal(size=(count, 3))
    box = Extent.around_rows(rows)
    assert box.low.tolist() == rows.min(axis=0).astype(np.float32).tolist()
    assert box.high.tolist() == rows.max(axis=0).astype(np.float32).tolist()
