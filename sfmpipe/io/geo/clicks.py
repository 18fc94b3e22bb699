"""Rows that say where a point is in a photo, as those of control points and of distances do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from sfmpipe.errors import InputError
from sfmpipe.io.geo.lists import photos_named
from sfmpipe.scene.tracks import Tracks
from sfmpipe_files.text import Row

Sizes: TypeAlias = Mapping[str, tuple[int, int]]  # the width and height of each photo of the run, in order

_FIRST_CENTRE = 0.5  # px; the files count from the centre of the first pixel, as OpenCV does


@dataclass(frozen=True)
class Click:
    line: int
    point: str  # equal for the clicks of one point
    xy: tuple[float, ...]
    photo: str


C = TypeVar("C", bound=Click)


def text_after(row: Row, fields: int) -> str:
    """A photo's name is taken from the text, since it may hold what would separate two numbers."""
    text, end = row.text.replace(",", "."), 0
    for field in (each.lstrip("-") for each in row.fields[:fields]):
        end = text.find(field, end) + len(field)
    return row.text[end:]


def by_point(
    path: Path, clicks: Sequence[C], sizes: Sizes, warn: Callable[[str], None], form: str
) -> dict[str, dict[str, C]]:
    """Each point's click in each photo of the run. `form` is a sentence on what a row should be."""
    photo_of = photos_named((each.photo for each in clicks), sizes)
    if strangers := [each for each in clicks if each.photo not in photo_of]:
        first = f"{path}, line {strangers[0].line}: {strangers[0].photo!r} is no usable photo of this run"
        if len(strangers) == len(clicks):
            raise InputError(
                f"{first}, nor is any other. Its photos have names such as {next(iter(sizes))}. {form}"
            )
        warn(f"{first}. {len(strangers)} of {len(clicks)} clicks are passed over for that reason.")

    points: dict[str, dict[str, C]] = {}
    for click in (each for each in clicks if each.photo in photo_of):
        photo = photo_of[click.photo]
        _check_inside(path, click, *sizes[photo])
        if (earlier := points.setdefault(click.point, {}).setdefault(photo, click)).xy != click.xy:
            raise InputError(
                f"{path}, lines {earlier.line} and {click.line}: one point is in two places of {photo}."
            )
    return points


def as_tracks(points: Mapping[str, Mapping[str, Click]], sizes: Sizes) -> Tracks:
    """A click's `feature` is its line."""
    index_of = {name: index for index, name in enumerate(sizes)}
    seen = [(k, photo, click) for k, each in enumerate(points.values()) for photo, click in each.items()]
    point, photo_index, line = np.array([(k, index_of[photo], click.line) for k, photo, click in seen]).T
    return Tracks.grouped(
        point, photo_index, line, np.array([click.xy for *_, click in seen]) + _FIRST_CENTRE
    )


def _check_inside(path: Path, click: Click, width: int, height: int) -> None:
    x, y = click.xy
    if not (-1 <= x <= width and -1 <= y <= height):
        raise InputError(
            f"{path}, line {click.line}: the pixel {x:g}, {y:g} is outside of {click.photo}, which is "
            f"{width}×{height} as stored. Was the photo resized or turned after the points were marked?"
        )
