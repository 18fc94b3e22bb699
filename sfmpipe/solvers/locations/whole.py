"""A formation as one problem: a quick solution of its SDR, and the refinement of any method's answer."""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.solvers.locations.certificate import Relaxation
from sfmpipe.solvers.locations.directed import directed_positions
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.low_rank import solve_low_rank
from sfmpipe.solvers.locations.refinement import refined
from sfmpipe.solvers.locations.signs import line_signs


def solve_briefly(formation: Formation) -> Relaxation:
    """The low-rank solver on a small budget. The rounded positions settle long before the gap closes."""
    return solve_low_rank(formation, rounds=7, steps=15)


def refined_from(formation: Formation, plain: Floats, factor: Floats, *, signed: bool) -> Floats:
    """Refine `plain` (n, d), or the directed solution if that fits better, as it does on long chains.

    `factor` (n, d, r) is `plain` before its rounding.
    """
    signs = 1.0 if signed else line_signs(formation, factor)[:, None]
    starts = plain, directed_positions(formation, signs * formation.lines)
    start = min(starts, key=lambda positions: float(np.median(formation.angles(positions))))
    return refined(formation, start, signed=signed)
