"""How far to trust each relative rotation before any camera is oriented.

Around a triangle of sound edges the rotations compose to the identity. An edge is judged by the triangles it
lies in, each counting as much as its other two edges are trusted, and the judgement is repeated.
"""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.graphs import sample_triangles

TRIES = 12  # third corners tried for each edge
ROUNDS = 4
UNTESTED = 0.1  # trust in an edge that lies in no triangle: above a refuted one, below a confirmed one
PRIOR_WEIGHT = 0.1  # in triangles; decides where all of an edge's triangles have another suspect


def triangle_trust(edges: Ints, relative: Floats, tolerance: float) -> Floats:
    """A number in (0, 1) for each edge. A triangle that misses closing by `tolerance` radians counts half."""
    count = len(edges)
    edge, second, third = sample_triangles(edges, int(edges.max()) + 1, TRIES)
    # Single precision halves the memory traffic and still resolves a twentieth of a degree.
    arcs = np.concatenate([relative, relative.mT]).astype(np.float32)
    traces = np.einsum("kab,kba->k", arcs[third] @ arcs[second], arcs[edge])
    closes = 0.5 ** (np.maximum(3.0 - traces, 0.0) / tolerance**2)  # 3 − trace ≈ angle²

    trust, second, third = np.ones(count), second % count, third % count
    for _ in range(ROUNDS):
        witnesses = trust[second] * trust[third]
        in_favour = np.bincount(edge, witnesses * closes, count) + PRIOR_WEIGHT * UNTESTED
        trust = in_favour / (np.bincount(edge, witnesses, count) + PRIOR_WEIGHT)
    return trust
