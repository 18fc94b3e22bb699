"""All that decides a set of photos and what is told about them, and the scene folder that it makes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import av
import numpy as np
from numpy.random import Generator
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from sfmpipe_datasets.poses import Floats
from sfmpipe_datasets.references import write_reference
from sfmpipe_datasets.rendered.faces import Picture
from sfmpipe_datasets.rendered.layouts import Layout
from sfmpipe_datasets.rendered.optics import Optics, photograph
from sfmpipe_datasets.rendered.renderer import texture_cache
from sfmpipe_datasets.scenes import write_intrinsics

Effect: TypeAlias = Callable[[Floats], Floats]  # on a photo's RGB values, from 0 to 255

_CLIP = "clip.mp4"
_JPEG_QUALITY, _VIDEO_CRF = 90, 18
_FILM_DIAGONAL = math.hypot(36, 24)  # mm
_ORIGIN = np.array([7.0, 45.0, 300.0])  # the world's, as degrees east, degrees north and metres up
_METRES_PER_UNIT = np.array([78_847, 111_132, 1])  # of those three, there, on the WGS 84 ellipsoid


@dataclass(frozen=True)
class Shoot:
    layout: Layout
    optics: list[Optics]  # for each photo
    effects: tuple[Effect, ...] = ()
    noise: float = 1.5  # grey levels
    given_focal: float | None = None  # pixels, in a K.txt that the run is given
    exif_focal: float | None = None  # over the photo's diagonal
    fixes: Floats | None = None  # (n, 3): where GPS puts the cameras, in metres east, north and up
    numbers: list[int] | None = None  # in the photos' names, where those are not in order
    filmed: bool = False  # one video, which has no EXIF and no names


def write_shoot(folder: Path, shoot: Shoot, rng: Generator) -> None:
    """Write images/, reference.txt, and flags.txt with the further words of `sfmpipe run`."""
    images = folder / "images"
    images.mkdir(parents=True)
    numbers = shoot.numbers or range(len(shoot.optics))
    names = [f"{_CLIP}/{number:06}.jpg" if shoot.filmed else f"{number:04}.jpg" for number in numbers]
    if shoot.filmed:
        _film(images / _CLIP, _pictures(shoot, rng), shoot.optics[0])
    else:
        for index, picture in enumerate(_pictures(shoot, rng)):
            exif = _exif(shoot.exif_focal, None if shoot.fixes is None else shoot.fixes[index])
            Image.fromarray(picture).save(images / names[index], quality=_JPEG_QUALITY, exif=exif)
    if shoot.given_focal:
        first = shoot.optics[0]
        write_intrinsics(folder / "K.txt", Optics(first.width, first.height, shoot.given_focal).lens.matrix)
    (folder / "flags.txt").write_text("--intrinsics K.txt\n" if shoot.given_focal else "\n")
    write_reference(folder / "reference.txt", dict(zip(names, shoot.layout.poses, strict=True)))


def _pictures(shoot: Shoot, rng: Generator) -> Iterator[Picture]:
    textures = texture_cache()
    for faces, pose, optics in zip(shoot.layout.faces, shoot.layout.poses, shoot.optics, strict=True):
        light: Floats = photograph(faces, pose, optics, textures).astype(np.float32)
        for effect in shoot.effects:
            light = effect(light)
        light += shoot.noise * rng.standard_normal((optics.height, optics.width, 1), np.float32)
        yield np.rint(light).clip(0, 255).astype(np.uint8)


def _film(path: Path, pictures: Iterable[Picture], optics: Optics) -> None:
    with av.open(str(path), "w") as file:
        stream = file.add_stream("libx264", rate=2, options={"crf": str(_VIDEO_CRF), "preset": "veryfast"})
        stream.width, stream.height = optics.width, optics.height
        stream.codec_context.thread_count = 1  # the stream's bytes depend on it
        for picture in pictures:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        file.mux(stream.encode())


def _exif(focal: float | None, fix: Floats | None) -> Image.Exif:
    exif = Image.Exif()
    if focal:
        exif[Base.Model] = "Rendered"
        exif[IFD.Exif] = {Base.FocalLengthIn35mmFilm: round(focal * _FILM_DIAGONAL)}
    if fix is not None:
        longitude, latitude, height = (_ORIGIN + fix / _METRES_PER_UNIT).tolist()
        exif[IFD.GPSInfo] = {
            GPS.GPSLatitudeRef: "N",
            GPS.GPSLatitude: _sexagesimal(latitude),
            GPS.GPSLongitudeRef: "E",
            GPS.GPSLongitude: _sexagesimal(longitude),
            GPS.GPSAltitude: round(height, 2),
        }
    return exif


def _sexagesimal(degrees: float) -> tuple[float, float, float]:
    minutes, seconds = divmod(round(degrees * 3600, 4), 60)
    return *divmod(minutes, 60), seconds
