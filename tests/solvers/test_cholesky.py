import numpy as np
import pytest

from sfmpipe.runner.workers import started_workers
from sfmpipe.solvers.cholesky import TILE, DenseCholesky


def from_known_factor(size):
    rng = np.random.default_rng(size)
    factor = np.tril(rng.normal(0, 1 / size, (size, size)), -1) + np.diag(rng.uniform(1, 2, size))
    return factor, factor @ factor.T


@pytest.mark.parametrize("size", [1, 7, TILE, TILE + 1, 3 * TILE - 5])
def test_the_factor_is_found_from_the_lower_triangle_alone(size):
    factor, matrix = from_known_factor(size)
    found = DenseCholesky(np.where(np.tri(size, dtype=bool), matrix, np.nan))
    assert np.allclose(found.coloured(factor.T), np.eye(size))
    assert np.allclose(found.solve(matrix @ np.arange(size)), np.arange(size))


def test_the_number_of_threads_changes_no_bit():
    _, matrix = from_known_factor(5 * TILE + 3)
    solutions = []
    for count in (1, 3):
        with started_workers(count):
            solutions.append(DenseCholesky(matrix.copy()).solve(np.ones(len(matrix))))
    assert np.array_equal(*solutions)


@pytest.mark.parametrize("row", [0, 2 * TILE + 9])
def test_a_negative_pivot_in_any_tile_is_an_error(row):
    _, matrix = from_known_factor(4 * TILE)
    matrix[row, row] = -1
    with started_workers(2), pytest.raises(np.linalg.LinAlgError):
        DenseCholesky(matrix)
