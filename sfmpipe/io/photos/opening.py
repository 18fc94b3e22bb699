"""Opening a photo by its content, whatever its extension. Nothing is decoded yet."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from PIL import Image, UnidentifiedImageError
from PIL.ExifTags import Base

from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats import open_raster, open_uncommon_tiff
from sfmpipe.io.photos.formats.raster import Raster

MAX_PIXELS = 250_000_000

Photo: TypeAlias = Image.Image | Raster

# Pillow's own limit is lower than ours, which `photos.header` checks before anything is decoded.
Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS) if Image.MAX_IMAGE_PIXELS else None
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
# Its remarks on a broken EXIF block name no photo, and we do without the tags that it cannot read.
warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")


@contextmanager
def open_photo(file: Path | bytes) -> Iterator[Photo]:
    """A fault of the content, also inside the block, is an `UnreadablePhotoError`.

    One of the disk may pass, and stays an `OSError` so that no cache remembers it.
    """
    try:
        # Given a path, Pillow maps an uncompressed TIFF into memory, and scrambles one that lies on its side.
        with io.BytesIO(file) if isinstance(file, bytes) else file.open("rb") as stream:
            photo = _identified(stream)
            with nullcontext() if isinstance(photo, Raster) else photo:
                yield photo
    except UnidentifiedImageError:
        raise UnreadablePhotoError("the file is not an image in a format that can be read.") from None
    except (OSError, SyntaxError, ValueError, EOFError, RuntimeError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        cause = str(error).strip().rstrip(".")
        raise UnreadablePhotoError(f"the file is damaged or cut short: {cause}.") from None


def stored_size(photo: Photo) -> tuple[int, int]:
    width, height = photo.size
    return (height, width) if applied_orientation(photo) in (5, 6, 7, 8) else (width, height)


def applied_orientation(photo: Photo) -> int:
    """The orientation that Pillow applies unasked, as it does to a TIFF."""
    if isinstance(photo, Raster) or photo.format != "TIFF":
        return 1
    return photo.getexif().get(Base.Orientation, 1)


def _identified(stream: BinaryIO) -> Photo:
    if raster := open_raster(stream):
        return raster
    with suppress(UnidentifiedImageError):
        return Image.open(stream)
    if raster := open_uncommon_tiff(stream):
        return raster
    from pillow_heif import register_heif_opener  # late, so that only those with HEIC wait for it

    register_heif_opener()
    return Image.open(stream)
