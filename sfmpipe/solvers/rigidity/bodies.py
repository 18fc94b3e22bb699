"""Cover a graph with bodies: subgraphs that are parallel rigid for a reason that needs no algebra.

An edge is a body. So is a cycle of four edges in three or more dimensions, where it is not flat. A node with
two edges into a body lies where two lines cross, and joins it. On a view graph these rules leave one large
body and a fringe of small ones.
"""

from itertools import pairwise

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.geometry.graphs import adjacency


def cover_with_bodies(edges: Ints, size: int, dim: int) -> list[set[int]]:
    """The nodes of each body. Every edge lies within a body, which need not be a maximal rigid one."""
    matrix = adjacency(edges, size)
    neighbours = matrix.indices.tolist()
    # A body takes its edges out of this table, so no later one walks them again.
    uncovered = [set(neighbours[start:stop]) for start, stop in pairwise(matrix.indptr.tolist())]

    bodies = []
    for node in np.argsort(-np.diff(matrix.indptr), kind="stable").tolist():
        while uncovered[node]:
            other = max(uncovered[node], key=lambda neighbour: len(uncovered[neighbour]))
            body = _grown(_seed(node, other, uncovered, dim), uncovered)
            for member in body:
                uncovered[member] = uncovered[member] - body  # unlike -=, costs only the member's degree
            bodies.append(body)
    return bodies


def _seed(a: int, b: int, neighbours: list[set[int]], dim: int) -> set[int]:
    """A rigid four-cycle through the edge (a, b) if there is one, else the edge. Bipartite parts need it."""
    if dim >= 3:
        for c in neighbours[b] - {a}:
            if closing := (neighbours[c] & neighbours[a]) - {b}:
                return {a, b, c, min(closing)}
    return {a, b}


def _grown(seed: set[int], neighbours: list[set[int]]) -> set[int]:
    """The seed and every node that can be added by two edges to the nodes before it."""
    body, unvisited = set(seed), list(seed)
    reached: set[int] = set()
    while unvisited:
        outside = neighbours[unvisited.pop()] - body
        reached_twice = outside & reached
        reached |= outside
        body |= reached_twice
        unvisited.extend(reached_twice)
    return body
