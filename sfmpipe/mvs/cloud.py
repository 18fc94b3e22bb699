"""Coloured points with normals."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sfmpipe.arrays import Bools, Bytes, Floats, Ints


class Cloud(NamedTuple):
    points: Floats  # (n, 3)
    normals: Floats  # (n, 3), of unit length, towards the cameras
    colours: Bytes  # (n, 3)

    def select(self, rows: Bools | Ints) -> "Cloud":
        return Cloud(self.points[rows], self.normals[rows], self.colours[rows])


def sampled(parts: Iterable[Cloud], share: float, seed: int = 0) -> Cloud:
    """The parts as one cloud, with each point kept at a chance of `share`."""
    rng = np.random.default_rng(seed)
    kept = [part.select(rng.random(len(part.points)) < share) for part in parts]
    return Cloud(*map(np.concatenate, zip(*kept, strict=True)))
