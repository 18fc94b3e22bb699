"""Synchronisation over the orthogonal group O(d) by the eigenvector method (EVM).

Given relative[k] ≈ X[j] X[i]ᵀ on the edges of a connected graph, stack the X[i] into a (d n, d) matrix and

    minimise Σ w[k] ‖X[j] − relative[k] X[i]‖² = trace(Xᵀ L X)   subject to   Xᵀ D X = I,

with D the weighted degrees. The answer is the d lowest eigenvectors of the pencil (L, D), and each block is
rounded to the nearest orthogonal matrix. d = 1 gives signs, d = 2 headings and d = 3 camera rotations.
"""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.graphs import heaviest_tree
from sfmpipe.solvers.block_matrices import BlockPattern, factorize

SHIFT = 1e-9  # keeps L definite on exact input; far below the spectral gap of a chain of 10,000 nodes
TOLERANCE = 1e-9  # on the eigenvectors, which have unit length


def synchronize(
    edges: Ints, relative: Floats, weights: Floats, *, start: Floats | None = None, iterations: int = 50
) -> Floats:
    """The orthogonal X[i], (n, d, d), up to one common factor on the right.

    Inverse iteration finds the eigenvectors, so a long chain with its tiny spectral gap costs no more than a
    dense graph. It runs from `start`, or else from the measurements along the heaviest spanning tree.
    """
    size, d = int(edges.max()) + 1, relative.shape[1]
    degrees = np.bincount(edges.ravel(), np.repeat(weights, 2))
    diagonal = (1 + SHIFT) * degrees[:, None, None] * np.eye(d)
    solve = factorize(BlockPattern(edges, size).matrix(diagonal, -weights[:, None, None] * relative.mT))

    root_degrees = np.sqrt(np.repeat(degrees, d))[:, None]
    start = chain_along_tree(edges, relative, weights) if start is None else start
    basis = nearest_orthogonal(root_degrees * start.reshape(-1, d))
    for _ in range(iterations):
        previous, basis = basis, nearest_orthogonal(root_degrees * solve(root_degrees * basis))
        if np.linalg.norm(basis - previous) < TOLERANCE:
            break
    return nearest_orthogonal(basis.reshape(size, d, d))


def chain_along_tree(edges: Ints, relative: Floats, weights: Floats) -> Floats:
    """The X[i] that satisfy the edges of the heaviest spanning tree exactly, with X[0] = I."""
    size = int(edges.max()) + 1
    X = np.tile(np.eye(relative.shape[1]), (size, 1, 1))
    for node, k in zip(*heaviest_tree(edges, weights, size), strict=True):
        i, j = edges[k]
        X[node] = relative[k] @ X[i] if node == j else relative[k].T @ X[j]
    return X


def nearest_orthogonal(matrices: Floats) -> Floats:
    """The polar factor of a matrix, or of each in a stack: the nearest one with orthonormal columns."""
    u, _, vt = np.linalg.svd(matrices, full_matrices=False)
    return u @ vt
