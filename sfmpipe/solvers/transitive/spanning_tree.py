"""The reference-based method (§5.3.1), the baseline against which the paper measures its own.

A random tree is grown from a random root along the edges' directions, and the measurements on it are
multiplied out. It fits those n − 1 exactly and ignores the rest, so the noise adds up along each branch.
"""

from collections.abc import Iterator

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.transitive.problem import Problem


def tree_method(problem: Problem, rng: np.random.Generator) -> Floats:
    """An orthonormal (n d, d) basis whose blocks are the X[i]."""
    X = np.tile(np.eye(problem.dim), (problem.size, 1, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        for k in _random_tree(problem, rng):
            i, j = problem.edges[k]
            X[j] = problem.relative[k] @ X[i]
    if not np.isfinite(X).all():
        raise InputError("the products of the measurements along the spanning tree overflow")
    return np.linalg.qr(X.reshape(-1, problem.dim)).Q


def _random_tree(problem: Problem, rng: np.random.Generator) -> Iterator[int]:
    """The tree's edges, each after the one that leads to it: any reached node adds any of its edges."""
    tails, heads = problem.edges.T.tolist()
    untried: list[list[int]] = [[] for _ in range(problem.size)]
    for k in rng.permutation(len(tails)).tolist():
        untried[tails[k]].append(k)
    growing = [int(rng.choice(problem.roots()))]
    reached = set(growing)
    while len(reached) < problem.size:
        place = rng.integers(len(growing))
        if not untried[growing[place]]:
            del growing[place]
        elif heads[k := untried[growing[place]].pop()] not in reached:
            reached.add(heads[k])
            growing.append(heads[k])
            yield k
