"""Rotation averaging by transitive consistency: least squares on the edges that agree.

The orthogonal method of Thunberg, Bernard and Gonçalves has no defence against false edges, so the
reweighted EVM sorts those out first. On the rest, the H-matrix method and the gradient flow minimise

    ½ Σ w[k] ‖relative[k] − R[j] R[i]ᵀ‖²,

and do so again for as long as the answer moves an edge across the tolerance.
"""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.solvers.rotations.reweighted_evm import reweighted_evm

MAX_ROUNDS = 10


def consistent_rotations(
    edges: Ints, relative: Floats, weights: Floats, tolerance: float, seed: int
) -> Floats:
    """The rotations (n, 3, 3) of a connected graph. Errors above `tolerance` radians have no pull."""
    rotations = reweighted_evm(edges, relative, weights, tolerance)
    size, kept = len(rotations), np.empty(0, np.int64)
    for _ in range(MAX_ROUNDS):
        errors = so3.angles(so3.discrepancies(edges, relative, rotations))
        previous, kept = kept, np.flatnonzero(errors <= tolerance)
        if np.array_equal(kept, previous):
            break
        for nodes in connected_components(edges[kept], size):
            if len(nodes) == 1:
                break
            inside, local = subgraph(edges[kept], nodes, size)
            own = kept[inside]
            rotations[nodes] = _least_squares(local, relative[own], weights[own], rotations[nodes], seed)
    return rotations


def _least_squares(edges: Ints, relative: Floats, weights: Floats, current: Floats, seed: int) -> Floats:
    """Algorithm 8 on a connected graph, in the frame of the `current` rotations."""
    # Late, since the default method has no need of it.
    from sfmpipe.solvers.transitive.gradient_flow import gradient_flow
    from sfmpipe.solvers.transitive.groups import GROUPS
    from sfmpipe.solvers.transitive.h_matrix import h_method
    from sfmpipe.solvers.transitive.problem import Problem

    problem = Problem(edges, relative, weights)
    spectral = so3.proper(GROUPS["orthogonal"].rounded(h_method(problem, np.random.default_rng(seed))))
    # Along thousands of cameras with uneven noise the eigenvectors fade to nothing, and are the worse start.
    return gradient_flow(problem, min(spectral, current, key=problem.cost)) @ current[0]
