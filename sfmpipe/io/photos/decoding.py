"""Pixels from photo files, as they are stored: the EXIF orientation is not applied, as in COLMAP.

HEIC is the exception. Its rotation is part of the coding, and every decoder applies it.
"""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
from PIL import Image, UnidentifiedImageError
from PIL.ExifTags import Base

from sfmpipe.arrays import Bytes
from sfmpipe.scene.picture import Picture

MAX_PIXELS = 250_000_000

_LARGE = 40_000_000  # px; such photos are decoded one at a time, whatever the number of workers
_STRIP_ROWS = 64  # of the reduced picture
_LARGE_DECODER = threading.Lock()

_Turn = Image.Transpose
_TO_STORED = {
    2: _Turn.FLIP_LEFT_RIGHT,
    3: _Turn.ROTATE_180,
    4: _Turn.FLIP_TOP_BOTTOM,
    5: _Turn.TRANSPOSE,
    6: _Turn.ROTATE_90,
    7: _Turn.TRANSVERSE,
    8: _Turn.ROTATE_270,
}

# Pillow's own limit is lower than ours, which `photos.header` checks before anything is decoded.
Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS) if Image.MAX_IMAGE_PIXELS else None
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
# Its remarks on a broken EXIF block name no photo, and we do without the tags that it cannot read.
warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")


class UnreadablePhotoError(Exception):
    """The message is the cause, worded to follow "was left out: "."""


@contextmanager
def open_photo(file: Path | bytes) -> Iterator[Image.Image]:
    """Open a photo by its content, whatever its extension.

    A fault of that content, also inside the block, is an `UnreadablePhotoError`. One of the disk may pass,
    and stays an `OSError` so that no cache remembers it.
    """
    try:
        # Given a path, Pillow maps an uncompressed TIFF into memory, and scrambles one that lies on its side.
        stream = io.BytesIO(file) if isinstance(file, bytes) else file.open("rb")
        with stream, _identified(stream) as image:
            yield image
    except UnidentifiedImageError:
        raise UnreadablePhotoError("the file is not an image in a format that can be read.") from None
    except (OSError, SyntaxError, ValueError, EOFError, RuntimeError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        cause = str(error).strip().rstrip(".")
        raise UnreadablePhotoError(f"the file is damaged or cut short: {cause}.") from None


def stored_size(image: Image.Image) -> tuple[int, int]:
    return (image.height, image.width) if _applied_orientation(image) in (5, 6, 7, 8) else image.size


def read_picture(file: Path | bytes, max_size: int, *, colour: bool) -> Picture:
    """The photo, reduced until its longer side is at most `max_size`."""
    with open_photo(file) as image, sparing_memory(image):
        full, undo = np.array(stored_size(image)), _TO_STORED.get(_applied_orientation(image))
        size = np.maximum(np.round(full * min(1, max_size / full.max())), 1).astype(int).tolist()
        mode = "RGB" if colour else "L"
        # A JPEG decodes straight to a half, a quarter or an eighth. Its last pixel may then overhang.
        drafted = image.draft(mode, (size[0], size[1])) if image.format in ("JPEG", "MPO") else None
        step = full / drafted[1][2:] if drafted else 1
        stored = image if undo is None else image.transpose(undo)
        factor = max(max(stored.size) // max_size, 1) if stored.width * stored.height > _LARGE else 1
        reduced = _reduced(stored, mode, factor)
        pixels, alpha = _eight_bit(reduced, mode), _alpha(reduced)
        covered = np.array(reduced.size) * step * factor
        image.close()  # frees the pixels before the next large photo is let in

    def resized(array: Bytes) -> Bytes:
        return np.asarray(cv2.resize(array, size, interpolation=cv2.INTER_AREA), np.uint8)

    # Relative to the most opaque pixel, since some programs fill the channel with zeros or another constant.
    visible = None if alpha is None else resized(alpha) >= alpha.max() / 2
    return Picture(resized(pixels), covered / size, None if visible is None or visible.all() else visible)


def sparing_memory(image: Image.Image) -> AbstractContextManager[object]:
    """Hold this while decoding `image`."""
    return _LARGE_DECODER if image.width * image.height > _LARGE else nullcontext()


def in_plain_mode(image: Image.Image, mode: str) -> Image.Image:
    """The image in `mode`, with alpha if it has any, or as floats if it is deeper than eight bits."""
    if image.mode.startswith(("I", "F")):
        return Image.fromarray(np.nan_to_num(np.asarray(image, np.float32)))
    if image.mode == "LAB":  # Pillow has no way from it straight to grey
        image = image.convert("RGB")
    mode += "A" if image.has_transparency_data else ""
    return image if image.mode == mode else image.convert(mode)


def _identified(stream: BinaryIO) -> Image.Image:
    try:
        return Image.open(stream)
    except UnidentifiedImageError:
        from pillow_heif import register_heif_opener  # late, so that only those with HEIC wait for it

        register_heif_opener()
        return Image.open(stream)


def _applied_orientation(image: Image.Image) -> int:
    """The orientation that Pillow applies unasked, as it does to a TIFF."""
    return image.getexif().get(Base.Orientation, 1) if image.format == "TIFF" else 1


def _reduced(image: Image.Image, mode: str, factor: int) -> Image.Image:
    """Averaged over squares of `factor` pixels, strip by strip so that no second copy is made."""
    if factor == 1:
        return in_plain_mode(image, mode)
    rows = factor * _STRIP_ROWS
    boxes = [(0, top, image.width, min(top + rows, image.height)) for top in range(0, image.height, rows)]
    strips = [np.asarray(in_plain_mode(image.crop(box), mode).reduce(factor)) for box in boxes]
    return Image.fromarray(np.concatenate(strips))


def _eight_bit(image: Image.Image, mode: str) -> Bytes:
    if image.mode == "F":  # Pillow would clip these; many fill only 10 or 12 of their bits
        deep = np.asarray(image)
        image = Image.fromarray((deep.clip(0) * (255 / max(deep.max(), 1e-9)) + 0.5).astype(np.uint8))
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _alpha(image: Image.Image) -> Bytes | None:
    return np.asarray(image.getchannel("A")) if image.mode.endswith("A") else None
