"""The whole solvers. Algorithm 7 orients, places, and updates the connection graph in turn."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Bytes, Ints
from sfmpipe.errors import InputError
from sfmpipe.research.jigsaw.checks import checked_grid, checked_pieces, checked_shape
from sfmpipe.research.jigsaw.connection import ConnectionGraph, connection_graph
from sfmpipe.research.jigsaw.diffusion import penalise_distant
from sfmpipe.research.jigsaw.known_places import best_common_turn, grid_graph, turn_to_fit
from sfmpipe.research.jigsaw.metric import seam_costs
from sfmpipe.research.jigsaw.orientation import orient
from sfmpipe.research.jigsaw.placement import misfit, place
from sfmpipe.research.jigsaw.update import updated_graph


@dataclass(frozen=True)
class Solution:
    grid: Ints  # (rows, columns): the piece in each cell
    turns: Ints  # (n,): piece i lies there as np.rot90(pieces[i], turns[i])

    def picture(self, pieces: Bytes) -> Bytes:
        """The pieces, put together."""
        return np.vstack([np.hstack([np.rot90(pieces[i], self.turns[i]) for i in row]) for row in self.grid])

    def turned(self, turns: int) -> "Solution":
        """The same solution, with its picture turned as `np.rot90` would."""
        return Solution(np.rot90(self.grid, turns), (self.turns + turns) % 4)


def solve_puzzle(
    pieces: ArrayLike, shape: tuple[int, int], *, updates: int = 5, diffusion: bool = False
) -> Solution:
    """Put 8-bit pieces, (n, s, s) or (n, s, s, channels), together in `shape` rows and columns.

    Nothing tells which way is up: the picture may come out upside down, or on its side if it is square.
    Pieces that look alike along their sides, as in a blank sky, fill their cells in any order.
    `diffusion` makes seams dearer between pieces that the connection graph puts far apart.
    """
    pixels = checked_pieces(pieces)
    shape = checked_shape(shape, len(pixels))
    if not isinstance(updates, int | np.integer) or updates < 0:
        raise InputError(f"updates must be a whole number from 0, not {updates!r}")
    costs = seam_costs(pixels.astype(np.float64))
    # True seams along an edge in the picture cost a great deal. As roots, a few cannot outweigh all the rest.
    distances = np.sqrt(costs)

    def placed(graph: ConnectionGraph, turns: Ints) -> Solution:
        metric = np.sqrt(penalise_distant(costs, graph)) if diffusion else distances
        return Solution(place(metric, turns, shape), turns)

    graph = connection_graph(costs)
    tried = [placed(graph, orient(graph))]
    for _ in range(updates):
        graph = updated_graph(costs, tried[-1].turns, tried[-1].grid)
        turns = orient(graph)
        if any(np.ptp((turns - earlier.turns) % 4) == 0 for earlier in tried):
            break
        tried.append(placed(graph, turns))
    best = min(tried, key=lambda each: misfit(distances, each.turns, each.grid))
    return best if best.grid.shape == shape else best.turned(1)


def orient_pieces(pieces: ArrayLike, grid: ArrayLike, *, refine: bool = True) -> Solution:
    """Turn pieces whose cells are known, as `grid` (rows, columns) names them: a type 3 puzzle.

    The thesis ends with the eigenvectors. `refine` then turns single pieces for as long as the seams gain.
    """
    pixels = checked_pieces(pieces)
    cells = checked_grid(grid, len(pixels))
    costs = seam_costs(pixels.astype(np.float64))
    distances = np.sqrt(costs)
    turns = best_common_turn(distances, orient(grid_graph(costs, cells)), cells)
    return Solution(cells, turn_to_fit(distances, turns, cells) if refine else turns)
