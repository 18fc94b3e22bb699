"""The Z-matrix method (Algorithm 1), for graphs with a root from which the edges lead to every node.

Each node should be the weighted mean of what the edges into it predict. Block row j of Z X is

    Σ w[k] (X[j] − relative[k] X[i])   over the edges k = (i, j),

and the d lowest right singular vectors of Z minimise ‖Z X‖ subject to Xᵀ X = I.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sfmpipe.arrays import Floats
from sfmpipe.solvers.transitive.problem import Problem
from sfmpipe.solvers.transitive.spectrum import lowest_eigenpairs, norm_bound

DAMPING = 1e-8  # of the norm of Z; its square shifts Zᵀ Z by a rounding error


def z_method(problem: Problem, rng: np.random.Generator) -> Floats:
    """An orthonormal (n d, d) basis whose blocks are the X[i]."""
    Z = z_matrix(problem)
    size = Z.shape[0]
    # Zᵀ Z would square the condition and join nodes two edges apart, so it is inverted without being formed.
    damping = DAMPING * norm_bound(Z) * sparse.eye_array(size)
    factor = splu(sparse.block_array([[-damping, Z], [Z.T, damping]], format="csc"))

    def solve(right: Floats) -> Floats:
        return factor.solve(np.concatenate([np.zeros_like(right), right]))[size:]

    _, basis = lowest_eigenpairs(lambda block: Z.T @ (Z @ block), solve, size, problem.dim, rng)
    return basis


def z_matrix(problem: Problem) -> sparse.csr_array:
    problem.roots()  # refuses a graph without one
    d, (tails, heads) = problem.dim, problem.edges.T
    edge, row, column = np.indices(problem.relative.shape).reshape(3, -1)
    predictions = sparse.csr_array(
        (problem.weights[edge] * problem.relative.ravel(), (heads[edge] * d + row, tails[edge] * d + column)),
        (problem.size * d, problem.size * d),
    )
    degrees = np.bincount(heads, problem.weights, problem.size)
    return (sparse.diags_array(np.repeat(degrees, d)) - predictions).tocsr()
