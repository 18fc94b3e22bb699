"""Writing a PNG in a process that may have imported pycolmap before Pillow.

pycolmap's wheel exports a zlib of its own. If it is the first to load the system's, the two are mixed, and
whoever then compresses through the system's (Pillow, OpenCV, Python itself) corrupts the heap.
"""

import sys
from pathlib import Path

import pycolmap
from PIL import Image

from sfmpipe.arrays import Bytes
from sfmpipe.io.atomic import cut_short

_END = b"IEND\xaeB`\x82"  # the last chunk of every PNG


def write_png(path: Path, pixels: Bytes) -> None:
    """pycolmap's own writer is always safe, but takes six times as long and holds the GIL."""
    loaded = list(sys.modules)
    if loaded.index("PIL._imaging") < loaded.index("pycolmap._core"):
        Image.fromarray(pixels).save(path, "PNG", compress_level=1)
    elif not pycolmap.Bitmap.from_array(pixels.copy(order="C")).write(path) or not path.read_bytes().endswith(
        _END
    ):
        raise cut_short([path])
