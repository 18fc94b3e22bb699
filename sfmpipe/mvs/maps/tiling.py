"""A map's three grids: its pixels, cells that each hold a height, and the coarse cells of an overview."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Self, TypeAlias

import cv2
import numpy as np

from sfmpipe.arrays import Floats

Tile: TypeAlias = tuple[int, int]  # its column and row

TILE = 1024  # px
_LARGEST_CELL, _LEAST_COARSE = 16, 2  # px, and cells
_COARSE_A_PHOTO = 64  # along its longer side
_MOST_COARSE = 4_000_000


@dataclass(frozen=True)
class Tiling:
    width: int
    height: int
    cell: int  # px; a power of two, as is the next
    coarse: int

    @classmethod
    def of(cls, width: int, height: int, point_spacing: float, photo_side: float) -> Self:
        cell = int(np.clip(2 ** np.round(np.log2(point_spacing)), 1, _LARGEST_CELL))
        least = max(photo_side / _COARSE_A_PHOTO, np.sqrt(width * height / _MOST_COARSE))
        return cls(
            width, height, cell, int(np.clip(2 ** np.ceil(np.log2(least)), _LEAST_COARSE * cell, TILE))
        )

    @property
    def side(self) -> int:
        """Of a tile, in cells."""
        return TILE // self.cell

    @property
    def tiles_across(self) -> tuple[int, int]:
        return -(-self.width // TILE), -(-self.height // TILE)

    @property
    def coarse_shape(self) -> tuple[int, int]:
        columns, rows = self.tiles_across
        return rows * TILE // self.coarse, columns * TILE // self.coarse

    def coarse_window(self, tile: Tile) -> tuple[slice, slice]:
        side = TILE // self.coarse
        return np.s_[tile[1] * side : (tile[1] + 1) * side, tile[0] * side : (tile[0] + 1) * side]

    def with_margin(self, load: Callable[[Tile], Floats | None], tile: Tile, margin: int) -> Floats:
        """The tile's cells and up to a tile's width of those around it. NaN where there is no tile."""
        whole, side = np.full((3 * self.side,) * 2, np.nan, np.float32), self.side
        for x, y in product(range(3), repeat=2):
            if (cells := load((tile[0] + x - 1, tile[1] + y - 1))) is not None:
                whole[y * side : (y + 1) * side, x * side : (x + 1) * side] = cells
        return whole[side - margin : 2 * side + margin, side - margin : 2 * side + margin].copy()

    def from_coarse(self, coarse: Floats, tile: Tile, step: int, margin: int = 0) -> Floats:
        """The overview, interpolated at every `step` px of a tile and of `margin` px around it."""
        steps = np.arange(step / 2 - margin, TILE + margin, step)
        x, y = np.meshgrid(*(np.float32((TILE * each + steps) / self.coarse - 0.5) for each in tile))
        return np.asarray(cv2.remap(coarse, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))

    def in_pixels(self, cells: np.ndarray) -> np.ndarray:
        """Cells interpolated at each pixel, but for the outermost, which only serve that."""
        pixels = cv2.resize(cells, None, fx=self.cell, fy=self.cell, interpolation=cv2.INTER_LINEAR)
        return np.asarray(pixels[self.cell : -self.cell, self.cell : -self.cell])
