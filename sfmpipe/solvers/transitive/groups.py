"""The four groups of matrices. The affine and Euclidean ones are homogeneous: [[Q, t], [0, 1]]."""

from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.checks import refuse_rows
from sfmpipe.solvers.eigenvectors import nearest_orthogonal
from sfmpipe.solvers.transitive.problem import SINGULAR, Problem, refuse_singular

LAST_ROW_TOLERANCE = 1e-6  # lets through an inverse taken in single precision


@dataclass(frozen=True)
class Group:
    orthogonal: bool  # of the linear part Q
    homogeneous: bool

    def linear_part(self, problem: Problem) -> Problem:
        """The problem on the Q alone. Refuses matrices that have the wrong form or no inverse."""
        if self.homogeneous:
            if problem.dim < 2:
                raise InputError("relative must hold homogeneous matrices, of 2 × 2 or more")
            astray = np.abs(problem.relative[:, -1] - np.eye(problem.dim)[-1]) > LAST_ROW_TOLERANCE
            refuse_rows("relative", astray, "is not affine: its last row must be 0 … 0 1")
            problem = replace(problem, relative=problem.relative[:, :-1, :-1])
        refuse_singular(problem.relative)
        return problem

    def rounded(self, basis: Floats) -> Floats:
        """The Q[i], with Q[0] = I, from the blocks of an orthonormal (n d, d) basis (Algorithm 5, step 3)."""
        d = basis.shape[1]
        blocks = basis.reshape(-1, d, d)
        if self.orthogonal:
            blocks = nearest_orthogonal(blocks)
            return blocks @ blocks[0].T
        smallest = np.linalg.svd(blocks, compute_uv=False)[:, -1]
        if smallest.min() <= SINGULAR:
            raise InputError(
                f"the matrix of node {smallest.argmin()} comes out singular: the measurements are too far "
                "from consistent, or their products span too many orders of magnitude"
            )
        return blocks @ np.linalg.inv(blocks[0])

    def generators(self, dim: int) -> Floats:
        """A basis (g, dim, dim) of the directions in which a member can leave the identity."""
        d = dim - self.homogeneous
        units = np.eye(dim * dim).reshape(dim, dim, dim, dim)  # units[a, b] has its one at (a, b)
        if self.orthogonal:
            linear = (units - units.mT)[np.triu_indices(d, 1)]
        else:
            linear = units[:d, :d].reshape(-1, dim, dim)
        return np.concatenate([linear, translations(dim)]) if self.homogeneous else linear


GROUPS = {
    "linear": Group(orthogonal=False, homogeneous=False),
    "affine": Group(orthogonal=False, homogeneous=True),
    "euclidean": Group(orthogonal=True, homogeneous=True),
    "orthogonal": Group(orthogonal=True, homogeneous=False),
}


def translations(dim: int) -> Floats:
    """The generators (dim − 1, dim, dim) that move t alone."""
    return np.eye(dim)[:-1, :, None] * np.eye(dim)[-1]
