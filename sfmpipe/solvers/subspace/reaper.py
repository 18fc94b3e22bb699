"""Reaper (Huroyan's thesis, eq. 2.18, written for Q = I − P):

    minimise Σ ‖Q x‖   subject to   0 ≼ Q ≼ I,  trace Q = D − d.

That set is the convex hull of the projectors, so no convex relaxation is tighter. For a hyperplane the trace
is 1 and the bounds are slack, which makes Reaper and GMS one program.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.subspace.reweighting import unit_trace

_LEAST_EIGENVALUE = 1e-15  # of trace C; below it there is only rounding, of either sign


def reaper_rule(C: Floats, dim: int) -> Floats:
    """Each eigenvalue λ of C becomes min(1, θ / λ), with the level θ that gives Q its trace."""
    values, vectors = np.linalg.eigh(unit_trace(C))
    inverses = 1 / np.maximum(values, _LEAST_EIGENVALUE)
    trace = C.shape[-1] - dim
    # If the k largest inverses are the ones capped at 1, the rest share trace − k. Any other k overstates
    # the trace at a given level, and so asks for too low a level.
    rest = np.cumsum(inverses[..., ::-1], axis=-1)[..., ::-1][..., :trace]
    level = np.max((trace - np.arange(trace)) / rest, axis=-1, keepdims=True)
    return (vectors * np.minimum(level * inverses, 1)[..., None, :]) @ vectors.mT
