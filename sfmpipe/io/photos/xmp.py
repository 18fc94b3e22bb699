"""The simple properties in a photo's XMP block."""

import re
from contextlib import suppress
from fractions import Fraction

from PIL.ExifTags import Base

from sfmpipe.io.photos.formats.raster import Raster
from sfmpipe.io.photos.opening import Photo

# Attributes, as a camera writes them, or elements, as after some editors.
_PROPERTY = re.compile(r"""(?<![\w/-])([\w-]+:\w+)\s*(?:=\s*["']|>)\s*([^"'<>\s]+)""")
_NUMBER = re.compile(r"[+-]?\d{1,20}(\.\d{0,20}|/\d{1,20})?")


def xmp_properties(photo: Photo) -> dict[str, str]:
    """By their prefix and name, such as GPano:ProjectionType."""
    block = photo.exif.get(Base.XMLPacket) if isinstance(photo, Raster) else photo.info.get("xmp")
    if isinstance(block, tuple) and len(block) == 1:  # a TIFF's tag of undefined type
        (block,) = block
    return dict(_PROPERTY.findall(block.decode("latin-1") if isinstance(block, bytes) else str(block or "")))


def xmp_numbers(photo: Photo) -> dict[str, float]:
    """Those that are decimals, or ratios such as 3/100."""
    numbers = {}
    for name, value in xmp_properties(photo).items():
        if _NUMBER.fullmatch(value):
            with suppress(ZeroDivisionError):
                numbers[name] = float(Fraction(value))
    return numbers
