"""Pixels from photo files, as they are stored: the EXIF orientation is not applied, as in COLMAP.

HEIC is the exception. Its rotation is part of the coding, and every decoder applies it.
"""

import math
import threading
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from sfmpipe.arrays import Bools, Floats
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster
from sfmpipe.io.photos.formats.tiff import without_nodata
from sfmpipe.io.photos.levels import Encoding, Levels, levels_of
from sfmpipe.io.photos.opening import Photo, applied_orientation, open_photo, stored_size
from sfmpipe.scene.picture import Picture

_LARGE = 40_000_000  # px; such photos are decoded one at a time, whatever the number of workers
_STRIP_ROWS = 64  # of the reduced picture
_SURVEYED = 1024  # px; enough to tell a photo's levels, and whether any of it is transparent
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


@dataclass(frozen=True)
class _Samples:
    values: NDArray[Any]  # (h, w) grey or (h, w, 3) RGB: bytes, or floats if there is an encoding
    alpha: NDArray[Any] | None
    step: Floats | float  # the photo's pixels to one of these
    encoding: Encoding | None

    def levels(self) -> Levels | None:
        return levels_of(self.values, self.encoding) if self.encoding else None


def read_picture(
    file: Path | bytes, max_size: int, *, colour: bool, levels: Levels | None = None, smooth: bool = False
) -> Picture:
    """The photo, reduced until its longer side is at most `max_size`.

    A deep one is brought to eight bits by `levels`, or else by its own. A `smooth` one is to be looked at.
    """
    mode = "RGB" if colour else "L"
    with open_photo(file) as photo, sparing_memory(photo):
        size = _reduced_size(photo, max_size)
        samples = _decoded(photo, size, mode)
        levels = (levels or samples.levels()) if samples.encoding else None
        pixels = (_averaged if smooth else resized)(
            levels.apply(samples.values) if levels else samples.values, size
        )
    if (pixels.ndim == 3) != colour:
        pixels = np.asarray(Image.fromarray(pixels).convert(mode))
    covered = np.array(samples.values.shape[1::-1]) * samples.step
    visible, opacity = _visible(samples.alpha, size), None
    if smooth and visible is not None and samples.alpha is not None:
        opacity = (
            np.rint(_averaged(samples.alpha, size) * (255 / samples.alpha.max()))
            .clip(0, 255)
            .astype(np.uint8)
        )
    return Picture(pixels, covered / size, visible, opacity)


def survey_photo(file: Path) -> tuple[Levels | None, bool]:
    """The levels of a deep photo, and whether any of it is transparent. A plain one is not decoded."""
    with open_photo(file) as photo, sparing_memory(photo):
        if not (isinstance(photo, Raster) or _is_deep(photo) or photo.has_transparency_data):
            return None, False
        size = _reduced_size(photo, _SURVEYED)
        samples = _decoded(photo, size, "RGB")
        return samples.levels(), _visible(samples.alpha, size) is not None


def sparing_memory(photo: Photo) -> AbstractContextManager[object]:
    """Hold this while decoding `photo`."""
    return _LARGE_DECODER if math.prod(photo.size) > _LARGE else nullcontext()


def in_plain_mode(image: Image.Image, mode: str, tags: Image.Exif | None = None) -> Image.Image:
    """The image in `mode`, with alpha if it has any, or as floats if it is deeper than eight bits."""
    if _is_deep(image):
        samples = np.asarray(image, np.float32)
        return Image.fromarray(samples if tags is None else without_nodata(samples, tags))
    if image.mode == "LAB":  # Pillow has no way from it straight to grey
        image = image.convert("RGB")
    mode += "A" if image.has_transparency_data else ""
    return image if image.mode == mode else image.convert(mode)


def _is_deep(image: Image.Image) -> bool:
    return image.mode.startswith(("I", "F"))


def _reduced_size(photo: Photo, max_size: int) -> list[int]:
    full = np.array(stored_size(photo))
    return list(np.maximum(np.round(full * min(1, max_size / full.max())), 1).astype(int).tolist())


