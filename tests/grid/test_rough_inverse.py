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
    assert RoughInverse(system).solve(columns) == pytest.approx(expected, rel=1e-3, abs=1e-3)
