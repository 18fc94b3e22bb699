"""What the puzzle solvers ask of their arguments."""

import operator

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Bytes, Ints
from sfmpipe.errors import InputError

MAX_PIECES = 2000  # every side is compared with every other, so memory grows with the square


def checked_pieces(pieces: ArrayLike) -> Bytes:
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


def checked_shape(shape: tuple[int, int], count: int) -> tuple[int, int]:
    try:
        rows, columns = map(operator.index, shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"shape must be two whole numbers, rows and columns, not {shape!r}") from error
    if min(rows, columns) < 2:
        raise InputError(f"a puzzle needs at least two rows and two columns, not {rows} and {columns}")
    if rows * columns != count:
        raise InputError(f"{rows} rows of {columns} need {rows * columns:,} pieces, but there are {count:,}")
    return rows, columns


def checked_grid(grid: ArrayLike, count: int) -> Ints:
    try:
        cells = np.asarray(grid)
    except ValueError as error:
        raise InputError("the rows of grid must all have the same length") from error
    if cells.ndim != 2 or cells.dtype.kind not in "iu":
        raise InputError(f"grid must be rows of whole numbers, not {cells.dtype} of shape {cells.shape}")
    checked_shape((cells.shape[0], cells.shape[1]), count)
    if len(missing := np.setdiff1d(np.arange(count), cells)):
        raise InputError(f"grid must hold each piece once, but it lacks piece {missing[0]}")
    return cells.astype(np.int64)
