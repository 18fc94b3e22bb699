"""A connected graph with a line on each edge, and the block Laplacians that every location solver needs."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.graphs import adjacency, connected_components, incidence, subgraph
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.block_matrices import DENSE_SHARE, BlockPattern, SchurPattern, factorize
from sfmpipe.solvers.rigidity import rigid_components

# A solve takes dozens of factorisations, so each may cost a few tenths of a second for each thousand nodes.
MAX_DENSE_UNKNOWNS = 3000
MAX_SPARSE_FLOPS, FLOPS_A_NODE = 1e9, 1e6
FILLED = 0.2  # from this share of non-zeros on, what is left to eliminate counts as dense
GOLDEN = (5**0.5 - 1) / 2  # its multiples scatter evenly between 0 and 1
CG_STEPS = 200
CG_TOLERANCE = 1e-4
ROUNDING = 2e-15  # of a node's stiffness: added to it, so that rounding cannot make a pivot negative

Solver = Callable[[Floats], Floats]


class Formation:
    """Edges (m, 2) on nodes 0 … n − 1, unit lines (m, d), and inverse variances (m,) of their angles.

    `seed` is for the random choices of whatever solves it.
    """

    def __init__(self, edges: Ints, lines: Floats, weights: Floats, seed: int = 0) -> None:
        self.edges, self.lines, self.weights, self.seed = edges, lines, weights, seed
        self.size, self.dim = int(edges.max()) + 1, lines.shape[1]
        self.differences = incidence(edges, self.size)  # positions → baselines t[i] − t[j]
        self.divergence = self.differences.T.tocsr()  # forces along the edges → forces on the nodes
        self.edges_at = abs(self.divergence)  # row i marks the edges of node i

    @classmethod
    def largest_rigid(
        cls, edges: Ints, lines: Floats, weights: Floats, seed: int
    ) -> tuple[Ints, Bools, "Formation"]:
        """The nodes and the edges of any graph's largest rigid component, and the formation on it."""
        nodes = np.array(sorted(rigid_components(edges, lines.shape[1], seed=seed)[0]))
        inside, local = subgraph(edges, nodes, int(edges.max()) + 1)
        return nodes, inside, cls(local, lines[inside], weights[inside], seed)

    def placed_part(self, positions: Floats) -> tuple[Ints, "Formation"]:
        """The largest connected set of nodes whose positions are not NaN, and the formation on it."""
        usable = ~np.isnan(positions[self.edges, 0]).any(axis=1)
        if usable.all():
            return np.arange(self.size), self
        nodes = connected_components(self.edges[usable], self.size)[0]
        inside, edges = subgraph(self.edges, nodes, self.size)
        return nodes, Formation(edges, self.lines[inside], self.weights[inside], self.seed)

    def with_weights(self, weights: Floats) -> "Formation":
        """The same lines under other weights. What is known of the graph alone is shared."""
        other = copy(self)
        other.weights = weights
        vars(other).pop("cost", None)
        return other

    @cached_property
    def cost(self) -> sparse.csr_array:
        """The matrix L with tᵀ L t = Σ w ‖the part of t[i] − t[j] across its line‖²."""
        return self.laplacian(across(self.lines, self.weights))

    def laplacian(self, stiffness: Floats) -> sparse.csr_array:
        """The (d n, d n) matrix of the form Σ bᵀ stiffness[k] b on the baselines b = t[i] − t[j]."""
        return self._pattern.matrix(self._diagonal(stiffness), -stiffness)

    @cached_property
    def factorable(self) -> bool:
        """Whether Laplacians are cheap to factor. If not, the graph is so well knit that iteration works."""
        matrix = adjacency(self.edges, self.size)
        if matrix.nnz > DENSE_SHARE * self.size**2:
            return self.size * self.dim <= MAX_DENSE_UNKNOWNS
        return _eliminates_within(matrix, max(MAX_SPARSE_FLOPS, FLOPS_A_NODE * self.size) / self.dim**3)

    def solver(self, stiffness: Floats) -> Solver:
        """Solves laplacian(stiffness) t = f, up to a translation, for forces (d n, …) that sum to zero."""
        if self.factorable:
            return self.preconditioner(stiffness)
        matrix, precondition = self.laplacian(stiffness), self.preconditioner(stiffness)

        def solve(forces: Floats) -> Floats:
            def flat(apply: Solver) -> LinearOperator:
                return LinearOperator(
                    (forces.size,) * 2, lambda x: apply(x.reshape(forces.shape)), dtype=float
                )

            t, _ = cg(
                flat(matrix.dot), forces.ravel(), M=flat(precondition), rtol=CG_TOLERANCE, maxiter=CG_STEPS
            )
            return t.reshape(forces.shape)

        return solve

    def preconditioner(self, stiffness: Floats) -> Solver:
        """The inverse of laplacian(stiffness) where it is factorable, and else of its diagonal blocks."""
        diagonal = self._diagonal(stiffness)
        traces = np.einsum("kii->k", diagonal)
        diagonal += isotropic(ROUNDING * traces, self.dim)
        if not self.factorable:
            inverses = np.linalg.inv(diagonal)
            return lambda forces: (inverses @ forces.reshape(self.size, self.dim, -1)).reshape(forces.shape)
        # Tying one node to the origin removes the translations, and under balanced forces nothing else.
        diagonal[traces.argmax()] *= 2
        if self._schur:
            with suppress(np.linalg.LinAlgError):  # SuperLU gets past a pivot that rounding has made negative
                return self._schur.factorize(diagonal, -stiffness)
        return factorize(self._pattern.matrix(diagonal, -stiffness))

    def lifted_baselines(self, factor: Floats) -> tuple[Floats, Floats]:
        """Y[i] − Y[j] for a factor Y (n, d, r) of the SDR, (m, d, r), and its part along the line, (m, r)."""
        baselines = (self.differences @ factor.reshape(self.size, -1)).reshape(len(self.edges), self.dim, -1)
        return baselines, np.einsum("kd,kdr->kr", self.lines, baselines)

    def angles(self, positions: Floats) -> Floats:
        """The angle in [0, π/2] between each line and its baseline."""
        baselines = self.differences @ positions
        along = np.einsum("ij,ij->i", baselines, self.lines)
        return np.arctan2(row_norms(baselines - along[:, None] * self.lines), np.abs(along))

    def oriented(self, positions: Floats) -> Floats:
        """The positions or their negation, whichever has more baselines pointing the way of their lines."""
        along = np.einsum("ij,ij->i", self.differences @ positions, self.lines)
        return positions if np.nansum(np.sign(along)) >= 0 else -positions

    @cached_property
    def _pattern(self) -> BlockPattern:
        return BlockPattern(self.edges, self.size)

    @cached_property
    def _schur(self) -> SchurPattern | None:
        """Where most nodes have fewer edges than all their neighbours."""
        degrees = np.diff(self.edges_at.indptr)[self.edges]
        leaves = np.bincount(self.edges[degrees >= degrees[:, ::-1]], minlength=self.size) == 0
        return SchurPattern(self.edges, leaves) if 2 * leaves.sum() > self.size else None

    def _diagonal(self, stiffness: Floats) -> Floats:
        return (self.edges_at @ stiffness.reshape(len(stiffness), -1)).reshape(-1, self.dim, self.dim)


