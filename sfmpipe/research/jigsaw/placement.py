"""Placing pieces whose turns are known: frame the largest part, fill its holes, and trade pieces.

The thesis leaves this step to any solver of such puzzles. Nothing here turns a piece.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linear_sum_assignment

from sfmpipe.arrays import Floats, Ints
from sfmpipe.research.jigsaw.parts import largest_part
from sfmpipe.research.jigsaw.sides import (
    EMPTY,
    RIGHT,
    chessboard,
    costs_in_cells,
    neighbours,
    seams,
    side_facing,
)


def place(costs: Floats, turns: Ints, shape: tuple[int, int]) -> Ints:
    """A full grid of that shape or its transpose, since the turns may have laid the picture on its side."""
    part = largest_part(costs, turns)
    frames = sorted({shape, (shape[1], shape[0])})
    grids = [_trade(costs, turns, _fill(costs, turns, _crop(part, frame), frame)) for frame in frames]
    return min(grids, key=lambda grid: misfit(costs, turns, grid))


def misfit(costs: Floats, turns: Ints, grid: Ints) -> float:
    """The summed cost of a full grid's seams (3.29)."""
    return float(costs[tuple(seams(grid, turns).T)].sum(dtype=np.float64))


def _crop(part: Ints, shape: tuple[int, int]) -> Ints:
    """The window of at most that shape which holds the most pieces."""
    windows = sliding_window_view(part, (min(shape[0], part.shape[0]), min(shape[1], part.shape[1])))
    held = (windows != EMPTY).sum(axis=(2, 3))
    return windows[np.unravel_index(held.argmax(), held.shape)]


def _fill(costs: Floats, turns: Ints, part: Ints, shape: tuple[int, int]) -> Ints:
    """Add the loose pieces one by one: of the holes with most neighbours, the best fitting one first."""
    grid = _within_reach(np.pad(part, [(each, each) for each in shape], constant_values=EMPTY), shape)
    loose = np.setdiff1d(np.arange(len(turns)), grid)
    while len(loose):
        around = neighbours(grid)
        known = (around != EMPTY).sum(axis=-1) * (grid == EMPTY)
        holes = np.nonzero(known == known.max())
        fits = costs_in_cells(costs, around[holes], turns, side_facing(RIGHT, loose, turns))
        hole, piece = np.unravel_index(fits.argmin(), fits.shape)
        grid[holes[0][hole], holes[1][hole]] = loose[piece]
        grid, loose = _within_reach(grid, shape), np.delete(loose, piece)
    return grid


def _within_reach(grid: Ints, shape: tuple[int, int]) -> Ints:
    """The cells that a frame around the pieces could still cover. It slides until they span it."""
    rows, columns = np.nonzero(grid != EMPTY)
    height, width = shape
    return grid[
        rows.max() + 1 - height : rows.min() + height, columns.max() + 1 - width : columns.min() + width
    ]


def _trade(costs: Floats, turns: Ints, grid: Ints) -> Ints:
    """One assignment finds the best order of the pieces on black cells, and the next of those on white."""
    while True:
        traded = grid.copy()
        for cells in chessboard(grid):
            pieces = traded[cells]
            fits = costs_in_cells(costs, neighbours(traded)[cells], turns, side_facing(RIGHT, pieces, turns))
            traded[cells] = pieces[linear_sum_assignment(fits)[1]]
        if misfit(costs, turns, traded) >= misfit(costs, turns, grid):
            return grid
        grid = traded
