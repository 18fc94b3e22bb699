"""Gauss-Newton on the cost itself (Algorithm 3, and steps 2 to 4 of Algorithm 4).

Moving each X[i] to exp(E[i]) X[i] changes an edge's prediction P by E[j] P − P E[i], to first order. The E[i]
are combinations of a group's generators, so every iterate stays invertible and within the group. Node 0 holds
still, since the cost does not see a common factor.
"""

import numpy as np
from scipy import linalg, sparse

from sfmpipe.arrays import Floats
from sfmpipe.solvers.block_matrices import factorize
from sfmpipe.solvers.transitive.groups import translations
from sfmpipe.solvers.transitive.problem import Problem

MAX_STEPS = 30
MAX_HALVINGS = 20
SETTLED = 1e-8  # a step that gains less than this share of the cost is the last
RIDGE = 1e-12  # of the diagonal; keeps the system definite where translations dwarf the linear parts
LONGEST_STEP = 1.0  # in an entry of the linear part of E; the exponential bends away beyond it


def gauss_newton(problem: Problem, X: Floats, generators: Floats) -> Floats:
    """Descend from X, (n, d, d), towards a local minimum. The cost never rises."""
    cost = problem.cost(X)
    acts_on = generators.any(axis=(0, 2))  # the rows that move, which are the columns of the linear part
    for _ in range(MAX_STEPS):
        step = _step(problem, X, generators, RIDGE)
        step /= max(np.abs(step[:, :, acts_on]).max() / LONGEST_STEP, 1)
        for halvings in range(MAX_HALVINGS):
            moved = linalg.expm(step / 2**halvings) @ X
            if (lower := problem.cost(moved)) < cost:
                break
        else:
            break
        X, gain, cost = moved, cost - lower, lower
        if gain < SETTLED * cost:
            break
    return X


def with_translations(problem: Problem, linear: Floats) -> Floats:
    """Homogeneous matrices with these linear parts and the best translations (problem P8).

    The residuals are linear in the translations, so one step finds them.
    """
    X = np.tile(np.eye(problem.dim), (problem.size, 1, 1))
    X[:, :-1, :-1] = linear
    return X + _step(problem, X, translations(problem.dim), ridge=0.0)


def _step(problem: Problem, X: Floats, generators: Floats, ridge: float) -> Floats:
    """The E[i], (n, d, d), that minimise the linearised cost."""
    count, unknowns = len(problem.edges), len(generators)
    P = problem.predicted(X)
    at_tails = -(P[:, None] @ generators).reshape(count, unknowns, -1)
    at_heads = (generators @ P[:, None]).reshape(count, unknowns, -1)
    pull = problem.weights[:, None, None] * (problem.relative - P).reshape(count, -1, 1)

    normal = problem.normal_matrix(at_tails.mT, at_heads.mT)[unknowns:, unknowns:]
    solve = factorize(normal + sparse.diags_array(ridge * normal.diagonal()))
    amounts = np.zeros((problem.size, unknowns))
    amounts[1:] = solve(problem.sum_at_nodes(at_tails @ pull, at_heads @ pull)[1:].ravel()).reshape(
        -1, unknowns
    )
    return np.tensordot(amounts, generators, 1)
