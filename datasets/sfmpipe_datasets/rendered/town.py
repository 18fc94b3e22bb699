"""An endless town of gabled houses on a grid of streets, around a square with a hall and a tower.

Units are metres and z is up. Block (i, j) is centred on (i, j)·BLOCK_PITCH, and (0, 0) is the square.
Each block follows from the seed and its own place alone, so only those near a camera need exist.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import TypeAlias

import cv2
import numpy as np
from numpy.random import Generator

from sfmpipe_datasets.poses import Floats
from sfmpipe_datasets.rendered import surfaces
from sfmpipe_datasets.rendered.faces import Face, Picture
from sfmpipe_datasets.rendered.materials import Size, cast_on_ground, daylight
from sfmpipe_datasets.rendered.renderer import HAZE_END
from sfmpipe_datasets.rendered.surfaces import STOREY, Style

BLOCK_PITCH = 36.0  # three lots and a street of 12 m

_LOT = 8.0
_PAVING_TILE = 6.0  # small enough for one level of detail to suit the whole tile
_EAVES = 0.35  # how far a roof overhangs
_BLOCKS_KEPT = 81  # about twice as many as one camera can see
_UP = np.array([0.0, 0, 1])

Block: TypeAlias = tuple[int, int]
Painter: TypeAlias = Callable[[Generator, Size], Picture]


@dataclass(frozen=True, eq=False)
class House:
    middle: Floats  # (3,), on the ground
    length: float  # along the ridge
    width: float
    height: float  # of the walls
    rise: float  # of the ridge above them
    heading: float  # of the ridge, in radians from the x axis
    seed: int
    spire: bool = False  # a pyramid in place of the ridge

    def sides(self) -> Iterator[tuple[Floats, Floats, float]]:
        """For each wall, a gable end first: its outward normal, its foot left to right, and its distance."""
        for quarter in range(4):
            angle = self.heading + quarter * np.pi / 2
            outward = np.array([np.cos(angle), np.sin(angle), 0])
            span, depth = (self.length, self.width) if quarter % 2 else (self.width, self.length)
            yield outward, np.array([-outward[1], outward[0], 0]) * span, depth / 2

    def outline(self) -> Floats:
        """(n, 3) points whose convex hull is the house."""
        points = []
        for side, (outward, across, reach) in enumerate(self.sides()):
            foot = self.middle + outward * reach
            ridge = self.middle if self.spire or side % 2 else foot
            corner = foot + across / 2
            points += [corner, corner + self.height * _UP, ridge + (self.height + self.rise) * _UP]
        return np.array(points)

    def faces(self) -> Iterator[Face]:
        style = Style.draw(np.random.default_rng(self.seed))
        facade = partial(surfaces.facade, style=style)
        gable = partial(surfaces.blank_wall, style=style)
        roof = partial(surfaces.roof, style=style)
        eaves, rise = self.middle + self.height * _UP, self.rise * _UP
        for side, (outward, across, reach) in enumerate(self.sides()):
            corner = eaves + outward * reach - across / 2
            yield painted_face(corner, across, -self.height * _UP, facade, [self.seed, side, 1])
            seed = [self.seed, side, 2]
            if not self.spire and side % 2 == 0:
                yield painted_face(corner + rise, across, -rise, gable, seed, pointed=True)
                continue
            ridge = across * (1 + 2 * _EAVES / np.linalg.norm(across))
            slope = (outward * reach - rise) * (1 + _EAVES / reach)
            yield painted_face(
                eaves + rise - ridge / 2, ridge, slope, roof, seed, pointed=self.spire, two_sided=True
            )


class Town:
    """With `repeated`, every house outside the square is a copy of one; only the paving tells them apart."""

    def __init__(self, seed: int = 0, *, repeated: bool = False) -> None:
        self._seed, self._repeated = seed, repeated
        self._faces = lru_cache(_BLOCKS_KEPT)(self._build)
        self._shadows = lru_cache(_BLOCKS_KEPT)(self._cast_shadows)

    def faces_near(self, center: Floats) -> list[Face]:
        """Every face that the haze does not hide from this point."""
        home = np.rint(center[:2] / BLOCK_PITCH).astype(int)
        reach = int(np.ceil(HAZE_END / BLOCK_PITCH))
        blocks = home + np.array(list(product(range(-reach, reach + 1), repeat=2)))
        gaps = np.maximum(np.abs(blocks * BLOCK_PITCH - center[:2]) - BLOCK_PITCH / 2, 0)
        return [
            face for i, j in blocks[np.hypot(*gaps.T) < HAZE_END].tolist() for face in self._faces((i, j))
        ]

    def houses(self, block: Block) -> list[House]:
        if block == (0, 0):
            return _square(self._rng(block))
        houses = []
        for lot in product((-1, 0, 1), repeat=2):
            if lot == (0, 0):
                continue
            rng = np.random.default_rng(self._seed) if self._repeated else self._rng(block, lot)
            length, width = _LOT - rng.uniform(0.1, 1.2, 2)
            middle = np.array([*(np.multiply(block, BLOCK_PITCH) + np.multiply(lot, _LOT)), 0])
            height, rise = STOREY * rng.integers(2, 4) + rng.uniform(0.3, 0.9), rng.uniform(2.2, 3.6)
            heading = rng.integers(2) * np.pi / 2
            houses.append(House(middle, length, width, height, rise, heading, int(rng.integers(2**62))))
        return houses

    def _build(self, block: Block) -> list[Face]:
        faces = [face for house in self.houses(block) for face in house.faces()]
        rng = self._rng(block, (0, 0))
        steps = np.arange(-BLOCK_PITCH / 2, BLOCK_PITCH / 2, _PAVING_TILE)
        across, down = np.array([_PAVING_TILE, 0, 0]), np.array([0, -_PAVING_TILE, 0])
        for x, y in product(steps, repeat=2):
            corner = np.array([block[0] * BLOCK_PITCH + x, block[1] * BLOCK_PITCH - y, 0])
            paint = partial(self._pave, block=block, corner=corner)
            faces.append(painted_face(corner, across, down, paint, [int(rng.integers(2**62))]))
        return faces

    def _pave(self, rng: Generator, size: Size, *, block: Block, corner: Floats) -> Picture:
        around = product(range(block[0] - 1, block[0] + 2), range(block[1] - 1, block[1] + 2))
        shadows = (np.concatenate([self._shadows(other) for other in around]) - corner[:2]) * [1, -1]
        touching = ((shadows.max(axis=1) > 0) & (shadows.min(axis=1) < size)).all(axis=1)
        return surfaces.paving(rng, size, list(shadows[touching]))

    def _cast_shadows(self, block: Block) -> Floats:
        return np.array([cast_on_ground(house.outline()) for house in self.houses(block)])

    def _rng(self, *places: tuple[int, ...]) -> Generator:
        return np.random.default_rng([self._seed, *(n % 2**32 + 1 for place in places for n in place)])


def _square(rng: Generator) -> list[House]:
    hall, tower, wing, kiosk, lodge = rng.integers(2**62, size=5).tolist()
    return [
        House(np.array([0.5, 0.5, 0]), 10, 6.5, 6.3, 3.0, 0, hall),
        House(np.array([-4.0, -2.6, 0]), 3.4, 3.4, 9.4, 3.4, 0, tower, spire=True),
        House(np.array([2.6, -3.4, 0]), 5.5, 4.9, 3.5, 2.2, np.pi / 2, wing),
        House(np.array([-3.0, 7.0, 0]), 2.8, 2.8, 3.1, 1.6, 0.5, kiosk, spire=True),
        House(np.array([7.5, 4.8, 0]), 3.6, 2.8, 3.1, 1.4, 2.2, lodge),
    ]


def painted_face(
    origin: Floats, across: Floats, down: Floats, painter: Painter, seed: list[int], **shape: bool
) -> Face:
    """A face that `painter` paints at its true size, in the light that falls on it."""

    def paint() -> Picture:
        size = float(np.linalg.norm(across)), float(np.linalg.norm(down))
        picture = painter(np.random.default_rng(seed), size)
        return cv2.transform(picture, np.diag(daylight(np.cross(down, across))))

    return Face(origin, across, down, paint, **shape)
