"""How sides are numbered, and which of them meet in a grid.

Side 4 i + s belongs to piece i, and faces right, up, left or down for s = 0, 1, 2, 3. A turn is a quarter
turn anticlockwise, as `np.rot90` makes it, so after t turns side s faces direction s + t. A grid names the
piece in each cell.
"""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints

RIGHT, UP, LEFT, DOWN = range(4)
STEPS = ((0, 1), (-1, 0), (0, -1), (1, 0))  # in rows and columns, for each direction
EMPTY = -1  # a cell without a piece


def sides_of(pieces: Ints) -> Ints:
    """All four sides of each piece, in one row."""
    return (4 * pieces[:, None] + np.arange(4)).ravel()


def side_facing(direction: int | Ints, pieces: Ints, turns: Ints) -> Ints:
    """The side that each of `pieces` shows in a direction. `turns` covers all pieces."""
    return 4 * pieces + (direction - turns[pieces]) % 4


def neighbours(grid: Ints) -> Ints:
    """(rows, columns, 4): the piece next to each cell in each direction; EMPTY beyond the frame."""
    padded = np.pad(grid, 1, constant_values=EMPTY)
    return np.stack([np.roll(padded, (-down, -right), (0, 1))[1:-1, 1:-1] for down, right in STEPS], axis=-1)


def chessboard(grid: Ints) -> tuple[Bools, Bools]:
    """The black cells and the white. Cells of one colour share no seam, so all can change at once."""
    black = np.indices(grid.shape).sum(axis=0) % 2 == 0
    return black, ~black


def seams(grid: Ints, turns: Ints) -> Ints:
    """(m, 2): the pairs of sides that meet in a full grid."""
    across = side_facing(RIGHT, grid[:, :-1], turns), side_facing(LEFT, grid[:, 1:], turns)
    down = side_facing(DOWN, grid[:-1], turns), side_facing(UP, grid[1:], turns)
    return np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in (across, down)])


def costs_in_cells(costs: Floats, around: Ints, turns: Ints, candidates: Ints) -> Floats:
    """(cells, candidates): the summed cost of the seams that each candidate would make in each cell.

    `around` holds the cells' neighbours, (cells, 4). A candidate is named by the side that it shows to the
    right, which gives both the piece and its turn.
    """
    total = np.zeros((len(around), len(candidates)), costs.dtype)
    for direction, beside in enumerate(around.T):
        present = beside != EMPTY
        theirs = side_facing(direction + 2, beside[present], turns)
        total[present] += costs[np.ix_(theirs, next_side(candidates, direction))]
    return total


def next_side(sides: Ints, steps: int | Ints = 1) -> Ints:
    """The side of the same piece that lies so many steps further anticlockwise."""
    return sides - sides % 4 + (sides + steps) % 4
