"""The compiled factorisation against NumPy's dense solve."""

import numpy as np
import pytest
from scipy import sparse

from gridpab.grid.triangles import Entries, Factorised, triangles_of


def dense(diagonal, entries):
    matrix = np.zeros((len(diagonal) + 1,) * 2)
    np.add.at(matrix, (entries.rows, entries.columns), entries.values)
    matrix = (matrix + matrix.T)[:-1, :-1]
    np.fill_diagonal(matrix, diagonal)
    return matrix


def triangle(size, layout, values):
    """By pivot in its columns, and what follows it in both arrays."""
    starts, matrix = layout[: size + 1], np.eye(size)
    count, columns = starts[-1], np.arange(size).repeat(np.diff(starts))
    matrix[layout[size + 1 :][:count], columns] = values[:count]
    return matrix, layout[size + 1 + count :], values[count:]


def multiplied_out(found):
    size = len(found.place)
    lower, *rest = triangle(size, found.layout, found.values[size:])
    upper = lower if found.is_symmetric else triangle(size, *rest)[0]
    product = lower / found.values[:size] @ upper.T
    for pair in found.swaps.reshape(-1, 2)[::-1]:
        product[pair] = product[pair[::-1]]
    return product[np.ix_(found.place, found.place)]


def random_system(seed, size, links):
    """With parallel links, loops, and links to the ground."""
    random = np.random.default_rng(seed)
    entries = Entries(*random.integers(0, size + 1, (2, links)), -random.uniform(1, 9, links))
    return 0.1 - dense(np.zeros(size), entries).sum(axis=1), entries


# The last fills in so much that the first room for it is too small.
@pytest.mark.parametrize(("size", "links"), [(1, 0), (2, 9), (40, 30), (40, 90), (700, 2800)])
def test_the_factors_multiply_to_the_matrix(size, links):
    diagonal, entries = random_system(size + links, size, links)
    found = triangles_of(diagonal, entries, np.ones(size))
    assert found.is_symmetric
    assert np.allclose(multiplied_out(found), dense(diagonal, entries), rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("zeros", [3, 100])
def test_pivots_of_zero_wait_for_their_neighbours_or_else_rows_are_exchanged(seed, zeros):
    diagonal, entries = random_system(seed, 100, 600)
    diagonal[:zeros] = 0
    found = triangles_of(diagonal, entries, np.ones(100))
    assert found.is_symmetric == (not len(found.swaps)) == (zeros == 3)
    assert np.allclose(multiplied_out(found), dense(diagonal, entries), rtol=0, atol=1e-9)


@pytest.mark.parametrize("diagonal", [[1, 1], [1, np.nan], [1, 1 + 1e-15]])
def test_a_singular_matrix_is_refused(diagonal):
    entries = Entries(np.array([0]), np.array([1]), np.array([-1.0]))
    with pytest.raises(np.linalg.LinAlgError):
        triangles_of(np.array(diagonal, float), entries, np.ones(2))


@pytest.mark.parametrize("size", [0, 1, 30, 200])
def test_a_factorised_system_solves_its_transpose_though_rows_are_exchanged(size):
    random = np.random.default_rng(size)
    links = random.normal(size=(size, size)) * (random.random((size, size)) < 3 / (size + 1))
    system = links - 0.5 * links.T + np.diag(random.choice([1e-3, 2], size))
    factors, values = Factorised(sparse.csc_array(system)), random.normal(size=(size, 11))
    assert size < 30 or (factors.row_node != factors.column_node).any()
    assert system.T @ factors.solve_transposed(values) == pytest.approx(values, abs=1e-7)
