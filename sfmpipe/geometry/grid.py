"""A coarse grid over a photo, by which to judge whether things are spread across it."""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.kernels import inlined

GRID = 8  # cells along each side


def grid_cells(xy: Floats | Ints, size: Floats | tuple[int, ...], grid: int = GRID) -> Ints:
    """Which of grid × grid cells each position is in, within a frame of `size` (width, height)."""
    column, row = np.clip((xy * grid / size).astype(np.int64), 0, grid - 1).T
    return row * grid + column


@inlined
def cell_of(x: float, y: float, width: float, height: float, grid: int) -> int:
    """`grid_cells` for one position, in a kernel."""
    column, row = int(x * grid / width), int(y * grid / height)
    return min(max(row, 0), grid - 1) * grid + min(max(column, 0), grid - 1)
