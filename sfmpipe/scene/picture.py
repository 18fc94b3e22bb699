"""A photo's decoded pixels, perhaps reduced."""

from dataclasses import dataclass

from sfmpipe.arrays import Bools, Bytes, Floats

DETECTION_SIZE, MEASURING_SIZE = 1024, 4096  # px on the longer side, by default


@dataclass(frozen=True)
class Picture:
    pixels: Bytes  # (h, w) grey or (h, w, 3) RGB
    scale: Floats  # the photo's pixels to one of these, along x and y
    visible: Bools | None = None  # (h, w), false where it is transparent or masked; None if nowhere
