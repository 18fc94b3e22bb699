"""What can be known of a photo without decoding it."""

import hashlib
import math
from dataclasses import dataclass, field
from pathlib import Path

from PIL import Image

from sfmpipe.errors import InputError
from sfmpipe.io.photos.exif import Exif, read_exif
from sfmpipe.io.photos.faults import MissingReaderError, UnreadablePhotoError
from sfmpipe.io.photos.gpano import Sphere, stated_sphere
from sfmpipe.io.photos.opening import MAX_PIXELS, open_photo, stored_size
from sfmpipe.io.photos.suffixes import RAW_SUFFIXES

_MIN_SIDE = 32  # px; smaller than one descriptor's window


@dataclass(frozen=True)
class Header:
    content: str = ""  # a hash of the file
    width: int = 0
    height: int = 0
    exif: Exif = field(default_factory=Exif)
    fault: str | None = None  # why the photo cannot be used
    turns: int | None = 0  # anticlockwise quarter turns of the pixels against the calibration; None: 1 or 3
    sphere: Sphere | None = field(default=None, metadata={"omit_none": True})  # if it is a panorama


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_header(path: Path) -> Header:
    too_large = InputError(
        f"{path} has more than {MAX_PIXELS // 10**6} megapixels. Reduce it, or move it away."
    )
    try:
        if not path.is_file():
            return Header(fault="it is not a regular file; a broken link, perhaps.")
        if path.stat().st_size == 0:
            return Header(fault="the file is empty.")
        with open_photo(path) as image:
            if math.prod(image.size) > MAX_PIXELS:
                raise Image.DecompressionBombError
            if image.format == "TIFF" and path.suffix.lower() in RAW_SUFFIXES:
                raise UnreadablePhotoError(
                    "it is camera RAW in which only a preview was found. Develop it to JPEG or TIFF."
                )
            if min(image.size) < _MIN_SIDE:
                raise UnreadablePhotoError("it is only {}×{} pixels.".format(*image.size))
            if image.format == "HEIF" and _ends_within_its_data(path):
                raise UnreadablePhotoError(
                    "the file is damaged or cut short: part of its picture is missing."
                )
            return Header(hash_file(path), *stored_size(image), read_exif(image), sphere=stated_sphere(image))
    except Image.DecompressionBombError:
        raise too_large from None
    except (UnreadablePhotoError, MissingReaderError) as error:
        return Header(fault=str(error))
    except PermissionError:
        return Header(fault="its permissions do not let it be read.")


def _ends_within_its_data(path: Path) -> bool:
    """Whether a HEIC is cut short, which its decoder hides by painting the missing tiles black."""
    start, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            head = file.read(16)  # of a box: its length, its type and, if that length is 1, a longer one
            length = int.from_bytes(head[:4])
            start += (int.from_bytes(head[8:]) if length == 1 else length) or size - start
            if head[4:8] == b"mdat" and start > size:
                return True
    return False
