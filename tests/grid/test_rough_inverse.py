import numpy as np
import pytest
from scipy import sparse

from gridpab.grid.ac.rough_inverse import RoughInverse


@pytest.mark.parametrize("size", [1, 30, 400])
def test_it_solves_to_single_precision(size):
    random = np.random.default_rng(size)
    links = sparse.random_array((size, size), density=min(1, 2 / size), random_state=random)
    system = (links - 0.5 * links.T + sparse.diags_array(random.uniform(0.1, 3, size))).tocsc()
    columns = random.normal(size=(size, 5)).astype(np.float32)
    expected = np.linalg.solve(system.toarray(), columns)
    inverse, close = RoughInverse(system), {"rel": 1e-3, "abs": 1e-3}
    assert inverse.solve(columns) == pytest.approx(np.r_[expected, np.zeros((1, 5))], **close)
    last = np.linalg.inv(system.toarray())[:, -1]
    assert inverse.of_units(np.array([size - 1]))[:-1, 0] == pytest.approx(last, **close)
