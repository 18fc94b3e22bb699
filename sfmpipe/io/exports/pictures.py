"""The exported pictures: as stored, or resampled to a pinhole camera with a centred principal point."""

import functools
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import cv2
import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from sfmpipe.arrays import Bools, Bytes
from sfmpipe.errors import InputError
from sfmpipe.io.exports.names import mask_name
from sfmpipe.io.jpeg import encode_jpeg
from sfmpipe.io.photos.decoding import survey_photo
from sfmpipe.io.photos.faults import MissingReaderError, UnreadablePhotoError
from sfmpipe.io.photos.formats.raster import Raster
from sfmpipe.io.photos.levels import Levels
from sfmpipe.io.photos.opening import open_photo
from sfmpipe.io.photos.undistortion import Turn, read_as
from sfmpipe.io.png import write_png
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.picture import Picture

_JPEG_QUALITY = 95

Files: TypeAlias = dict[int, tuple[Path, Path | None]]  # a picture's path and its mask's, by their reduction


@dataclass(frozen=True)
class Original:
    file: Path
    camera: Camera
    mask: Path | None
    levels: Levels | None  # for a deep photo
    face: str | None = None  # of a panorama
    shutter: Turn | None = None


def seen_through(model: Model, cameras: tuple[Camera, ...]) -> tuple[Model, Bools]:
    """The model in other cameras, and which points remain: those that two photos still show."""
    views, tracks = replace(model.views, cameras=cameras), model.tracks
    xy = views.project(
        tracks.photo, model.views.centres[tracks.photo] + model.views.rays(tracks.photo, tracks.xy)
    )
    inside = np.minimum(xy, views.sizes[tracks.photo] - xy).min(axis=1) >= 0
    kept = tracks.sum(inside) >= 2
    moved = replace(tracks, xy=xy).select(inside & kept[tracks.track])
    return Model(views, moved, model.points[kept], model.origins[kept]), kept


def survey(file: Path) -> tuple[Levels | None, bool]:
    with _naming(file):
        return survey_photo(file)


def picture_files(name: str, factors: Iterable[int], masked: bool, place: Callable[[str], Path]) -> Files:
    endings = {factor: "" if factor == 1 else f"_{factor}" for factor in factors}
    return {
        factor: (
            place(f"images{ending}/{name}"),
            place(f"masks{ending}/{mask_name(name)}") if masked else None,
        )
        for factor, ending in endings.items()
    }


def write_pictures(original: Original, target: Camera, files: Files, alpha: bool = False) -> None:
    """Write the photo as `target` sees it, in the format of the suffix, with no orientation left to apply."""

    @functools.cache
    def picture() -> Picture:
        with _naming(original.file):
            return read_as(
                original.file,
                original.camera,
                target,
                original.mask,
                original.levels,
                original.face,
                original.shutter,
            )

    for factor, (path, mask) in files.items():
        suffix = path.suffix.lower()
        if alpha:
            write_png(path, _reduced(picture().with_alpha, factor))
        elif (
            factor == 1
            and target == original.camera
            and not original.shutter
            and _needs_no_change(original, suffix)
        ):
            shutil.copyfile(original.file, path)
        elif suffix == ".png":
            write_png(path, _reduced(picture().pixels, factor))
        else:
            path.write_bytes(encode_jpeg(_reduced(picture().pixels, factor), _JPEG_QUALITY))
        if mask:
            visible = picture().visible
            shown = np.ones(picture().pixels.shape[:2], bool) if visible is None else visible
            write_png(mask, (_reduced(shown * np.uint8(255), factor) == 255) * np.uint8(255))


def _needs_no_change(original: Original, suffix: str) -> bool:
    wanted = Image.registered_extensions()[suffix], "RGB", (original.camera.width, original.camera.height), 1
    with _naming(original.file), open_photo(original.file) as photo:
        if isinstance(photo, Raster):
            return False
        return (photo.format, photo.mode, photo.size, photo.getexif().get(Base.Orientation, 1)) == wanted


def _reduced(pixels: Bytes, factor: int) -> Bytes:
    """Without the last rows and columns that fill no square, so that K divided by `factor` is exact."""
    if factor == 1:
        return pixels
    height, width = (max(side // factor, 1) for side in pixels.shape[:2])
    whole = pixels[: height * factor, : width * factor]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.uint8)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except (UnreadablePhotoError, MissingReaderError) as error:
        raise InputError(f"{file} cannot be exported: {error}") from None
