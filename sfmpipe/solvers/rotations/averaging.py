"""Rotation averaging on any view graph: check the input, solve, and keep the cameras that agree."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry import so3
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.solvers.checks import (
    check_choice,
    checked_edges,
    checked_floats,
    checked_seed,
    checked_weights,
    not_orthogonal,
    refuse_rows,
)
from sfmpipe.solvers.rotations.consistent import consistent_rotations
from sfmpipe.solvers.rotations.pruned_evm import pruned_evm
from sfmpipe.solvers.rotations.reweighted_evm import reweighted_evm

METHODS = ("evm", "pruned-evm", "transitive")


@dataclass(frozen=True)
class Rotations:
    rotations: Floats  # (n, 3, 3) cam_from_world; NaN outside the largest consistent component
    inliers: Bools  # (m,) the edges within that component that agree with the rotations
    errors_deg: Floats  # (m,) angle between relative[k] and R[j] R[i]ᵀ; NaN where either is unknown


def average_rotations(
    edges: ArrayLike,
    relative: ArrayLike,
    method: str = "evm",
    *,
    weights: ArrayLike | None = None,
    size: int | None = None,
    max_error_deg: float = 5.0,
    seed: int = 0,
) -> Rotations:
    """Find the R with relative[k] ≈ R[j] R[i]ᵀ for edges[k] = (i, j), though many edges may be false.

    `weights` are the edges' relative precisions, such as match counts. Edges off by more than `max_error_deg`
    are dropped, and the largest component that remains is returned, in the frame of its first camera.
    "evm" minimises a robust cost. "transitive" goes on to plain least squares over the edges that remain.
    "pruned-evm" is the iteration of Özyeşil, Singer and Basri, which removes edges and ignores `weights`.
    """
    edges, size = checked_edges(edges, size)
    relative = _checked_rotations(relative, len(edges))
    weights = checked_weights(weights, len(edges))
    seed = checked_seed(seed)
    check_choice("rotation method", method, METHODS)
    if not max_error_deg > 0:
        raise InputError(f"max_error_deg must be positive, not {max_error_deg}")

    tolerance = np.radians(max_error_deg)
    rotations = np.full((size, 3, 3), np.nan)
    best: Ints = np.empty(0, np.int64)
    for nodes in connected_components(edges, size):
        if len(nodes) <= max(len(best), 1):
            break
        inside, local = subgraph(edges, nodes, size)
        solved = _solve_connected(method, local, relative[inside], weights[inside], tolerance, seed)
        agree = so3.angles(so3.discrepancies(local, relative[inside], solved)) <= tolerance
        consistent = connected_components(local[agree], len(nodes))[0]
        if len(consistent) > max(len(best), 1):
            rotations[best] = np.nan
            best = nodes[consistent]
            rotations[best] = solved[consistent] @ solved[consistent[0]].T

    errors_deg = np.degrees(so3.angles(so3.discrepancies(edges, relative, rotations)))
    return Rotations(rotations, errors_deg <= max_error_deg, errors_deg)


def _solve_connected(
    method: str, edges: Ints, relative: Floats, weights: Floats, tolerance: float, seed: int
) -> Floats:
    if method == "pruned-evm":
        return pruned_evm(edges, relative, tolerance)
    if method == "transitive":
        return consistent_rotations(edges, relative, weights, tolerance, seed)
    return reweighted_evm(edges, relative, weights, tolerance)


def _checked_rotations(relative: ArrayLike, count: int) -> Floats:
    matrices = checked_floats("relative", relative, (count, 3, 3))
    refuse_rows("relative", not_orthogonal(matrices), "is not a rotation: it is not orthogonal")
    refuse_rows("relative", np.linalg.det(matrices) < 0, "is not a rotation: it is a reflection")
    # One Newton step to the polar factor, so that rounding in the input does not grow along a chain.
    return 1.5 * matrices - 0.5 * matrices @ matrices.mT @ matrices