def across(directions: Floats, weights: Floats) -> Floats:
    """The stiffnesses w (I − u uᵀ), (m, d, d), which resist motion across each unit direction u."""
    projectors = np.eye(directions.shape[1]) - directions[:, :, None] * directions[:, None, :]
    return weights[:, None, None] * projectors


def isotropic(weights: Floats, dim: int) -> Floats:
    """The stiffnesses w I, (m, d, d), which resist any change of a baseline."""
    return weights[:, None, None] * np.eye(dim)


def _eliminates_within(matrix: sparse.csr_array, flops: float) -> bool:
    """Whether a scalar Cholesky factorisation takes no more, by a dry run in the order of minimum degree.

    An envelope would be quicker to measure, but is thirty times too wide for a network of streets.
    """
    rest = (matrix + sparse.eye_array(matrix.shape[0])).astype(bool).tocsr()
    while (size := rest.shape[0]) ** 3 / 3 > flops:
        if flops < 0 or rest.nnz > FILLED * size**2:
            return False
        degrees = np.diff(rest.indptr).astype(float)
        keys = degrees + np.arange(size) * GOLDEN % 1  # scattered ties, so that many nodes go at once
        first = keys == np.minimum.reduceat(keys[rest.indices], rest.indptr[:-1])
        flops -= degrees[first] @ degrees[first]
        links = rest[first][:, ~first]
        rest = (rest[~first][:, ~first] + links.T @ links).tocsr()
    return True
