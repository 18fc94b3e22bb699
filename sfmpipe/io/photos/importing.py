"""Which image of a COLMAP database each photo is, and what the database says of its camera."""

from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.io.database import StoredImage
from sfmpipe.io.photos.header import Header
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import PERSPECTIVE
from sfmpipe.scene.turning import TURNS_TO_STORED, turned

_ROUNDING = 2.0  # px of the smaller picture, by which resizing may change its shape


@dataclass(frozen=True)
class Entry:
    """A photo's image in the database, which may be a resized copy, or one turned as it is shown."""

    image_id: int
    size: tuple[int, int]
    turns: int  # anticlockwise quarter turns from that picture to the photo's pixels
    shared_camera: int | None  # its camera's id, if other images have it too
    prior: Camera | None  # for the photo's pixels

    def to_photo(self, xy: Floats, header: Header) -> Floats:
        """Positions (n, 2) in the database's picture, as positions in the photo."""
        x, y = (xy / self.size).T
        for _ in range(self.turns):
            x, y = y, 1 - x
        return np.column_stack([x * header.width, y * header.height]).astype(np.float32)


@dataclass(frozen=True)
class Imported:
    path: str
    content: list[str]  # a hash of each of its files
    entries: dict[str, Entry]  # by photo


def turns_between(size: tuple[int, int], header: Header) -> int | None:
    """The turns after which a picture of this size is the photo resized; None if it never is."""
    if same_shape(size, (header.width, header.height)):
        return 0
    sideways = same_shape(size, (header.height, header.width))
    return TURNS_TO_STORED.get(header.exif.orientation) if sideways else None


def same_shape(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Whether resizing can make a picture of the one size from one of the other."""
    return abs(first[0] * second[1] - first[1] * second[0]) <= _ROUNDING * max(*first, *second)


def stated_camera(image: StoredImage, turns: int, header: Header) -> Camera | None:
    """The stated calibration, for the photo's pixels. Of a lens that we cannot refine, its focal length."""
    camera = image.prior
    if camera is None:
        return None
    if camera.model not in PERSPECTIVE:
        camera = Camera.centred(*image.size, camera.focal, camera.source)
    lens = (turned(camera, turns) if turns else camera).to_colmap()
    if (lens.width, lens.height) != (header.width, header.height):
        lens.rescale(header.width, header.height)
    return replace(camera, width=header.width, height=header.height, params=tuple(lens.params.tolist()))