def _decoded(photo: Photo, size: list[int], mode: str) -> _Samples:
    """At least as large as `size`."""
    return _from_raster(photo, size) if isinstance(photo, Raster) else _from_pillow(photo, size, mode)


def _from_pillow(image: Image.Image, size: list[int], mode: str) -> _Samples:
    full, undo = np.array(stored_size(image)), _TO_STORED.get(applied_orientation(image))
    encoding = Encoding(1.0 if image.mode == "F" else 65535.0) if _is_deep(image) else None
    # A JPEG decodes straight to a half, a quarter or an eighth. Its last pixel may then overhang.
    drafted = image.draft(mode, (size[0], size[1])) if image.format in ("JPEG", "MPO") else None
    step = full / drafted[1][2:] if drafted else 1
    stored = image if undo is None else image.transpose(undo)
    factor = max(max(stored.size) // max(size), 1) if stored.width * stored.height > _LARGE else 1
    reduced = _reduced(stored, mode, factor, image.getexif() if encoding else None)
    alpha = np.asarray(reduced.getchannel("A")) if reduced.mode.endswith("A") else None
    values = np.asarray(reduced if alpha is None else reduced.convert(mode))
    image.close()  # frees the pixels before the next large photo is let in
    return _Samples(values, alpha, step * factor, encoding)


def _from_raster(raster: Raster, size: list[int]) -> _Samples:
    samples, step = raster.decode(size[0])
    shape = np.array(samples.shape[1::-1])
    if not (np.abs(shape * step - raster.size) < step).all():  # a sensor with oblong pixels, say
        raise UnreadablePhotoError(
            "its pixels are not laid out as its header says. Convert it to JPEG or PNG."
        )
    encoding = None
    if samples.dtype != np.uint8:
        encoding = Encoding(1.0 if samples.dtype.kind == "f" else 65535.0, raster.linear)
    bands = [
        _averaged(np.ascontiguousarray(band, np.float32 if encoding else np.uint8), size)
        for band in np.moveaxis(samples, 2, 0)
    ]
    alpha = np.nan_to_num(bands.pop()) if len(bands) in (2, 4) else None
    return _Samples(np.dstack(bands) if len(bands) == 3 else bands[0], alpha, shape * step / size, encoding)


def _reduced(image: Image.Image, mode: str, factor: int, tags: Image.Exif | None) -> Image.Image:
    """Averaged over squares of `factor` pixels, strip by strip so that no second copy is made."""
    if factor == 1:
        return in_plain_mode(image, mode, tags)
    rows = factor * _STRIP_ROWS
    boxes = [(0, top, image.width, min(top + rows, image.height)) for top in range(0, image.height, rows)]
    strips = [np.asarray(in_plain_mode(image.crop(box), mode, tags).reduce(factor)) for box in boxes]
    return Image.fromarray(np.concatenate(strips))


def resized(array: NDArray[Any], size: list[int]) -> NDArray[Any]:
    """Halved as often as it can be, then interpolated. That takes a tenth of the time of averaging."""
    while array.shape[1] >= 2 * size[0] or array.shape[0] >= 2 * size[1]:
        half = [max(-(-side // 2), least) for side, least in zip(array.shape[1::-1], size, strict=True)]
        array = cv2.resize(array, half, interpolation=cv2.INTER_LINEAR)
    return np.asarray(cv2.resize(array, size, interpolation=cv2.INTER_LINEAR))


def _averaged(array: NDArray[Any], size: list[int]) -> NDArray[Any]:
    return np.asarray(cv2.resize(array, size, interpolation=cv2.INTER_AREA))


def _visible(alpha: NDArray[Any] | None, size: list[int]) -> Bools | None:
    # Relative to the most opaque pixel, since some programs fill the channel with zeros or another constant.
    visible = None if alpha is None else _averaged(alpha, size) >= alpha.max() / 2
    return None if visible is None or visible.all() else visible
