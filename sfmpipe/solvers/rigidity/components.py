"""The randomised test of parallel rigidity, and maximal rigid components.

Put the nodes at random points p. A parallel redrawing q keeps the direction of every edge,

    q[i] − q[j] = s (p[i] − p[j])   for some scale s of that edge,

and the graph is rigid if all edges share one scale in every redrawing: the rank condition of Özyeşil, Singer
and Basri, Appendix A. In a random redrawing, the connected edges of equal scale are the rigid components.

Edges within a body are known to share a scale, which leaves one unknown a body and `dim` equations for each
cycle of bodies. They are solved modulo a prime, so no tolerance decides what counts as zero. An answer is
wrong only if the random numbers hit a root of a fixed polynomial, each time with a chance of about n / 2³¹.
"""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from sfmpipe.arrays import Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import adjacency, connected_components
from sfmpipe.solvers.checks import checked_edges
from sfmpipe.solvers.rigidity.bodies import cover_with_bodies

PRIME = 2**31 - 1  # the product of two residues fits in 64 bits


def is_parallel_rigid(edges: ArrayLike, dim: int = 3, *, size: int | None = None, seed: int = 0) -> bool:
    """Whether generic lines along the edges fix all nodes, up to translation and signed scale."""
    edges, size = checked_edges(edges, size)
    components = rigid_components(edges, dim, seed=seed)
    return size <= 1 or [len(nodes) for nodes in components] == [size]


def rigid_components(edges: ArrayLike, dim: int = 3, *, seed: int = 0) -> list[set[int]]:
    """The maximal parallel-rigid sets of nodes, largest first and then by their smallest members.

    Each edge lies in exactly one. Two of them share at most a node, and a node without edges is in none.
    """
    edges, size = checked_edges(edges)
    if dim < 2:
        raise InputError(f"dim must be 2 or more, not {dim}")
    bodies = cover_with_bodies(edges, size, dim)
    if len(bodies) <= 1:
        return bodies

    memberships = Counter(node for body in bodies for node in body)
    joints = [(b, node) for b, body in enumerate(bodies) for node in sorted(body) if memberships[node] > 1]
    scales = _random_scales(np.array(joints, np.int64).reshape(-1, 2), len(bodies), size, dim, seed).tolist()

    first_body: dict[tuple[int, int], int] = {}
    links = [(b, first_body.setdefault((node, scales[b]), b)) for b, node in joints]
    groups = connected_components([(a, b) for a, b in links if a != b], len(bodies))
    components = [set().union(*(bodies[b] for b in group)) for group in groups]
    return sorted(components, key=lambda nodes: (-len(nodes), sorted(nodes)))


def _random_scales(joints: Ints, body_count: int, size: int, dim: int, seed: int) -> Ints:
    """Each body's scale in a random parallel redrawing. `joints` lists (body, node) for the shared nodes."""
    rng = np.random.default_rng(seed)
    points = rng.integers(PRIME, size=(size, dim))
    # Body b moves its nodes to s[b] p + c[b]. Around a cycle of bodies and joints the offsets c cancel,
    # and Σ ± s[b] p[node] = 0 remains.
    cycles = _cycle_basis(joints + np.array([0, body_count]), body_count + size)
    body, node = joints.T
    terms = [
        sparse.csr_array((points[node, axis], (np.arange(len(joints)), body)), (len(joints), body_count))
        for axis in range(dim)
    ]
    equations = sparse.vstack([cycles @ term for term in terms], format="csc")
    constrained = np.flatnonzero(np.diff(equations.indptr))
    scales = rng.integers(PRIME, size=body_count)
    scales[constrained] = _random_null_vector(equations[:, constrained].toarray(order="C") % PRIME, rng)
    return scales


def _cycle_basis(edges: Ints, size: int) -> sparse.csr_array:
    """A row for each independent cycle of a simple graph: +1 on the edges it follows, −1 against."""
    matrix = adjacency(edges, size)
    _, labels = csgraph.connected_components(matrix, directed=False)
    roots = np.unique(labels, return_index=True)[1]
    depths, parents, _ = csgraph.dijkstra(matrix, indices=roots, min_only=True, return_predecessors=True)
    depth, parent, pairs = depths.tolist(), parents.tolist(), edges.tolist()
    steps = {(a, b): (k, 1) for k, (a, b) in enumerate(pairs)}
    steps |= {(b, a): (k, -1) for k, (a, b) in enumerate(pairs)}

    chords = [(a, b) for a, b in pairs if parent[a] != b and parent[b] != a]
    entries = []
    for row, (tail, head) in enumerate(chords):
        entries.append((row, *steps[tail, head]))
        while tail != head:  # extend the path at its deeper end until it closes
            if depth[head] >= depth[tail]:
                entries.append((row, *steps[head, parent[head]]))
                head = parent[head]
            else:
                entries.append((row, *steps[parent[tail], tail]))
                tail = parent[tail]
    rows, columns, signs = np.array(entries, np.int64).reshape(-1, 3).T
    return sparse.csr_array((signs, (rows, columns)), (len(chords), len(edges)))


def _random_null_vector(matrix: Ints, rng: np.random.Generator) -> Ints:
    """A uniformly random x with matrix · x = 0 modulo PRIME, by Gaussian elimination in place."""
    unused = np.ones(len(matrix), bool)
    pivots = []
    for column in np.argsort(np.count_nonzero(matrix, axis=0), kind="stable"):  # sparse first: less fill
        rows = np.flatnonzero(unused & (matrix[:, column] != 0))
        if len(rows) == 0:
            continue
        pivot, others = rows[0], rows[1:, None]
        support = np.flatnonzero(matrix[pivot])
        matrix[pivot] = matrix[pivot] * pow(int(matrix[pivot, column]), -1, PRIME) % PRIME
        multiples = matrix[others, column] * matrix[pivot, support]
        matrix[others, support] = (matrix[others, support] - multiples) % PRIME
        unused[pivot] = False
        pivots.append((pivot, column))

    x = rng.integers(PRIME, size=matrix.shape[1:])
    for pivot, column in reversed(pivots):
        x[column] = (x[column] - (matrix[pivot] * x % PRIME).sum()) % PRIME
    return x
