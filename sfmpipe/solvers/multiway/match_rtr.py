"""MatchRTR (Leonardos, Zhou and Daniilidis, Algorithm 2): trust regions on the multinomial manifold.

Each row of X is a distribution over labels, and φ(X) + λ/4 Σ |I − Xᵢ Xᵢᵀ|² pushes each photo's block Xᵢ
towards a partial permutation. The start is a softened sparse Stiefel solution, where the paper's is random.
"""

from functools import partial

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.solvers.multiway.low_rank import expand_misfit
from sfmpipe.solvers.multiway.multinomial import Multinomial
from sfmpipe.solvers.multiway.problem import Problem
from sfmpipe.solvers.multiway.stiefel import solve_stiefel
from sfmpipe.solvers.multiway.trust_region import Expansion, minimise

_SOFTNESS = 0.5  # the start's share of the uniform distribution
_WEIGHT = 0.25  # λ, which the paper leaves open, as a share of the mean degree: φ grows with that


def solve_match_rtr(problem: Problem) -> Ints:
    start = (1 - _SOFTNESS) * problem.indicator(solve_stiefel(problem)) + _SOFTNESS / problem.universe
    expand = partial(expand_regularised, problem, _WEIGHT * problem.affinity.sum() / len(start))
    start /= start.sum(axis=1, keepdims=True)
    return problem.assign(minimise(Multinomial(), expand, start, steps=60, tolerance=1e-4 * len(start)))


def expand_regularised(problem: Problem, weight: float, x: Floats) -> Expansion:
    """The objective, less its constants. Photos are padded to one size, so that their blocks form a batch."""
    slots = problem.photo, np.arange(len(x)) - problem.offsets[problem.photo]

    def stacked(rows: Floats) -> Floats:
        blocks = np.zeros((len(problem.offsets) - 1, slots[1].max() + 1, problem.universe))
        blocks[slots] = rows
        return blocks

    misfit, blocks = expand_misfit(problem.affinity, x), stacked(x)
    overlaps = blocks @ blocks.mT

    def hessian(v: Floats) -> Floats:
        moves = stacked(v)
        cross = moves @ blocks.mT
        return misfit.hessian(v) + weight * ((overlaps @ moves + (cross + cross.mT) @ blocks)[slots] - v)

    return Expansion(
        misfit.value + weight * float(np.vdot(overlaps, overlaps) / 4 - np.vdot(x, x) / 2),
        misfit.gradient + weight * ((overlaps @ blocks)[slots] - x),
        hessian,
    )
