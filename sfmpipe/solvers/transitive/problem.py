"""Invertible matrices on the edges of a connected graph, and the cost of explaining them.

Edge k = (i, j) carries frame i to frame j, and one matrix X[i] is sought for each node:

    minimise ½ Σ w[k] ‖relative[k] − X[j] X[i]⁻¹‖².

The paper's G[i] is X[i]⁻¹, and its edge (i, j) is our (j, i). Our way round is that of the cameras.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from sfmpipe.arrays import Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import connected_components
from sfmpipe.solvers.block_matrices import BlockPattern
from sfmpipe.solvers.checks import checked_edges, checked_floats, checked_weights, refuse_rows

MAX_ENTRIES = 20_000_000  # in the edges' blocks of one matrix, whose assembly then takes about 2 GB
MAX_MAGNITUDE = 1e30  # of an entry; the solvers form fourth powers
SINGULAR = 1e-12  # a singular value below this share of the largest is lost in rounding


@dataclass(frozen=True)
class Problem:
    edges: Ints  # (m, 2), connected
    relative: Floats  # (m, d, d)
    weights: Floats  # (m,)

    @classmethod
    def checked(cls, edges: ArrayLike, relative: ArrayLike, weights: ArrayLike | None) -> Self:
        pairs, size = checked_edges(edges)
        if not len(pairs):
            raise InputError("edges is empty, so there is nothing to synchronise")
        matrices = checked_floats("relative", relative, (len(pairs), "d", "d"))
        if not matrices.shape[1] == matrices.shape[2] > 0:
            raise InputError(f"relative must hold square matrices, but its shape is {matrices.shape}")
        refuse_rows("relative", np.abs(matrices) > MAX_MAGNITUDE, f"has an entry beyond {MAX_MAGNITUDE:g}")
        _refuse_disconnected(pairs, size)
        problem = cls(pairs, matrices, checked_weights(weights, len(pairs)))
        problem.refuse_beyond_limit(problem.dim)
        return problem

    @property
    def size(self) -> int:
        return int(self.edges.max()) + 1

    @property
    def dim(self) -> int:
        return self.relative.shape[1]

    def roots(self) -> Ints:
        """The nodes from which the edges lead to all others. Refuses a graph that has none.

        They make up the strong component that no edge enters, if there is just one such.
        """
        arrows = sparse.csr_array((self.weights, tuple(self.edges.T)), (self.size, self.size))
        _, labels = csgraph.connected_components(arrows, connection="strong")
        sources, targets = labels[self.edges].T
        unfed = np.setdiff1d(labels, targets[sources != targets])
        if len(unfed) > 1:
            first, second = sorted(int(np.argmax(labels == label)) for label in unfed[:2])
            raise InputError(
                f"the graph has no root: no node leads to both {first} and {second} along the edges' "
                "directions. The H-matrix method needs none."
            )
        return np.flatnonzero(labels == unfed[0])

    def predicted(self, X: Floats) -> Floats:
        """X[j] X[i]⁻¹ on each edge."""
        return X[self.edges[:, 1]] @ np.linalg.inv(X)[self.edges[:, 0]]

    def cost(self, X: Floats) -> float:
        residuals = self.relative - self.predicted(X)
        return float(self.weights @ np.einsum("kab,kab->k", residuals, residuals) / 2)

    def normal_matrix(self, at_tails: Floats, at_heads: Floats) -> sparse.csr_array:
        """The matrix of the form Σ w[k] ‖at_tails[k] x[i] + at_heads[k] x[j]‖², for (m, p, q) stacks."""
        weights = self.weights[:, None, None]
        diagonal = self.sum_at_nodes(weights * (at_tails.mT @ at_tails), weights * (at_heads.mT @ at_heads))
        return BlockPattern(self.edges, self.size).matrix(diagonal, weights * (at_tails.mT @ at_heads))

    def sum_at_nodes(self, at_tails: Floats, at_heads: Floats) -> Floats:
        """For each node, the sum of what its edges hold at that end."""
        sums = np.zeros((self.size, *at_tails.shape[1:]))
        np.add.at(sums, self.edges[:, 0], at_tails)
        np.add.at(sums, self.edges[:, 1], at_heads)
        return sums

    def refuse_beyond_limit(self, unknowns: int, advice: str = "") -> None:
        """Refuse a system with so many `unknowns` a node before any memory is spent on it."""
        if (entries := len(self.edges) * unknowns**2) > MAX_ENTRIES:
            raise InputError(
                f"{len(self.edges):,} edges with {unknowns} unknowns a node give {entries:,} entries, "
                f"and the limit is {MAX_ENTRIES:,}{advice}"
            )


def refuse_singular(matrices: Floats) -> None:
    values = np.linalg.svd(matrices, compute_uv=False)
    refuse_rows("relative", values[:, -1] <= SINGULAR * values[:, 0], "is singular")


def _refuse_disconnected(edges: Ints, size: int) -> None:
    if size > len(edges) + 1:  # checked first, since a stray index may be too large to allocate for
        raise InputError(f"the graph is disconnected: {len(edges)} edges cannot join {size} nodes")
    parts = connected_components(edges, size)
    if len(parts) > 1:
        raise InputError(
            f"the graph is disconnected: no path joins nodes {parts[0][0]} and {parts[1][0]}. "
            f"Solve each of its {len(parts)} parts alone."
        )
