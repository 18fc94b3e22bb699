"""Masks as COLMAP has them: a PNG of the photo's size, black where no feature may lie."""

from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import cv2
import numpy as np

from sfmpipe.errors import InputError
from sfmpipe.io.photos.decoding import in_plain_mode, open_photo, sparing_memory
from sfmpipe.io.photos.header import Header
from sfmpipe.scene.picture import Picture


@dataclass(frozen=True)
class Mask:
    path: str
    content: str  # a hash of the file


def find_mask(folder: Path, name: str, photo: Path | None = None) -> Path | None:
    """The mask of `name`, x.jpg, which is x.jpg.png or else x.png. The file `photo` is not its own mask."""
    for stem in (name, PurePosixPath(name).with_suffix("")):
        for path in (folder / f"{stem}.png", folder / f"{stem}.PNG"):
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
    with open_photo(mask) as image, sparing_memory(image):
        shown = np.atleast_3d(np.asarray(in_plain_mode(image, "L"))).all(axis=2)
        share = cv2.resize(shown * np.uint8(255), picture.pixels.shape[1::-1], interpolation=cv2.INTER_AREA)
    visible = share == 255
    return replace(picture, visible=visible if picture.visible is None else visible & picture.visible)
