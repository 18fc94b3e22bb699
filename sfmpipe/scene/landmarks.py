"""Points that are marked in the photos, by hand or by printed markers, and the known lengths between them."""

from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.scene.tracks import Tracks


@dataclass(frozen=True)
class ScaleBar:
    name: str
    points: tuple[int, ...]  # its two ends, or the corners of a marker, clockwise
    length: float  # m
    error: float

    @property
    def is_marker(self) -> bool:
        return len(self.points) == 4

    @property
    def ends(self) -> Ints:
        """(n, 2): of each line that has this length."""
        return np.column_stack([self.points, np.roll(self.points, -1)])[: 4 if self.is_marker else 1]


@dataclass(frozen=True)
class Landmarks:
    names: tuple[str, ...]  # of the points that were marked by hand, which come first
    clicks: Tracks  # one for each point; a click's `feature` is its line in the file
    bars: tuple[ScaleBar, ...]

    def __add__(self, markers: "Landmarks") -> "Landmarks":
        bars = (
            replace(each, points=tuple(len(self.clicks) + k for k in each.points)) for each in markers.bars
        )
        return Landmarks(self.names, self.clicks + markers.clicks, (*self.bars, *bars))
