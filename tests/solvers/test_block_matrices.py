import numpy as np
import pytest

from sfmpipe.solvers.block_matrices import BlockPattern, SchurPattern


@pytest.mark.parametrize("seed", range(4))
def test_eliminating_the_leaves_first_solves_the_same_system(seed):
    rng = np.random.default_rng(seed)
    leaves = rng.permutation(20) < 14
    edges = np.array(
        [(i, j) for i in range(20) for j in range(20) if i != j and not (leaves[i] and leaves[j])]
    )
    edges = edges[rng.random(len(edges)) < 0.3]
    couplings, diagonal = rng.normal(size=(len(edges), 3, 3)), np.tile(40 * np.eye(3), (20, 1, 1))
    matrix = BlockPattern(edges, 20).matrix(diagonal, couplings).toarray()
    solve = SchurPattern(edges, leaves).factorize(diagonal, couplings)
    for right in rng.normal(size=60), rng.normal(size=(60, 4)):
        assert np.allclose(solve(right), np.linalg.solve(matrix, right))
