"""MatchADMM (Leonardos, Zhou and Daniilidis, Algorithm 1): minimise φ(X) with X = Z, a partial permutation.

X is free and found by trust regions, Z is projected, and the penalty ρ on their difference grows until
they agree. The start is the sparse Stiefel solution, where the paper's is random. The answer is the best
Z on the way, because on very noisy matches a small ρ lets the iteration wander off.
"""

from functools import partial

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.solvers.multiway.low_rank import expand_misfit
from sfmpipe.solvers.multiway.problem import Problem
from sfmpipe.solvers.multiway.stiefel import solve_stiefel
from sfmpipe.solvers.multiway.trust_region import Euclidean, Expansion, minimise

_GROWTH = 1.2
_MOST_ROUNDS = 60
_AGREED = 0.25  # no entry of X is further from Z, so the next projection has little left to change


def solve_match_admm(problem: Problem) -> Ints:
    labels = solve_stiefel(problem)
    x = z = problem.indicator(labels)
    best, least = labels, expand_misfit(problem.affinity, z).value
    dual, penalty = np.zeros_like(x), 1.0
    for _ in range(_MOST_ROUNDS):
        x = minimise(
            Euclidean(), partial(expand_proximal, problem, penalty, z - dual), x, steps=5, tolerance=1e-3
        )
        labels, before = problem.assign(x + dual), labels
        z = problem.indicator(labels)
        if (misfit := expand_misfit(problem.affinity, z).value) < least:
            best, least = labels, misfit
        dual, penalty = (dual + x - z) / _GROWTH, penalty * _GROWTH
        if np.array_equal(labels, before) and np.abs(x - z).max() < _AGREED:
            break
    return best


def expand_proximal(problem: Problem, penalty: float, target: Floats, x: Floats) -> Expansion:
    """φ(X) + ρ/2 |X − target|²."""
    misfit, offset = expand_misfit(problem.affinity, x), x - target
    return Expansion(
        misfit.value + penalty / 2 * float(np.vdot(offset, offset)),
        misfit.gradient + penalty * offset,
        lambda v: misfit.hessian(v) + penalty * v,
    )
