"""The pieces' turns, from the lowest two eigenvectors of the connection Laplacian (Algorithm 4)."""

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.research.jigsaw.connection import ConnectionGraph
from sfmpipe.solvers.eigenvectors import synchronize

QUARTER_TURNS = np.array([np.linalg.matrix_power([[0.0, -1.0], [1.0, 0.0]], k) for k in range(4)])


def orient(graph: ConnectionGraph) -> Ints:
    """The turns that bring all pieces of a connected graph the same way up, whichever way that is."""
    frames = synchronize(graph.edges, QUARTER_TURNS[graph.turns], graph.weights)
    cosines, sines = (frames @ frames[0].T)[:, :, 0].T
    headings = cosines + 1j * sines
    # The eigenvectors leave a common angle free. Fourth powers forget the turns, and keep that angle.
    common = np.angle(np.sum(headings**4)) / 4
    return np.rint((np.angle(headings) - common) / (np.pi / 2)).astype(np.int64) % 4
