"""Jigsaw puzzles of square pieces: cutting a picture up, and Gallagher's scores for a solution.

A solution is a `grid` that names the piece in each cell, and for each piece the `turns` that `np.rot90`
must give it. Pieces do not tell which way is up, so no score changes when a whole solution is turned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sfmpipe_files.text import DataError

Pixels = NDArray[np.uint8]
Indices = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Puzzle:
    pieces: Pixels  # (n, side, side), with the picture's channels after that
    grid: Indices  # (rows, columns): the true solution
    turns: Indices  # (n,)


@dataclass(frozen=True)
class Score:
    direct: float  # the share of pieces in the right cell and the right way up
    neighbour: float  # the share of true seams at which the same two sides meet
    largest: float  # the share of pieces in the largest part that right seams hold together


def cut_puzzle(picture: Pixels, side: int, seed: int = 0) -> Puzzle:
    """Cut a picture into squares of `side` pixels, shuffle them, and turn each at random."""
    height, width = picture.shape[:2]
    if side < 1 or height % side or width % side or not picture.size:
        raise DataError(f"A picture of {width}×{height} pixels does not divide into squares of {side}.")
    rng = np.random.default_rng(seed)
    grid = rng.permutation(height * width // side**2).reshape(height // side, width // side)
    turns = rng.integers(4, size=grid.size)
    pieces = np.empty((grid.size, side, side, *picture.shape[2:]), picture.dtype)
    for (row, column), piece in np.ndenumerate(grid):
        square = picture[row * side : (row + 1) * side, column * side : (column + 1) * side]
        pieces[piece] = np.rot90(square, -turns[piece])
    return Puzzle(pieces, grid, turns)


def score_solution(puzzle: Puzzle, grid: Indices, turns: Indices) -> Score:
    """Compare a solution with the truth."""
    if grid.ndim != 2 or sorted(grid.flat) != list(range(len(puzzle.pieces))):
        raise DataError(f"A solution must be a grid that holds each of {len(puzzle.pieces)} pieces once.")
    direct, seams, largest = 0, 0, 1
    for k in range(4):
        # Turned by k, the solution shows some pieces the right way up. Only those can count in this round.
        turned = np.rot90(grid, k)
        upright = (turns[turned] + k - puzzle.turns[turned]) % 4 == 0
        home = np.stack(np.divmod(np.argsort(puzzle.grid, axis=None)[turned], puzzle.grid.shape[1]), axis=-1)
        if turned.shape == puzzle.grid.shape:
            direct = max(direct, int((upright & (turned == puzzle.grid)).sum()))
        across = upright[:, :-1] & upright[:, 1:] & (np.diff(home, axis=1) == (0, 1)).all(axis=-1)
        down = upright[:-1] & upright[1:] & (np.diff(home, axis=0) == (1, 0)).all(axis=-1)
        seams += int(across.sum() + down.sum())
        largest = max(largest, _largest_part(across, down))
    true_seams = 2 * grid.size - sum(puzzle.grid.shape)
    return Score(direct / grid.size, seams / true_seams if true_seams else 1.0, largest / grid.size)


def _largest_part(across: NDArray[np.bool_], down: NDArray[np.bool_]) -> int:
    """The most cells that the marked seams connect, found on a map with a pixel for each cell and seam."""
    marks = np.zeros((2 * len(across) - 1, 2 * down.shape[1] - 1), bool)
    marks[::2, ::2], marks[::2, 1::2], marks[1::2, ::2] = True, across, down
    return int(np.bincount(ndimage.label(marks)[0][::2, ::2].ravel()).max())
