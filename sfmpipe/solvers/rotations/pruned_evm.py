"""The iterative eigenvector method as Özyeşil, Singer and Basri give it (§4.1).

Each round solves the unweighted eigenvector problem, removes for good the edges whose chordal error

    ‖relative[k] − R[j] R[i]ᵀ‖

stands out from the mean, and goes on with the largest component of the rest. The paper leaves open what
stands out and when to stop. Here an edge must be both a standard deviation above the mean and beyond the
tolerance, and the rounds end when none is.
"""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry import so3
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.solvers.eigenvectors import synchronize

# Above the mean error. Chordal errors are bounded, so with two nothing stands out once a third are false.
DEVIATIONS = 1.0


def pruned_evm(edges: Ints, relative: Floats, tolerance: float) -> Floats:
    """The rotations (n, 3, 3) of a connected graph; NaN for the cameras that the pruning cuts off."""
    rotations = np.full((int(edges.max()) + 1, 3, 3), np.nan)
    cameras = np.arange(len(rotations))
    while True:
        solved = single_evm(edges, relative)
        outliers = _outliers(so3.angles(so3.discrepancies(edges, relative, solved)), tolerance)
        if not outliers.any():
            rotations[cameras] = solved
            return rotations
        largest = connected_components(edges[~outliers], len(cameras))[0]
        inside, edges = subgraph(edges[~outliers], largest, len(cameras))
        cameras, relative = cameras[largest], relative[~outliers][inside]


def single_evm(edges: Ints, relative: Floats) -> Floats:
    """The rotations from one eigenvector problem, in which every edge counts alike."""
    return so3.proper(synchronize(edges, relative, np.ones(len(edges))))


def _outliers(angles: Floats, tolerance: float) -> Bools:
    chordal = np.sqrt(8) * np.sin(angles / 2)
    # Where all errors are equal, their mean may round to less than each. The best edge stays even then.
    limit = max(chordal.mean() + DEVIATIONS * chordal.std(), chordal.min())
    return (chordal > limit) & (angles > tolerance)
