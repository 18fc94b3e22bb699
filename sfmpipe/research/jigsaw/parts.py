"""Joining upright pieces into rigid parts, the surest seams first, as in Gallagher's constrained tree."""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.research.jigsaw.matches import best_matches, corner_loops
from sfmpipe.research.jigsaw.sides import EMPTY, STEPS

ROUNDS = 6  # of choosing best matches again, among the sides that are still open

Cell = tuple[int, int]


def largest_part(costs: Floats, turns: Ints) -> Ints:
    """The largest part that mutual best matches make, as a grid with EMPTY cells. It knows no frame."""
    directions = (np.arange(len(costs)) + np.repeat(turns, 4)) % 4
    allowed = np.where((directions[:, None] + 2) % 4 == directions, costs, np.inf)
    parts = _Parts(len(turns))
    for _ in range(ROUNDS):
        sides = np.flatnonzero(parts.open_directions()[np.arange(len(costs)) // 4, directions])
        matches = best_matches(allowed[np.ix_(sides, sides)])
        pairs, doubt = sides[matches.pairs[matches.mutual]], matches.doubt[matches.mutual]
        loops = np.bincount(corner_loops(pairs).ravel(), minlength=len(pairs))
        for a, b in pairs[np.lexsort((doubt, -loops))].tolist():
            parts.join(a // 4, b // 4, STEPS[directions[a]])
            allowed[a, b] = allowed[b, a] = np.inf
    return parts.largest()


class _Parts:
    """Disjoint sets of pieces, each laid out on a plane of its own."""

    def __init__(self, count: int) -> None:
        self.cells: list[Cell] = [(0, 0)] * count
        self.part_of: list[dict[Cell, int]] = [{(0, 0): piece} for piece in range(count)]

    def join(self, i: int, j: int, step: Cell) -> None:
        """Lay piece j one step from piece i, with all its part, unless two pieces would then overlap."""
        fixed, moving = self.part_of[i], self.part_of[j]
        if fixed is moving:
            return
        if len(moving) > len(fixed):
            return self.join(j, i, (-step[0], -step[1]))
        down, right = (self.cells[i][axis] + step[axis] - self.cells[j][axis] for axis in (0, 1))
        moved = {(row + down, column + right): piece for (row, column), piece in moving.items()}
        if fixed.keys().isdisjoint(moved):
            fixed.update(moved)
            for cell, piece in moved.items():
                self.cells[piece], self.part_of[piece] = cell, fixed

    def open_directions(self) -> Bools:
        """(n, 4): where each piece has no neighbour yet."""
        return np.array(
            [
                [(row + down, column + right) not in part for down, right in STEPS]
                for (row, column), part in zip(self.cells, self.part_of, strict=True)
            ]
        )

    def largest(self) -> Ints:
        part = max(self.part_of, key=len)
        cells = np.array(list(part))
        cells -= cells.min(axis=0)
        grid = np.full(cells.max(axis=0) + 1, EMPTY)
        grid[tuple(cells.T)] = list(part.values())
        return grid
