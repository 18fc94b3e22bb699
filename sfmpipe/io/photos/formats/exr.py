"""OpenEXR: the colour of the first part, in linear light."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster, library

SIGNATURE = b"v/1\x01"


def open_exr(stream: BinaryIO) -> Raster:
    openexr = library("OpenEXR", "OpenEXR")
    stream.seek(0)
    file = openexr.File(stream, header_only=True)
    header = file.header()
    names = _picture_channels([channel.name for channel in header["channels"]])
    (start, end), (first, last) = header["displayWindow"], header["dataWindow"]
    width, height = (end.astype(int) - start + 1).tolist()

    def decode(_: int) -> tuple[NDArray[Any], int]:
        stream.seek(0)
        whole = openexr.File(stream, separate_channels=True)
        if not whole.parts:
            raise ValueError("its pixels cannot be decoded")
        stored = np.dstack([whole.channels()[name].pixels for name in names])
        # The data may be a crop of the picture, or reach beyond it.
        (left, top), (right, bottom) = np.maximum(first - start, 0), np.maximum(end - last, 0)
        x, y = np.maximum(start - first, 0)
        return np.pad(stored, ((top, bottom), (left, right), (0, 0)))[y : y + height, x : x + width], 1

    return Raster("EXR", (width, height), decode, linear=True)


def _picture_channels(names: list[str]) -> list[str]:
    """Those of the plain layer, or else of a renderer's combined one, or else of the first with colour."""
    layers = [name[:-1] for name in names if name.rpartition(".")[2] in ("R", "Y")]
    for layer in sorted(layers, key=lambda layer: (layer != "", "combined" not in layer.lower())):
        for channels in ("RGBA", "RGB", "YA", "Y"):
            if all(layer + channel in names for channel in channels):
                return [layer + channel for channel in channels]
    raise UnreadablePhotoError(f"it is OpenEXR without colour or luminance, with only {', '.join(names)}.")
