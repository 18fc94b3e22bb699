"""The formats that Pillow cannot hold. They are known by content, and their libraries are an extra."""

from typing import BinaryIO

from sfmpipe.io.photos.formats import exr, jpeg_xl, raw, tiff
from sfmpipe.io.photos.formats.raster import Raster


def open_raster(stream: BinaryIO) -> Raster | None:
    """Ask this before Pillow, which would take the preview in a RAW file for the photo."""
    head = stream.read(16)
    if head.startswith(exr.SIGNATURE):
        return exr.open_exr(stream)
    if head.startswith(jpeg_xl.SIGNATURES):
        return jpeg_xl.open_jpeg_xl(stream)
    return raw.open_raw(stream) if raw.is_raw(head, stream) else None


def open_uncommon_tiff(stream: BinaryIO) -> Raster | None:
    """Ask this after Pillow has refused the file."""
    tags = tiff.read_directory(stream)
    return tiff.open_tiff(stream, tags) if tiff.has_picture(tags) else None
