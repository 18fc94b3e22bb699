"""The projected power method (Huroyan, thesis, Algorithm 8): Q ← the partial permutations nearest to W Q.

Each step lets every feature take the label that most of its matches carry.
"""

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.solvers.multiway.problem import Problem
from sfmpipe.solvers.multiway.spectral import solve_spectral


def solve_projected_power(problem: Problem, start: Ints | None = None, steps: int = 100) -> Ints:
    """From the spectral solution, unless `start` is given, until the labels repeat."""
    labels = earlier = solve_spectral(problem) if start is None else start
    for _ in range(steps):
        following = problem.assign(problem.affinity @ problem.indicator(labels))
        if np.array_equal(following, labels) or np.array_equal(following, earlier):
            break
        earlier, labels = labels, following
    return labels
