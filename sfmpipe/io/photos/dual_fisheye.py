"""A 360° camera's unstitched pictures: the circles of its two lenses, side by side on black."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from sfmpipe.io.photos.decoding import read_picture

LENSES = ("left", "right")
_LOOKED_AT = 256  # px across
_BLACK = 0.25  # of the brightness within the circles; flare lightens the corners a little


def is_dual_fisheye(file: Path) -> bool:
    """For a picture twice as wide as high."""
    grey = read_picture(file, _LOOKED_AT, colour=False).pixels
    rows, columns = (np.indices(grey.shape) + 0.5) / len(grey)
    radius = 2 * np.hypot(rows - 0.5, columns % 1 - 0.5)
    rim = (radius > 0.7) & (radius < 0.9)
    lit = min(np.median(grey[rim & (columns // 1 == side)]) for side in (0, 1))
    return bool(np.quantile(grey[radius > 1.1], 0.95) < _BLACK * lit)


def halves(file: Path, width: int) -> list[bytes]:
    """As JPEG files."""
    pixels, files = read_picture(file, width, colour=True).pixels, [io.BytesIO() for _ in LENSES]
    for half, each in zip((pixels[:, : width // 2], pixels[:, -(width // 2) :]), files, strict=True):
        Image.fromarray(half).save(each, "JPEG", quality=95)
    return [each.getvalue() for each in files]
