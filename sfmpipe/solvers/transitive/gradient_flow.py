"""The gradient flow of the cost over orthogonal matrices (Algorithm 8).

With S[k] the skew part of X[j]ᵀ relative[k] X[i], and B the graph's incidence matrix, equation 20 reads

    dX[i]/dt = X[i] Ω[i],   Ω = −Bᵀ W S.

The flow is stiff: an explicit integrator needs n² steps on a chain. But rotating the nodes by Ω adds about
B Ω to S, so an implicit Euler step of length τ solves (I / τ + Bᵀ W B) Ω = −Bᵀ W S, a scalar graph Laplacian
whatever the dimension. The steps grow for as long as the cost falls.
"""

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats
from sfmpipe.geometry.graphs import incidence
from sfmpipe.solvers.block_matrices import factorize
from sfmpipe.solvers.eigenvectors import nearest_orthogonal
from sfmpipe.solvers.transitive.problem import Problem

MAX_STEPS = 200
GROWTH = 4.0
LONGEST = 1e10  # of the first step; the Laplacian alone is singular
AT_REST = 1e-9  # radians that any node rotates in the time of the first step


def gradient_flow(problem: Problem, X: Floats) -> Floats:
    """Follow the flow from the orthogonal X, (n, d, d), to its rest, and rotate X[0] back to I."""
    tails, heads = problem.edges.T
    B = incidence(problem.edges, problem.size)
    weighted = B.T.multiply(problem.weights).tocsr()
    laplacian = weighted @ B
    first = duration = 1 / laplacian.diagonal().max()
    cost = problem.cost(X)
    for _ in range(MAX_STEPS):
        errors = X[heads].mT @ problem.relative @ X[tails]
        velocity = -(weighted @ (errors - errors.mT).reshape(len(errors), -1)) / 2
        if first * np.abs(velocity).max() < AT_REST:
            break
        generators = factorize(laplacian + sparse.eye_array(problem.size) / duration)(velocity)
        moved = nearest_orthogonal(X + X @ generators.reshape(X.shape))
        if (lower := problem.cost(moved)) < cost:
            X, cost, duration = moved, lower, min(GROWTH * duration, LONGEST * first)
        elif (duration := duration / GROWTH**2) < first / GROWTH**2:
            break  # even a short step gains nothing that the arithmetic can show
    return X @ X[0].T
