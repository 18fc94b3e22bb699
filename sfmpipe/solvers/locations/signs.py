"""Which way along its line each edge points, up to one sign for the whole graph.

The SDR settles this well on a compact graph. On a long chain a few false lines outweigh the cost of mirroring
one half against the other, which no local refinement undoes. But the three lines of a triangle fix its shape,
and with it the relative signs of its sides, whatever happens elsewhere. So triangles vote on pairs of edges,
the SDR votes more softly on pairs that meet, and edges are merged in order of their clearest majorities.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.graphs import sample_triangles
from sfmpipe.solvers.locations.formation import Formation

TRIANGLE_BUDGET = 200_000  # third corners tried over the whole graph
TRIES = (3, 12)  # and the least and most for one edge
FLAT = 2.0  # a triangle's vote fades once its sides miss a common plane by this many median misfits,
CLEAR_SHAPE = 3.0  # and once its sharpest angle is down to this many times its misfit
RELAXATION_VOTE = 1e-3  # in sound triangles: the SDR decides only where they are silent
TINY = 1e-12


def line_signs(formation: Formation, factor: Floats) -> Floats:
    """±1 for each edge, so that sign · line points along t[i] − t[j]. `factor` (n, d, r) solves the SDR."""
    votes = _triangle_votes(formation) + RELAXATION_VOTE * _relaxation_votes(formation, factor)
    return _majority_signs(votes + votes.T)


def _triangle_votes(formation: Formation) -> sparse.csr_array:
    """Entry (e, f) is positive where triangles say that edges e and f take the same sign."""
    count = len(formation.edges)
    arcs = sample_triangles(formation.edges, formation.size, int(np.clip(TRIANGLE_BUDGET // count, *TRIES)))
    if arcs.size == 0:
        return sparse.csr_array((count, count))
    sides = np.concatenate([formation.lines, -formation.lines])[arcs]
    after, before = [1, 2, 0], [2, 0, 1]

    # The signed lengths λ close the triangle, so they are the null vector of the sides' Gram matrix, and its
    # adjugate is a positive multiple of λ λᵀ. Row s below concerns the two sides other than s.
    cosines = np.einsum("std,std->st", sides[after], sides[before])
    length_products = cosines[after] * cosines[before] - cosines
    sines2 = np.maximum(1 - cosines**2, TINY)
    determinants = np.abs(1 + 2 * cosines.prod(axis=0) - (cosines**2).sum(axis=0))
    misfit2 = determinants / sines2.sum(axis=0)  # the least eigenvalue: how far the sides are from one plane
    noise2 = np.median(misfit2) + TINY
    flatness = 1 / (1 + misfit2 / (FLAT**2 * noise2))
    clarity = 1 / (1 + CLEAR_SHAPE**2 * (misfit2 + noise2) / sines2.min(axis=0))
    votes = np.sign(length_products) * (flatness * clarity) ** 2
    pairs = (arcs[after].ravel() % count, arcs[before].ravel() % count)
    return sparse.csr_array((votes.ravel(), pairs), (count, count))


def _relaxation_votes(formation: Formation, factor: Floats) -> sparse.csr_array:
    """The SDR's view of the edges that follow one another in a node's list: λ[e] λ[f], scaled to [−1, 1]."""
    count = len(formation.edges)
    baselines, along = formation.lifted_baselines(factor)
    along /= np.maximum(np.linalg.norm(baselines, axis=(1, 2)), TINY)[:, None]
    listed = formation.edges_at.indices
    following = np.arange(1, len(listed) + 1)
    following[formation.edges_at.indptr[1:] - 1] = formation.edges_at.indptr[:-1]
    votes = np.einsum("kr,kr->k", along[listed], along[listed[following]])
    return sparse.csr_array((votes, (listed, listed[following])), (count, count))


def _majority_signs(votes: sparse.csr_array) -> Floats:
    """Signs s that agree with the symmetric votes[e, f] ≈ s[e] s[f], by merging ever larger groups.

    Votes add up as groups grow, so the merges that decide most rest on the most evidence.
    """
    membership = sparse.eye_array(votes.shape[0], format="csr")  # ±1 at (edge, its group)
    while True:
        votes = sparse.csr_array(votes - sparse.diags_array(votes.diagonal()))
        if votes.nnz == 0:
            return membership.sum(axis=1)
        merge = _merge_matrix(*_clearest_votes(votes), votes.shape[0])
        votes, membership = merge.T @ votes @ merge, membership @ merge


def _clearest_votes(votes: sparse.csr_array) -> tuple[Ints, Ints, Bools]:
    """The groups that merge now, each one's partner, and whether the two take opposite signs.

    A group picks the partner with the largest net vote, as in Borůvka's algorithm. It waits unless no larger
    vote concerns that partner's own pick, since a long string of single votes is only as sound as its worst.
    """
    counts, strength = np.diff(votes.indptr), np.abs(votes.data)
    groups = np.flatnonzero(counts)
    strongest = np.zeros(len(counts))
    strongest[groups] = np.maximum.reduceat(strength, votes.indptr[groups])
    candidates = np.flatnonzero(strength == np.repeat(strongest, counts))
    picks = candidates[np.searchsorted(candidates, votes.indptr[groups])]
    partners = votes.indices[picks]

    leading = np.zeros(len(counts), bool)
    leading[groups] = strongest[groups] >= strongest[partners]
    ready = leading[groups] | leading[partners]
    return groups[ready], partners[ready], votes.data[picks[ready]] < 0


def _merge_matrix(groups: Ints, partners: Ints, opposed: Bools, size: int) -> sparse.csr_array:
    """±1 at (old group, new group)."""
    # Node 2 g stands for group g and node 2 g + 1 for its mirror image.
    ends = np.append(2 * groups, 2 * groups + 1), np.append(2 * partners + opposed, 2 * partners + ~opposed)
    joins = sparse.csr_array((np.ones(2 * len(groups)), ends), (2 * size, 2 * size))
    upright, mirrored = csgraph.connected_components(joins, directed=False)[1].reshape(size, 2).T
    _, merged = np.unique(np.minimum(upright, mirrored), return_inverse=True)
    return sparse.csr_array((np.where(upright <= mirrored, 1.0, -1.0), (np.arange(size), merged)))
