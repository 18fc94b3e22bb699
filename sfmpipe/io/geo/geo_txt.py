"""OpenDroneMap's geo.txt. A row is a photo, x and y; then perhaps z, three angles and two accuracies."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfmpipe.errors import InputError
from sfmpipe.geometry.earth import east_north_up
from sfmpipe.io.geo.lists import number_at, photos_named, read_list, split_name
from sfmpipe.io.geo.systems import LOCAL, as_fixes
from sfmpipe.io.photos.exif import Exif
from sfmpipe_files.text import Row, split_fields

_ACCURACIES = (6, 7)  # among the numbers of a row
_ELSEWHERE = 10_000.0  # m; no receiver is this wrong for half of its photos


def read_positions(path: Path, tags: Mapping[str, Exif], warn: Callable[[str], None]) -> dict[str, Exif]:
    """The `tags` of the photos that the file lists, with its positions in place of their own."""
    system, rows = read_list(path)
    if system == LOCAL:
        raise InputError(f"{path} must be in a coordinate system of the earth. Only --gcp takes a local one.")
    listed: dict[str, Row] = {}
    for whole in rows:
        name, rest = split_name(whole.text)
        row = replace(whole, fields=split_fields(rest))
        if (earlier := listed.setdefault(name, row)).fields != row.fields:
            raise InputError(f"{path}, lines {earlier.line} and {row.line}: {name} has two positions.")
    photo_of = photos_named(listed, tags)
    if not photo_of:
        warn(f"{path} is not used: it lists none of the photos, whose names are like {next(iter(tags))}.")
        return {}
    used = {photo_of[name]: row for name, row in listed.items() if name in photo_of}
    xyz = np.array([[number_at(path, row, k, unknown=k == 2) for k in range(3)] for row in used.values()])
    located = {
        photo: replace(
            tags[photo],
            gps=(latitude, longitude, None if math.isnan(height) else height),
            gps_error=_accuracy(path, row),
            gps_system=system,
            barometer=None,
        )
        for (photo, row), (latitude, longitude, height) in zip(
            used.items(), as_fixes(path, system, xyz).tolist(), strict=True
        )
    }
    if (apart := _median_distance(tags, located)) > _ELSEWHERE:
        warn(
            f"{path} puts the photos {apart / 1000:,.0f} km from where their own tags do. "
            "Are x and y swapped? Easting or longitude comes first."
        )
    if len(located) < len(tags):
        warn(f"{path} lacks {len(tags) - len(located)} of the photos, such as {min(tags.keys() - located)}.")
    return located


def _accuracy(path: Path, row: Row) -> tuple[float, float] | None:
    """Across and in height. Writers fill what they do not know with zeros."""
    if len(row.fields) <= _ACCURACIES[-1]:
        return None
    across, height = (number_at(path, row, k, unknown=True) for k in _ACCURACIES)
    return (across, height) if across > 0 and height > 0 else None


def _median_distance(before: Mapping[str, Exif], after: Mapping[str, Exif]) -> float:
    distances = [
        np.linalg.norm(east_north_up(np.array([[*old[:2], 0]]), np.array([*new[:2], 0])))
        for photo in after
        if (old := before[photo].gps) and (new := after[photo].gps)
    ]
    return float(np.median(distances or 0))
