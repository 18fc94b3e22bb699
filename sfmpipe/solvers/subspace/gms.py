"""The geometric median subspace (Huroyan's thesis, eq. 2.8):

    minimise Σ ‖Q x‖   subject to   trace Q = 1.

It is convex, and Q does not depend on the subspace's dimension. The points must span the whole space, or
else Q settles on a direction that none of them has.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.subspace.reweighting import unit_trace

RIDGE = 1e-11  # of trace C: keeps its inverse accurate where the points span only the subspace, or less


def gms_rule(C: Floats, dim: int) -> Floats:
    """C⁻¹, scaled to unit trace."""
    return unit_trace(np.linalg.inv(unit_trace(C) + RIDGE * np.eye(C.shape[-1])))
