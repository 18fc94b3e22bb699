"""How far orthogonal matrices can be from the global optimum (Proposition 27).

Over orthogonal X[i] the cost equals ½ trace(Xᵀ H X), and the stack has Xᵀ X = n I. Asking only that of it,

    the least cost   ≥   n / 2 × the sum of the d lowest eigenvalues of H.

This holds for any positive weights and any measurements, false ones too. An eigensolver approaches the
eigenvalues from above, which is the wrong side for a bound, so each is lowered until a count confirms it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sfmpipe.arrays import Floats
from sfmpipe.solvers.checks import checked_floats, checked_seed, not_orthogonal, refuse_rows
from sfmpipe.solvers.transitive.h_matrix import h_eigenpairs, h_matrix
from sfmpipe.solvers.transitive.problem import Problem
from sfmpipe.solvers.transitive.spectrum import count_below, norm_bound

ROUNDING = 1e-13  # of the norm of H: what its assembly and factorisation may move an eigenvalue by
FIRST_MARGIN = 1e-8  # of an eigenvalue
WIDENING = 10.0
ORTHOGONALITY_TOLERANCE = 1e-6  # lets through single precision


@dataclass(frozen=True)
class GapBound:
    cost: float  # ½ Σ w[k] ‖relative[k] − X[j] X[i]ᵀ‖²
    lower_bound: float  # no orthogonal matrices cost less
    gap: float  # cost / lower_bound − 1 (eq. 17); 0 if the cost is mere rounding, inf if only the bound is


def bound_gap(
    edges: ArrayLike,
    relative: ArrayLike,
    transforms: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    seed: int = 0,
) -> GapBound:
    """Bound the excess cost of orthogonal `transforms`, (n, d, d), whichever solver found them."""
    problem = Problem.checked(edges, relative, weights)
    X = checked_floats("transforms", transforms, (problem.size, problem.dim, problem.dim))
    refuse_rows("transforms", not_orthogonal(X, ORTHOGONALITY_TOLERANCE), "is not orthogonal")

    H = h_matrix(problem)
    rounding = ROUNDING * norm_bound(H)
    estimates, _ = h_eigenpairs(H, problem.dim, np.random.default_rng(checked_seed(seed)))
    lower_bound = problem.size / 2 * sum(confirmed_eigenvalues(H, estimates, rounding))
    cost = problem.cost(X)
    if cost <= problem.size * problem.dim * rounding:
        return GapBound(cost, lower_bound, 0.0)
    return GapBound(cost, lower_bound, cost / lower_bound - 1 if lower_bound else math.inf)


def confirmed_eigenvalues(H: sparse.csr_array, estimates: Floats, rounding: float) -> list[float]:
    """Numbers no greater than the lowest eigenvalues of a semidefinite H, however poor the estimates."""
    levels = []
    for rank, estimate in enumerate(np.sort(estimates).tolist()):
        margin = FIRST_MARGIN * abs(estimate) + rounding
        while margin < estimate and count_below(H, estimate - margin) > rank:
            margin *= WIDENING
        levels.append(max(estimate - margin - rounding, 0.0))
    return levels
