"""The H-matrix method (Algorithm 2), for any connected graph.

Multiplying each residual by X[i] makes the cost quadratic. With the X[i] stacked into an (n d, d) matrix,

    minimise ½ Σ w[k] ‖relative[k] X[i] − X[j]‖² = ½ trace(Xᵀ H X)   subject to   Xᵀ X = I,

whose answer is the d lowest eigenvectors of H. For orthogonal measurements H is the connection Laplacian, and
the eigenvector method of `rotations` differs only in weighting the constraint by the degrees.
"""

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats
from sfmpipe.solvers.block_matrices import factorize
from sfmpipe.solvers.transitive.problem import Problem
from sfmpipe.solvers.transitive.spectrum import lowest_eigenpairs, norm_bound

SHIFT = 1e-12  # of the norm of H; keeps it definite on consistent input


def h_method(problem: Problem, rng: np.random.Generator) -> Floats:
    """An orthonormal (n d, d) basis whose blocks are the X[i]."""
    _, basis = h_eigenpairs(h_matrix(problem), problem.dim, rng)
    return basis


def h_matrix(problem: Problem) -> sparse.csr_array:
    identities = np.broadcast_to(np.eye(problem.dim), problem.relative.shape)
    return problem.normal_matrix(-problem.relative, identities)


def h_eigenpairs(H: sparse.csr_array, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    size = H.shape[0]
    solve = factorize(H + SHIFT * norm_bound(H) * sparse.eye_array(size))
    return lowest_eigenpairs(H.dot, solve, size, count, rng)
