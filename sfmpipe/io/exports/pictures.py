"""The exported pictures: as stored, or resampled to a pinhole camera with a centred principal point."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from sfmpipe.arrays import Bools
from sfmpipe.errors import InputError
from sfmpipe.io.photos.decoding import UnreadablePhotoError, open_photo
from sfmpipe.io.photos.undistortion import read_as
from sfmpipe.io.png import write_png
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model

_JPEG_QUALITY = 95


def seen_through(model: Model, cameras: tuple[Camera, ...]) -> tuple[Model, Bools]:
    """The model in other cameras, and which points remain: those that two photos still show."""
    views, tracks = replace(model.views, cameras=cameras), model.tracks
    xy = views.project(
        tracks.photo, model.views.centres[tracks.photo] + model.views.rays(tracks.photo, tracks.xy)
    )
    inside = np.minimum(xy, views.frames[tracks.photo] - xy).min(axis=1) >= 0
    kept = tracks.sum(inside) >= 2
    moved = replace(tracks, xy=xy).select(inside & kept[tracks.track])
    return Model(views, moved, model.points[kept], model.origins[kept]), kept


def write_picture(file: Path, camera: Camera, target: Camera, path: Path) -> None:
    """Write the photo as `target` sees it, in the format of the suffix, with no orientation left to apply."""
    try:
        with open_photo(file) as image:
            wanted = Image.registered_extensions()[path.suffix]
            is_plain = (image.format, image.mode, image.size) == (
                wanted,
                "RGB",
                (camera.width, camera.height),
            )
            is_plain = is_plain and image.getexif().get(Base.Orientation, 1) == 1
        if is_plain and target == camera:
            shutil.copyfile(file, path)
            return
    except UnreadablePhotoError as error:
        raise InputError(f"{file} cannot be exported: {error}") from None
    pixels = read_as(file, camera, target).pixels
    if wanted == "PNG":
        write_png(path, pixels)
    else:
        Image.fromarray(pixels).save(path, quality=_JPEG_QUALITY, subsampling=0)
