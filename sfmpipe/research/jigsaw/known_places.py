"""Type 3 puzzles (§3.4.2), whose pieces lie in their cells but are turned."""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.research.jigsaw.connection import ConnectionGraph
from sfmpipe.research.jigsaw.placement import misfit
from sfmpipe.research.jigsaw.sides import RIGHT, chessboard, costs_in_cells, neighbours, seams

TIED = 0.5  # the weight between neighbours that fit equally well in several ways; a sole best way weighs 1


def grid_graph(costs: Floats, grid: Ints) -> ConnectionGraph:
    """An edge between neighbours for the cheapest of their 16 seams.

    Seams that tie share the weight, which comes to one edge with the mean of their rotations.
    """
    beside = seams(grid, np.zeros(grid.size, np.int64)) // 4
    ways = 4 * beside[:, None] + np.array(list(np.ndindex(4, 4)))  # (m, 16, 2) sides
    fits = costs[ways[..., 0], ways[..., 1]]
    cheapest = fits == fits.min(axis=1, keepdims=True)
    counts = cheapest.sum(axis=1)
    return ConnectionGraph.of_seams(
        ways[cheapest], np.repeat(np.where(counts == 1, 1, TIED / counts), counts)
    )


def best_common_turn(costs: Floats, turns: Ints, grid: Ints) -> Ints:
    """The graph knows only how the turns differ. Since the cells stay put, just one common turn fits."""
    return min(((turns + k) % 4 for k in range(4)), key=lambda each: misfit(costs, each, grid))


def turn_to_fit(costs: Floats, turns: Ints, grid: Ints) -> Ints:
    """Beyond the thesis: give each piece the turn that suits its neighbours, until nothing is gained."""
    around = neighbours(grid)
    while True:
        turned = turns.copy()
        for cells in chessboard(grid):
            pieces = grid[cells]
            fits = [
                costs_in_cells(costs, around[cells], turned, 4 * pieces + (RIGHT - k) % 4).diagonal()
                for k in range(4)
            ]
            turned[pieces] = np.argmin(fits, axis=0)
        if misfit(costs, turned, grid) >= misfit(costs, turns, grid):
            return turns
        turns = turned
