"""Rules that each propose a few pairs for a photo, so that matching grows in step with the collection."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.pairs.retrieval import similarities
from sfmpipe.geometry.graphs import adjacency

_FAR_HOPS = (
    3  # beyond this many verified pairs, a similar photo would close a loop rather than thicken a chain
)
_FEW_NEIGHBOURS = 4
_DEEPER = 8  # how many times further a weak photo looks than one that only seeks loops


def distinct_pairs(pairs: Iterable[tuple[int, int]]) -> Ints:
    """Sorted rows (i, j) with i < j."""
    return np.array(sorted({(min(i, j), max(i, j)) for i, j in pairs if i != j}), np.int64).reshape(-1, 2)


def name_neighbours(count: int, reach: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(count) for j in range(i + 1, min(i + reach + 1, count))]


def retrieved_pairs(signatures: Floats, count: int) -> list[tuple[int, int]]:
    return [(photo, other) for photo, row in similarities(signatures) for other in _greatest(row, count)]


def near_in_space(positions: Floats, count: int) -> list[tuple[int, int]]:
    """Each photo with its nearest others; a photo without a position is a row of NaN."""
    known = np.flatnonzero(np.isfinite(positions).all(axis=1)).tolist()
    return [
        (photo, other)
        for photo in known
        for other in _greatest(-np.linalg.norm(positions - positions[photo], axis=1), count + 1)
    ]


def missing_links(signatures: Floats, verified: Ints, tried: Ints, count: int) -> list[tuple[int, int]]:
    """Untried pairs that could close a loop, join two parts of the graph, or hold a weak photo.

    Each photo proposes its `count` most similar photos among those far from it in the graph. One with
    few neighbours looks deeper, and so does every part but the largest, whose members share the effort.
    """
    size = len(signatures)
    graph, attempted = adjacency(verified, size), adjacency(tried, size)
    _, part = connected_components(graph)
    part_sizes, degrees = np.bincount(part), np.diff(graph.indptr)
    pairs = []
    for photo, row in similarities(signatures):
        row[attempted.indices[attempted.indptr[photo] : attempted.indptr[photo + 1]]] = -np.inf
        hops = dijkstra(graph, indices=photo, limit=_FAR_HOPS)
        others = _greatest(np.where(hops > _FAR_HOPS, row, -np.inf), count)
        if degrees[photo] < _FEW_NEIGHBOURS:
            others += _greatest(row, _DEEPER * count)
        if part[photo] != part_sizes.argmax():
            share = max(2 * count, 2 * _DEEPER * count // part_sizes[part[photo]])
            others += _greatest(np.where(part != part[photo], row, -np.inf), share)
        pairs += [(photo, other) for other in others]
    return pairs


def _greatest(scores: Floats, count: int) -> list[int]:
    best = np.argsort(-scores, kind="stable")[:count]
    return best[np.isfinite(scores[best])].tolist()
