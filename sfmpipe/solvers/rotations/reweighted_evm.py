"""Robust rotation averaging by the eigenvector method with reweighting, our variant of `pruned_evm`.

No edge is removed. Each round solves the eigenvector problem and weights the edges anew by their errors θ,
which descends on

    Σ w[k] θ[k]² / (θ[k]² + tolerance²)      (Geman and McClure).

The graph must be connected. A long chain bends at almost no cost, so least squares would obey a false edge
between its far ends and leave no error to find it by. The rounds therefore start from a spanning tree of the
edges that triangles confirm, under which such an edge is far off and has next to no weight.
"""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.geometry.graphs import incidence
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.block_matrices import factorize
from sfmpipe.solvers.eigenvectors import chain_along_tree, synchronize
from sfmpipe.solvers.rotations.triangles import triangle_trust

MAX_ROUNDS = 10
SETTLED = 0.1  # of the tolerance: a round that changes the errors by less has sorted the edges
# On a chain with uneven noise the exact eigenvectors fade away from its cleanest stretch. A few steps from
# the last round's rotations keep every block well away from zero.
INVERSE_ITERATIONS = 3
MAX_POLISH_STEPS = 12
POLISHED = 1e-5  # radians
LOST_IN_NOISE = 0.01  # of the inliers' median error: a mean step this small is the last
SCALE_IN_MEDIANS = 2.0  # of the inliers' errors; leaves Gaussian noise about 95% of its efficiency
FINEST_SCALE = 1e-4  # of the tolerance; keeps the weights' range within what a factorisation resolves


def reweighted_evm(edges: Ints, relative: Floats, weights: Floats, tolerance: float) -> Floats:
    """The rotations (n, 3, 3) of a connected graph. Errors well above `tolerance` radians have no pull."""
    trusted = weights * triangle_trust(edges, relative, tolerance)
    rotations = chain_along_tree(edges, relative, trusted)
    errors = so3.angles(so3.discrepancies(edges, relative, rotations))
    for _ in range(MAX_ROUNDS):
        robust = trusted * _geman_mcclure(errors, tolerance)
        rotations = synchronize(edges, relative, robust, start=rotations, iterations=INVERSE_ITERATIONS)
        rotations = so3.proper(rotations)  # a lost camera may come out mirrored
        previous, errors = errors, so3.angles(so3.discrepancies(edges, relative, rotations))
        if np.abs(errors - previous).max() < SETTLED * tolerance:
            break
    return _polished(edges, relative, weights, rotations, tolerance)


def _polished(edges: Ints, relative: Floats, weights: Floats, rotations: Floats, tolerance: float) -> Floats:
    """Gauss-Newton on SO(3), which sheds the bias of rounding and narrows the weights to the noise found.

    Turning each R[i] into R[i] exp(x[i]) adds x[i] − x[j] to an edge's error vector, so a step solves one
    scalar graph Laplacian for three right sides.
    """
    differences = incidence(edges, len(rotations))[:, 1:]  # camera 0 is fixed
    for _ in range(MAX_POLISH_STEPS):
        discrepancies = so3.discrepancies(edges, relative, rotations)
        errors = so3.angles(discrepancies)
        noise = float(np.median(errors[errors <= max(tolerance, errors.min())]))
        scale = max(SCALE_IN_MEDIANS * noise, FINEST_SCALE * tolerance)
        robust = weights * _geman_mcclure(errors, tolerance) / np.sqrt(1 + (errors / scale) ** 2)
        weighted = differences.T.multiply(robust).tocsr()
        steps = factorize(weighted @ differences)(-(weighted @ so3.sine_vectors(discrepancies)))
        rotations = np.concatenate([rotations[:1], rotations[1:] @ so3.exp(steps)])
        step_angles = row_norms(steps)
        if step_angles.max() < POLISHED or step_angles.mean() < LOST_IN_NOISE * noise:
            break
    return rotations


def _geman_mcclure(errors: Floats, scale: float) -> Floats:
    return 1 / (1 + (errors / scale) ** 2) ** 2
