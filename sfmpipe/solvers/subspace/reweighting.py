"""The scheme that GMS, Reaper and FMS share.

Each minimises Σ ‖Q x‖ over symmetric matrices Q that stand for the projector away from the subspace. They
differ only in which Q they allow. Weighting each point by 1 / ‖Q x‖ turns the sum into trace(Q C Q), with
C = Σ x xᵀ / ‖Q x‖, and an estimator's *rule* gives the allowed Q that minimises it. The steps alternate.

Every rule gives a Q with the eigenvectors of C, and small eigenvalues where C has large ones. Rules take
stacks of matrices, (..., D, D), so that many small problems are solved at once.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import row_norms

Rule: TypeAlias = Callable[[Floats, int], Floats]  # C and the subspace's dimension → Q

MAX_ITERATIONS = 1000
TOLERANCE = 1e-8  # on the entries of Q
RESIDUAL_FLOOR = 1e-8  # the thesis's δ, as a share of each point's length; rounding in Q grows as 1 / δ


def reweight(
    scatter: Callable[[Floats], Floats], rule: Rule, dim: int, start: Floats, tolerance: float, limit: int
) -> tuple[Floats, int, bool]:
    """The last Q, the iterations taken, and whether Q had come to rest. `scatter` takes Q to C."""
    Q = start
    for iteration in range(1, limit + 1):
        previous, Q = Q, rule(scatter(Q), dim)
        if np.abs(Q - previous).max() < tolerance:
            return Q, iteration, True
    return Q, limit, False


def weighted_scatter(points: Floats, Q: Floats | None) -> Floats:
    """C = Σ x xᵀ / ‖Q x‖, or the plain Σ x xᵀ where there is no Q yet."""
    if Q is not None:
        residuals = np.maximum(row_norms(points @ Q), RESIDUAL_FLOOR * row_norms(points))
        points = points / np.sqrt(np.where(residuals > 0, residuals, 1))[:, None]
    return points.T @ points


def rounded(Q: Floats, dim: int) -> Floats:
    """An orthonormal basis, (..., D, dim), of the directions that Q shrinks most."""
    return np.linalg.eigh(Q).eigenvectors[..., :dim]


def unit_trace(matrices: Floats) -> Floats:
    return matrices / np.einsum("...ii->...", matrices)[..., None, None]
