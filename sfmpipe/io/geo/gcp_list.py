"""OpenDroneMap's gcp_list.txt. A row is a click: easting, northing, height, x, y, photo and any label."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sfmpipe.errors import InputError
from sfmpipe.io.geo.lists import PADDING, is_number, number_at, photos_named, read_list, split_name
from sfmpipe.io.geo.systems import LOCAL, check_positions, in_a_grid
from sfmpipe.scene.priors import Control
from sfmpipe.scene.tracks import Tracks
from sfmpipe_files.text import Row, split_cells

_NUMBERS = 5
_CHECK = "CHK-"  # how the label of a check point begins
_FIRST_CENTRE = 0.5  # px; the file counts from the centre of the first pixel, as OpenCV does


@dataclass(frozen=True)
class _Click:
    line: int
    position: tuple[float, ...]
    xy: tuple[float, ...]
    photo: str
    label: str


def read_control(path: Path, sizes: Mapping[str, tuple[int, int]], warn: Callable[[str], None]) -> Control:
    """`sizes` has the width and height of each photo of the run, in their order."""
    system, rows = read_list(path)
    clicks = [_click(path, row) for row in rows]
    photo_of = photos_named((each.photo for each in clicks), sizes)
    if strangers := [each for each in clicks if each.photo not in photo_of]:
        first = f"{path}, line {strangers[0].line}: {strangers[0].photo!r} is no usable photo of this run"
        if len(strangers) == len(clicks):
            raise InputError(
                f"{first}, nor is any other. A row is easting, northing, height, x, y and a name such as "
                f"{next(iter(sizes))}, with no separators of thousands."
            )
        warn(f"{first}. {len(strangers)} of {len(clicks)} clicks are passed over for that reason.")

    points: dict[str, dict[str, _Click]] = {}  # rows with equal coordinates are one point, as in OpenDroneMap
    for click in (each for each in clicks if each.photo in photo_of):
        photo = photo_of[click.photo]
        _check_inside(path, click, *sizes[photo])
        if (earlier := points.setdefault(str(click.position), {}).setdefault(photo, click)).xy != click.xy:
            raise InputError(
                f"{path}, lines {earlier.line} and {click.line}: one point is in two places of {photo}."
            )

    firsts = [next(iter(each.values())) for each in points.values()]
    positions = np.array([each.position for each in firsts])
    check_positions(path, system, positions, [each.line for each in firsts])
    if system != LOCAL and set(positions[np.isfinite(positions[:, 2]), 2]) == {0}:
        warn(f"{path}: all heights are 0, and are taken as unknown. The photos and their GPS give the slope.")
        positions[:, 2] = np.nan
    grid, positions = in_a_grid(path, system, positions, warn)
    labels = [[click.label.upper() for click in each.values()] for each in points.values()]
    checks = np.array([any(label.startswith(_CHECK) for label in each) for each in labels])
    index_of = {name: index for index, name in enumerate(sizes)}
    seen = [(k, photo, click) for k, each in enumerate(points.values()) for photo, click in each.items()]
    point, photo_index, line = np.array([(k, index_of[photo], click.line) for k, photo, click in seen]).T
    xy = np.array([click.xy for *_, click in seen]) + _FIRST_CENTRE
    return Control(grid, _names(firsts), positions, Tracks.grouped(point, photo_index, line, xy), checks)


def _click(path: Path, row: Row) -> _Click:
    if not all(map(is_number, row.fields[:_NUMBERS])):  # or else any empty cells only line the columns up
        row = replace(row, fields=split_cells(row.text))
    # The name is taken from the text, since it may hold what would separate two numbers.
    text, end = row.text.replace(",", "."), 0
    for field in (each.lstrip("-") for each in row.fields[:_NUMBERS]):
        end = text.find(field, end) + len(field)
    photo, rest = split_name(row.text[end:])
    if not photo:
        raise InputError(
            f"{path}, line {row.line}: expected easting, northing, height, x, y and a photo's name. "
            "Write NaN for a height that is not known."
        )
    values = [number_at(path, row, k, unknown=k == 2) for k in range(_NUMBERS)]
    label = re.split(r"""[\t,;|"]|(?<!\S)#(?!\d)""", rest.lstrip(PADDING))[0].strip(PADDING)
    return _Click(row.line, tuple(values[:3]), tuple(values[3:]), photo, label)


def _check_inside(path: Path, click: _Click, width: int, height: int) -> None:
    x, y = click.xy
    if not (-1 <= x <= width and -1 <= y <= height):
        raise InputError(
            f"{path}, line {click.line}: the pixel {x:g}, {y:g} is outside of {click.photo}, which is "
            f"{width}×{height} as stored. Was the photo resized or turned after the points were marked?"
        )


def _names(firsts: list[_Click]) -> tuple[str, ...]:
    """Each point's label, with its first line where the label alone would not tell it from the others."""
    labels = Counter(each.label for each in firsts)
    return tuple(
        each.label
        if each.label and labels[each.label] == 1
        else f"{each.label or 'point'} (line {each.line})"
        for each in firsts
    )
