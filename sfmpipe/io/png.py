"""Writing a PNG in a process that may have imported pycolmap before Pillow.

pycolmap's wheel exports a zlib of its own. If it is the first to load the system's, the two are mixed, and
whoever then compresses through the system's (Pillow, OpenCV, Python itself) corrupts the heap.
"""

import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pycolmap
from PIL import Image

from sfmpipe.arrays import Bytes
from sfmpipe.io.atomic import cut_short

_BLOCK = 0xFFFF  # bytes that deflate can store in one
_END = b"IEND\xaeB`\x82"  # the last chunk of every PNG


def write_png(path: Path, pixels: Bytes) -> None:
    """pycolmap's own writer is always safe, but takes six times as long and holds the GIL."""
    loaded = list(sys.modules)
    if loaded.index("PIL._imaging") < loaded.index("pycolmap._core"):
        Image.fromarray(pixels).save(path, "PNG", compress_level=1)
    elif pixels.shape[2:] == (4,):  # which pycolmap's does not take
        path.write_bytes(_uncompressed_rgba(pixels))
    elif not pycolmap.Bitmap.from_array(pixels.copy(order="C")).write(path) or not path.read_bytes().endswith(
        _END
    ):
        raise cut_short([path])


def _uncompressed_rgba(pixels: Bytes) -> bytes:
    rows = np.pad(pixels.reshape(len(pixels), -1), ((0, 0), (1, 0))).tobytes()  # each names its filter, none
    blocks = [rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK)]
    stored = (
        struct.pack("<?HH", k == len(blocks), len(b), len(b) ^ _BLOCK) + b for k, b in enumerate(blocks, 1)
    )
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *pixels.shape[1::-1], 8, 6, 0, 0, 0),
        b"IDATx\x01" + b"".join(stored) + struct.pack(">I", zlib.adler32(rows)),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
