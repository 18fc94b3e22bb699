"""The spectral baseline (Pachauri, Kondor and Singh, 2013).

For consistent matches W = P Pᵀ, so W's dominant eigenvectors U are P up to a rotation and a scale for each
column. Comparing each row of U with one anchor row for each thing undoes both. A photo that sees
everything gives such rows.
"""

import numpy as np
from scipy.linalg import qr

from sfmpipe.arrays import Ints
from sfmpipe.geometry.rays import unit
from sfmpipe.solvers.multiway.eigenspace import dominant_eigenspace
from sfmpipe.solvers.multiway.problem import Problem

_MOST_ANCHORS = 9


def solve_spectral(problem: Problem) -> Ints:
    """The best of a few choices of anchors: on a sequence, one at either end misleads the other end."""
    _, vectors = dominant_eigenspace(problem.affinity, problem.universe, problem.seed)
    (complete,) = np.nonzero(np.diff(problem.offsets) == problem.universe)
    choices = [vectors[problem.photo == photo] for photo in complete[:: len(complete) // _MOST_ANCHORS + 1]]
    if len(choices) < 2:  # the rows that differ the most
        choices.append(
            vectors[qr(vectors.T, mode="r", pivoting=True, check_finite=False)[1][: problem.universe]]
        )
    return max((problem.assign(vectors @ unit(anchors).T) for anchors in choices), key=problem.agreement)
