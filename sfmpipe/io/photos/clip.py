"""The part of a video that the user asks for, and so many frames of it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

from sfmpipe.arrays import Bytes
from sfmpipe.io.photos.keyframes import sharpness

T = TypeVar("T")


@dataclass(frozen=True)
class Clip:
    start: float = 0.0  # s after the first frame
    end: float | None = None
    frames: int | None = None  # without it, they are chosen by how the picture moves

    def holds(self, time: float) -> bool:
        return self.start <= round(time, 6) <= (math.inf if self.end is None else self.end)


def sharpest_of_each(frames: Iterable[tuple[T, Bytes]], total: int, count: int) -> Iterator[T]:
    """The sharpest frame in each of `count` equal stretches of the `total`, by its small grey copy."""
    for _, stretch in groupby(enumerate(frames), lambda each: min(each[0], total - 1) * count // total):
        yield max((frame for _, frame in stretch), key=lambda frame: sharpness(frame[1]))[0]
