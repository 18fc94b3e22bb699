"""A photo's decoded pixels, perhaps reduced."""

from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Bools, Bytes, Floats

DETECTION_SIZE, MEASURING_SIZE = 1024, 4096  # px on the longer side, by default


@dataclass(frozen=True)
class Picture:
    pixels: Bytes  # (h, w) grey or (h, w, 3) RGB
    scale: Floats  # the photo's pixels to one of these, along x and y
    visible: Bools | None = None  # (h, w), false where it is transparent or masked; None if nowhere
    opacity: Bytes | None = None  # (h, w), of a transparent photo that was read to be looked at

    @property
    def with_alpha(self) -> Bytes:
        """(h, w, 4) RGBA."""
        shown = np.ones(self.pixels.shape[:2], bool) if self.visible is None else self.visible
        return np.dstack([self.pixels, shown * np.uint8(255) if self.opacity is None else self.opacity])
