"""Weights under which the SDR lets go of false lines, by iteratively reweighted least squares.

The SDR's cost is a sum of squared distances, so one false line on a long baseline outweighs many true ones.
After each of a few rough solves, every line's given weight is multiplied by

    1 / (1 + (a / c)²) / max(ℓ / median ℓ, SHORTEST)²

where a is its angle to its baseline, c twice the median a, and ℓ the baseline's length. The first factor is
Cauchy's, and the second turns distances into angles. Both a and ℓ are read off T, so nothing is rounded.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.loss import SCALE_IN_MEDIANS
from sfmpipe.solvers.locations.low_rank import solve_low_rank

# Many rough solves, each going on from the last, find false lines sooner than a few exact ones.
SOLVES, ROUNDS, STEPS = 5, 2, 10
FINEST_ANGLE = 1e-3  # radians; the least c, which keeps the weights' range within reach of the solvers
SHORTEST = 0.3  # of the median baseline: the SDR is unsure of shorter ones, so they gain no more weight


def reweighted(formation: Formation) -> Formation:
    """The same lines, weighted for a robust SDR."""
    current, factor = formation, None
    for _ in range(SOLVES):
        factor = solve_low_rank(current, start=factor, rounds=ROUNDS, steps=STEPS).factor
        current = formation.with_weights(formation.weights * _trust(formation, factor))
    return current


def _trust(formation: Formation, factor: Floats) -> Floats:
    baselines, along = formation.lifted_baselines(factor)
    lengths = np.maximum(np.linalg.norm(baselines, axis=(1, 2)), np.finfo(float).tiny)
    angles = np.arccos(np.minimum(row_norms(along) / lengths, 1))
    scale = max(SCALE_IN_MEDIANS * float(np.median(angles)), FINEST_ANGLE)
    return 1 / (1 + (angles / scale) ** 2) / np.maximum(lengths / np.median(lengths), SHORTEST) ** 2
