"""Vector diffusion distances (§3.5.1): which pieces lie far apart, by a random walk on the connection graph.

A walk carries a heading along, turning it at each edge. Let A[i, j] be the mean heading, as a complex number,
with which walks from i end at j, times their chance, over the degree of j. The squared distance (3.23) is

    |A[i, i]|² + |A[j, j]|² − 2 |A[i, j]|²,

up to a factor. It is small where many short paths join two pieces and agree about their turns.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.research.jigsaw.connection import ConnectionGraph

STEPS_PER_PIECE = 0.5  # the thesis leaves the time open; a walk this long strays about half a picture's width
FAR_SHARE = 0.1  # of the pieces, seen from each
PENALTY = 2.0  # the thesis's α


def diffusion_distances(graph: ConnectionGraph) -> Floats:
    """(n, n), squared. The walk rests at half of its steps.

    On a grid, one that always moves never reaches a neighbour in an even number of steps, and so would find
    the neighbours as far away as anything.
    """
    degrees = np.bincount(graph.edges.ravel(), np.repeat(graph.weights, 2))
    one_way = np.zeros((len(degrees), len(degrees)), complex)
    np.add.at(one_way, tuple(graph.edges.T), graph.weights * 1j**graph.turns)
    scale = 1 / np.sqrt(np.outer(degrees, degrees))
    values, vectors = np.linalg.eigh(scale * (one_way + one_way.conj().T))
    remaining = ((1 + values) / 2) ** round(STEPS_PER_PIECE * len(degrees))
    affinity = np.abs(scale * ((vectors * remaining) @ vectors.conj().T)) ** 2
    return affinity.diagonal()[:, None] + affinity.diagonal() - 2 * affinity


def penalise_distant(costs: Floats, graph: ConnectionGraph) -> Floats:
    """The seams' costs, raised between two pieces where either is among the farthest from the other."""
    distances = diffusion_distances(graph)
    far = distances > np.quantile(distances, 1 - FAR_SHARE, axis=1, keepdims=True)
    return np.where((far | far.T).repeat(4, axis=0).repeat(4, axis=1), PENALTY * costs, costs)
