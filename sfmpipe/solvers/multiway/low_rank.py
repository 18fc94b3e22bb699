"""The objective that MatchADMM and MatchRTR share: φ(X) = ¼ |W − X Xᵀ|², less its constant ¼ |W|²."""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.multiway.problem import Matrix
from sfmpipe.solvers.multiway.trust_region import Expansion


def expand_misfit(affinity: Matrix, x: Floats) -> Expansion:
    gram, pull = x.T @ x, affinity @ x

    def hessian(v: Floats) -> Floats:
        cross = x.T @ v
        return v @ gram + x @ (cross + cross.T) - affinity @ v

    return Expansion(float(np.vdot(gram, gram) / 4 - np.vdot(x, pull) / 2), x @ gram - pull, hessian)
