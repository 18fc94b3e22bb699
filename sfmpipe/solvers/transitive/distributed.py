"""The two consensus iterations (Algorithms 6 and 7), with all the nodes simulated in one process.

From random states, each round is X ← X − ε M X. A node's block row of M holds only its own edges, so it needs
only its neighbours' states. With M = Z messages run along the edges, and with M = H both ways. The states
tend to the span of the d lowest eigenvectors of M. For H that is the central answer. The central one for Z is
made of singular vectors, which agree with the eigenvectors on consistent input and are near them otherwise.

Left alone, the states would fade and their columns merge. Now and then all are therefore multiplied by one
d × d matrix, which changes no X[j] X[i]⁻¹. That, ε and the stopping test are all that the nodes share.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.checks import check_choice, checked_seed, not_orthogonal, refuse_rows
from sfmpipe.solvers.eigenvectors import nearest_orthogonal
from sfmpipe.solvers.transitive.groups import GROUPS
from sfmpipe.solvers.transitive.h_matrix import h_matrix
from sfmpipe.solvers.transitive.problem import Problem
from sfmpipe.solvers.transitive.spectrum import departure, norm_bound
from sfmpipe.solvers.transitive.z_matrix import z_matrix

MATRICES = {"h-matrix": h_matrix, "z-matrix": z_matrix}
ROUNDS_BETWEEN_TESTS = 10
SETTLED = 1e-11  # how far the states, scaled to unit columns, may still leave their span between two tests


@dataclass(frozen=True)
class Consensus:
    transforms: Floats  # (n, d, d), with transforms[0] = I
    cost: float
    rounds: int
    converged: bool


def synchronize_distributed(
    edges: ArrayLike,
    relative: ArrayLike,
    method: str = "h-matrix",
    *,
    group: str = "orthogonal",
    weights: ArrayLike | None = None,
    max_rounds: int = 100_000,
    seed: int = 0,
) -> Consensus:
    """Solve the problem of `synchronize_transforms`, unrefined, by messages between neighbours.

    `group` is orthogonal or linear. With "z-matrix", edge (i, j) carries messages from i to j only, and the
    measurements must be orthogonal, since others can make the iteration unstable.
    """
    check_choice("method", method, MATRICES)
    check_choice("group", group, ("orthogonal", "linear"))
    if max_rounds < 1:
        raise InputError(f"max_rounds must be positive, not {max_rounds}")
    problem = GROUPS[group].linear_part(Problem.checked(edges, relative, weights))
    if method == "z-matrix":
        skewed = not_orthogonal(problem.relative)
        refuse_rows("relative", skewed, "is not orthogonal, as the directed iteration needs; use h-matrix")

    M = MATRICES[method](problem)
    step = 1 / norm_bound(M)
    rng = np.random.default_rng(checked_seed(seed))
    states: Floats = rng.uniform(-0.5, 0.5, (M.shape[0], problem.dim))
    rounds, converged = 0, False
    while rounds < max_rounds and not converged:
        previous = states
        for _ in range(min(ROUNDS_BETWEEN_TESTS, max_rounds - rounds)):
            states = states - step * (M @ states)
            rounds += 1
        states = nearest_orthogonal(states)
        converged = departure(previous, states) < SETTLED
    X = GROUPS[group].rounded(states)
    return Consensus(X, problem.cost(X), rounds, converged)
