"""Small JPEGs of the photos, made while their pixels are in memory anyway."""

from pathlib import Path

import cv2
import numpy as np

from sfmpipe.arrays import Bytes
from sfmpipe.io.photos.decoding import read_picture, resized
from sfmpipe.io.photos.exif import read_exif
from sfmpipe.io.photos.faults import MissingReaderError, UnreadablePhotoError
from sfmpipe.io.photos.opening import open_photo

_SIZE = 400  # px, the longer side
_SMALLEST = 48  # px; below this a JPEG is mostly header
_QUALITY = 70


def thumbnail(pixels: Bytes) -> Bytes:
    """A JPEG of these RGB pixels."""
    return _jpeg(cv2.cvtColor(_reduced(pixels, _SIZE), cv2.COLOR_RGB2BGR))


def read_thumbnail(path: Path) -> tuple[Bytes, int] | None:
    """The thumbnail and EXIF orientation of a file, if it can be decoded."""
    try:
        if not path.is_file():
            return None
        with open_photo(path) as image:
            if image.format == "RAW":  # hundreds may lie beside their JPEGs, and each is slow to develop
                return None
            orientation = read_exif(image).orientation
        return thumbnail(read_picture(path, _SIZE, colour=True).pixels), orientation
    except (UnreadablePhotoError, MissingReaderError, OSError):
        return None


def as_shown(jpeg: Bytes, orientation: int, most_bytes: int) -> Bytes:
    """A thumbnail turned as its photo's EXIF asks, and shrunk until it fits or can shrink no more."""
    if orientation == 1 and len(jpeg) <= most_bytes:
        return jpeg
    pixels = _upright(np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)), orientation)
    side = max(pixels.shape[:2])
    while True:
        # Bytes fall a little slower than the area.
        side = max(_SMALLEST, int(side * min(1, 0.95 * (most_bytes / len(jpeg)) ** 0.55)))
        jpeg = _jpeg(_reduced(pixels, side))
        if len(jpeg) <= most_bytes or side == _SMALLEST:
            return jpeg


def _upright(pixels: Bytes, orientation: int) -> Bytes:
    turned = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    down, across = (-1 if orientation in flipped else 1 for flipped in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return np.ascontiguousarray(turned[::down, ::across])


def _reduced(pixels: Bytes, longer_side: int) -> Bytes:
    scale = min(1, longer_side / max(pixels.shape[:2]))
    size = [max(1, round(scale * side)) for side in pixels.shape[1::-1]]
    return resized(pixels, size)


def _jpeg(bgr: Bytes) -> Bytes:
    flags = (cv2.IMWRITE_JPEG_QUALITY, _QUALITY, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
    return np.ravel(cv2.imencode(".jpg", bgr, flags)[1])
