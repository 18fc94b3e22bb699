"""The whole solver (Algorithm 7): orient, place, and update the connection graph in turn."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Bytes, Ints
from sfmpipe.errors import InputError
from sfmpipe.research.jigsaw.connection import connection_graph
from sfmpipe.research.jigsaw.metric import seam_costs
from sfmpipe.research.jigsaw.orientation import orient
from sfmpipe.research.jigsaw.placement import misfit, place
from sfmpipe.research.jigsaw.update import updated_graph

MAX_PIECES = 2000  # every side is compared with every other, so memory grows with the square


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


def solve_puzzle(pieces: ArrayLike, shape: tuple[int, int], *, updates: int = 5) -> Solution:
    """Put 8-bit pieces, (n, s, s) or (n, s, s, channels), together in `shape` rows and columns.

    Nothing tells which way is up: the picture may come out upside down, or on its side if it is square.
    Pieces that look alike along their sides, as in a blank sky, fill their cells in any order.
    """
    pixels = _checked_pieces(pieces)
    shape = _checked_shape(shape, len(pixels))
    if not isinstance(updates, int | np.integer) or updates < 0:
        raise InputError(f"updates must be a whole number from 0, not {updates!r}")
    costs = seam_costs(pixels.astype(np.float64))
    # True seams along an edge in the picture cost a great deal. As roots, a few cannot outweigh all the rest.
    distances = np.sqrt(costs)

    turns = orient(connection_graph(costs))
    tried = [Solution(place(distances, turns, shape), turns)]
    for _ in range(updates):
        turns = orient(updated_graph(costs, turns, tried[-1].grid))
        if any(np.ptp((turns - earlier.turns) % 4) == 0 for earlier in tried):
            break
        tried.append(Solution(place(distances, turns, shape), turns))
    best = min(tried, key=lambda each: misfit(distances, each.turns, each.grid))
    return best if best.grid.shape == shape else best.turned(1)


def _checked_pieces(pieces: ArrayLike) -> Bytes:
    """The pieces with an axis of channels, even if they are grey."""
    try:
        pixels = np.asarray(pieces)
    except ValueError as error:
        raise InputError("pieces must all have the same size") from error
    if pixels.ndim == 3:
        pixels = pixels[..., None]
    if pixels.ndim != 4 or not 1 <= pixels.shape[3] <= 4:
        raise InputError(f"pieces must have shape (n, s, s) or (n, s, s, 1 to 4), not {np.shape(pieces)}")
    count, height, width, _ = pixels.shape
    if height != width or width < 2:
        raise InputError(f"pieces must be squares of at least 2×2 pixels, not {width}×{height}")
    if pixels.dtype != np.uint8:
        raise InputError(f"pieces must hold uint8, not {pixels.dtype}; scale them to 0–255 and convert them")
    if count > MAX_PIECES:
        raise InputError(f"a puzzle may have at most {MAX_PIECES:,} pieces, not {count:,}")
    return pixels


def _checked_shape(shape: tuple[int, int], count: int) -> tuple[int, int]:
    try:
        rows, columns = map(operator.index, shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"shape must be two whole numbers, rows and columns, not {shape!r}") from error
    if min(rows, columns) < 2:
        raise InputError(f"a puzzle needs at least two rows and two columns, not {rows} and {columns}")
    if rows * columns != count:
        raise InputError(f"{rows} rows of {columns} need {rows * columns:,} pieces, but there are {count:,}")
    return rows, columns
