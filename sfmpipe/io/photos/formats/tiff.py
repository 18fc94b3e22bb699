"""TIFF of floats or of many bands, and the directory of tags that TIFF shares with most RAW formats."""

import logging
import struct
from contextlib import suppress
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.ExifTags import Base

from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster, library

_BIG_TIFF = 43
_MOST_SAMPLES = 10**9  # as many as four bands of the largest photo
_GDAL_NODATA = 42113
_USUAL_NODATA = (-9999, -10000, -32767, -32768)
_NO_MEASURE = np.float32(1e30)  # the largest floats are such marks too
_RGB = 2  # a photometric interpretation
_ALPHA = (1, 2)  # kinds of extra sample

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # its remarks name no photo


def read_directory(stream: BinaryIO, offset: int | None = None) -> Image.Exif:
    """The tags at `offset`, by default the first picture's. Empty if the file is not laid out as a TIFF."""
    stream.seek(0)
    head, tags = stream.read(16), Image.Exif()
    if head.startswith((b"II", b"MM")):
        order: Literal["little", "big"] = "little" if head.startswith(b"II") else "big"
        tags.endian, tags.bigtiff = "<" if order == "little" else ">", _BIG_TIFF in head[2:4]
        with suppress(OSError, ValueError, SyntaxError, OverflowError, struct.error):
            tags.load_from_fp(
                stream, offset or int.from_bytes(head[8:] if tags.bigtiff else head[4:8], order)
            )
    return tags


def has_picture(tags: Image.Exif) -> bool:
    return all(isinstance(tags.get(tag), int) for tag in (Base.ImageWidth, Base.ImageLength))


def without_nodata(samples: NDArray[Any], tags: Image.Exif) -> NDArray[Any]:
    """Floats with NaN where they stand for no value: by GDAL's tag, or as one of the usual marks."""
    try:
        stated = [float(str(tags.get(_GDAL_NODATA)).strip("\0"))]
    except ValueError:
        stated = []
    marks = np.array([*stated, *_USUAL_NODATA]).clip(-_NO_MEASURE, _NO_MEASURE).astype(np.float32)
    absent = np.isin(samples, marks) | (np.abs(samples) > _NO_MEASURE)
    return np.where(absent, np.nan, samples) if absent.any() else samples


def open_tiff(stream: BinaryIO, tags: Image.Exif) -> Raster:
    kind = "a TIFF of floats or of many bands"
    tifffile, _ = library("tifffile", kind), library("imagecodecs", kind)  # the second unpacks for the first

    def decode(_: int) -> tuple[NDArray[Any], int]:
        stream.seek(0)
        try:
            with tifffile.TiffFile(stream) as file:
                page = file.pages.first
                if page.size > _MOST_SAMPLES:
                    raise UnreadablePhotoError(f"it holds over {_MOST_SAMPLES:,} samples. Save fewer bands.")
                planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]  # (planes, h, w, samples)
        except (TypeError, LookupError, ArithmeticError, struct.error) as error:  # tags that make no sense
            raise ValueError(error) from None
        bands = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
        if bands.dtype.kind == "f":
            bands = without_nodata(bands, tags)
        count = bands.shape[2] - bool(page.extrasamples and page.extrasamples[-1] in _ALPHA)
        if count == 3 or (count > 3 and page.photometric == _RGB):
            return bands[..., [0, 1, 2, *range(count, bands.shape[2])]], 1
        grey = bands[..., :count].mean(axis=2, dtype=np.float32).astype(bands.dtype)
        return np.dstack([grey, bands[..., count:]]), 1

    return Raster("TIFF", (tags[Base.ImageWidth], tags[Base.ImageLength]), decode, tags)
