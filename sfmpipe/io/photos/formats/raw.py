"""Camera RAW, developed by LibRaw with the camera's white balance, in linear light and as the sensor lay."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.ExifTags import Base

from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster, library
from sfmpipe.io.photos.formats.tiff import read_directory

# Where a maker's own container has its mark. The other formats are TIFF.
_SIGNATURES = {
    0: (b"FUJIFILM", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM"),
    4: (b"ftypcrx ",),
    6: (b"HEAPCCDR",),
    8: (b"CR\x02", b"IIII"),
}
_SENSOR_DATA = (32803, 34892)  # photometric interpretations: a colour filter array, and linear raw
_MOST_DIRECTORIES = 8
_ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's number


def is_raw(head: bytes, stream: BinaryIO) -> bool:
    if any(head.startswith(marks, offset) for offset, marks in _SIGNATURES.items()):
        return True
    first = read_directory(stream)
    offsets = np.ravel(first.get(Base.SubIFDs, ()))[:_MOST_DIRECTORIES].tolist()
    return any(
        tags.get(Base.PhotometricInterpretation) in _SENSOR_DATA or Base.CFARepeatPatternDim in tags
        for tags in (first, *(read_directory(stream, each) for each in offsets if isinstance(each, int)))
    )


def open_raw(stream: BinaryIO) -> Raster:
    with _opened(stream) as raw:
        size, exif = (raw.sizes.width, raw.sizes.height), read_directory(stream) or _exif_of_preview(raw)
        exif[Base.Orientation] = _ORIENTATION_OF_FLIP[raw.sizes.flip % 8]

    def decode(least_width: int) -> tuple[NDArray[Any], int]:
        with _opened(stream) as raw:
            samples = raw.postprocess(
                half_size=2 * least_width <= size[0],  # a pixel from each four, without demosaicing
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,  # or each photo would be scaled to its own brightest pixel
                gamma=(1, 1),
                output_bps=16,
                user_flip=0,
            )
        return samples, round(size[0] / samples.shape[1])

    return Raster("RAW", size, decode, exif, linear=True)


@contextmanager
def _opened(stream: BinaryIO) -> Iterator[Any]:
    rawpy = library("rawpy", "camera RAW")
    stream.seek(0)
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(stream)
            yield raw
    except rawpy.LibRawError:
        raise UnreadablePhotoError(
            "it is camera RAW that is damaged, or from a camera that LibRaw does not know. "
            "Develop it to JPEG or TIFF."
        ) from None


def _exif_of_preview(raw: Any) -> Image.Exif:
    with suppress(Exception):  # there may be no preview, or one that is no JPEG
        return Image.open(io.BytesIO(raw.extract_thumb().data)).getexif()
    return Image.Exif()
