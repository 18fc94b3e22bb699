"""Masks: pictures of the photo's size, black where no feature may lie."""

from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from sfmpipe.arrays import Bytes
from sfmpipe.errors import InputError
from sfmpipe.io.photos.decoding import in_plain_mode, sparing_memory
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.opening import open_photo
from sfmpipe.scene.picture import Picture

_SUFFIXES = (".png", ".PNG", ".jpg", ".JPG", ".jpeg", ".JPEG")


@dataclass(frozen=True)
class Mask:
    path: str
    content: str  # a hash of the file


def find_mask(masks: Path, name: str, photo: Path | None = None) -> Path | None:
    """The mask of `name`, x.jpg: the file `masks`, or in that folder x.jpg.png, x.png, x_mask.png or a JPEG.

    The file `photo` is not its own mask, and a JPEG of its name beside it is another photo.
    """
    if masks.is_file():
        return masks
    stem = str(PurePosixPath(name).with_suffix(""))
    beside = photo is not None and photo.exists() and (masks / name).exists() and photo.samefile(masks / name)
    for suffix in _SUFFIXES:
        for start in (name, stem, f"{stem}_mask", f"{stem}.mask"):
            path = masks / (start + suffix)
            if beside and start == stem and suffix.lower() != ".png":
                continue
            if path.is_file() and not (photo and photo.exists() and path.samefile(photo)):
                return path
    return None


def checked_mask(path: Path, mask: Header, name: str, photo: Header) -> Mask:
    if mask.fault:
        raise InputError(f"The mask {path} cannot be used: {mask.fault}")
    if (mask.width, mask.height) != (photo.width, photo.height):
        turned = (mask.height, mask.width) == (photo.width, photo.height)
        raise InputError(
            f"The mask {path} is {mask.width}×{mask.height}, but {name} is {photo.width}×{photo.height}. "
            + ("Draw it on the stored pixels, without the EXIF orientation." if turned else "Resize it.")
        )
    return Mask(str(path.resolve()), mask.content)


def masked(picture: Picture, mask: Path | bytes) -> Picture:
    """The picture, hidden wherever one of its pixels touches a black or transparent one of `mask`."""
    visible = shown_by(mask, picture.pixels.shape[:2]) > 0
    opacity = None if picture.opacity is None else picture.opacity * visible
    return replace(
        picture, opacity=opacity, visible=visible if picture.visible is None else visible & picture.visible
    )


def shown_by(mask: Path | bytes, shape: tuple[int, ...]) -> Bytes:
    """The mask reduced to `shape`: 1 where a pixel touches nothing that it hides."""
    with open_photo(mask) as image, sparing_memory(image):
        if isinstance(image, Raster):
            raise UnreadablePhotoError(f"it is {image.format} of a kind that no mask may be. Save it as PNG.")
        values = np.atleast_3d(np.asarray(in_plain_mode(image, "L")))
        # A JPEG's black is not quite black near an edge.
        shown = (values > (values.max() // 2 if image.format == "JPEG" else 0)).all(axis=2)
        share = cv2.resize(shown * np.uint8(255), shape[::-1], interpolation=cv2.INTER_AREA)
    return (share == 255).astype(np.uint8)
