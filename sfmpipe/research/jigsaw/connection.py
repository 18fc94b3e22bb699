"""The connection graph (Algorithm 5): which pieces seem to be neighbours, and how their turns differ."""

from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.graphs import adjacency, connected_components
from sfmpipe.research.jigsaw.matches import best_matches, corner_loops
from sfmpipe.research.jigsaw.sides import sides_of

# The weights are those of §3.4.3.
ONE_WAY = 0.01  # a match that only one of its sides chose; a mutual one weighs 1
BRIDGE = 0.005  # an edge whose only merit is that it connects the graph
NO_DETOUR = 0.2  # a factor, for an edge whose Jaccard index is zero
NO_LOOP = 2 / 3  # a factor, for an edge in no loop of four


@dataclass(frozen=True)
class ConnectionGraph:
    edges: Ints  # (m, 2) pieces i and j; a pair may repeat
    turns: Ints  # (m,): the turns that j needs, less those that i needs, modulo 4
    weights: Floats

    @classmethod
    def of_seams(cls, pairs: Ints, weights: Floats) -> "ConnectionGraph":
        """An edge for each pair of sides. Once their pieces are turned, the two face opposite ways."""
        return cls(pairs // 4, (pairs[:, 0] - pairs[:, 1] + 2) % 4, weights)

    def __or__(self, other: "ConnectionGraph") -> "ConnectionGraph":
        return ConnectionGraph(
            np.concatenate([self.edges, other.edges]),
            np.concatenate([self.turns, other.turns]),
            np.concatenate([self.weights, other.weights]),
        )


def connection_graph(costs: Floats) -> ConnectionGraph:
    """A connected graph of best matches, which weigh more the better other matches bear them out."""
    matches = best_matches(costs)
    loops = corner_loops(matches.pairs)
    weights = np.where(matches.mutual, 1, ONE_WAY) * NO_LOOP
    weights[~_has_detour(matches.pairs // 4, len(costs) // 4)] *= NO_DETOUR
    weights[loops] = 1
    graph = ConnectionGraph.of_seams(matches.pairs, weights)
    return connect(graph | _diagonals(graph, loops), costs)


def connect(graph: ConnectionGraph, costs: Floats) -> ConnectionGraph:
    """Tie each component to the largest, as that grows, by the cheapest seam between them (3.18)."""
    size = len(costs) // 4
    components = connected_components(graph.edges, size)
    component_of = {piece: component for component in components for piece in component.tolist()}
    outside = np.ones(4 * size, bool)
    cheapest, partner = np.full(4 * size, np.inf), np.zeros(4 * size, np.int64)
    bridges, joining = [], components[0]
    for _ in components[1:]:
        sides = sides_of(joining)
        outside[sides] = False
        offers = costs[sides].min(axis=0)
        partner = np.where(offers < cheapest, sides[costs[sides].argmin(axis=0)], partner)
        cheapest = np.minimum(offers, cheapest)
        side = int(np.where(outside, cheapest, np.inf).argmin())
        bridges.append((partner[side], side))
        joining = component_of[side // 4]
    pairs = np.array(bridges, np.int64).reshape(-1, 2)
    return graph | ConnectionGraph.of_seams(pairs, np.full(len(pairs), BRIDGE))


def _has_detour(edges: Ints, size: int) -> Bools:
    """Whether, without the edge, some piece lies within two steps of both its ends (3.17)."""
    matrix = adjacency(edges, size)
    beside = [set(row.tolist()) for row in np.split(matrix.indices, matrix.indptr[1:-1])]

    def within_two_steps(piece: int, other_end: int) -> set[int]:
        first = beside[piece] - {other_end}
        return first.union(*(beside[each] for each in first)) - {piece}

    return np.array([bool(within_two_steps(i, j) & within_two_steps(j, i)) for i, j in edges.tolist()], bool)


def _diagonals(graph: ConnectionGraph, loops: Ints) -> ConnectionGraph:
    """An edge of full weight along both diagonals of each loop (3.21)."""
    rows = []
    for first, second in np.concatenate([loops[:, :2], loops[:, 1:3]]):
        (a, b), (c, d) = graph.edges[[first, second]]
        there, on = graph.turns[[first, second]]
        if a in (c, d):  # point the two edges along the path a, b, d
            a, b, there = b, a, -there
        if d == b:
            d, on = c, -on
        rows.append((a, d, (there + on) % 4))
    table = np.array(rows, np.int64).reshape(-1, 3)
    return ConnectionGraph(table[:, :2], table[:, 2], np.ones(len(table)))
