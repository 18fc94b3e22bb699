"""The fast median subspace (Huroyan's thesis, eq. 2.19):

    minimise Σ ‖Q x‖   over the projectors Q of rank D − d.

Nothing is relaxed, so this is the sum of the distances to the subspace. It is not convex, and reweighting
finds the local minimum below its start. From PCA's answer that often keeps the outliers' direction, so we
start from Reaper's. The rule is PCA, here of the weighted points.
"""

import numpy as np

from sfmpipe.arrays import Floats


def fms_rule(C: Floats, dim: int) -> Floats:
    """The projector away from the top eigenvectors of C."""
    lower = np.linalg.eigh(C).eigenvectors[..., :-dim]
    return lower @ lower.mT
