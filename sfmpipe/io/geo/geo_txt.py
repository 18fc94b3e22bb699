"""OpenDroneMap's geo.txt. A row is a photo, x and y; then perhaps z, three angles and two accuracies."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.geometry.earth import east_north_up
from sfmpipe.io.geo.lists import number_at, photos_named, read_list, split_name
from sfmpipe.io.geo.systems import LOCAL, as_fixes, check_positions, height_unit_note, height_units
from sfmpipe.io.photos.exif import Exif
from sfmpipe_files.text import Row, split_cells

_ACCURACIES = (6, 7)  # among the numbers of a row
_ELSEWHERE = 10_000.0  # m; no receiver is this wrong for half of its photos


def read_positions(path: Path, tags: Mapping[str, Exif], warn: Callable[[str], None]) -> dict[str, Exif]:
    """The `tags` of the photos that the file lists, with its positions in place of their own."""
    system, rows = read_list(path)
    if system == LOCAL:
        raise InputError(f"{path} must be in a coordinate system of the earth. Only --gcp takes a local one.")
    listed = _by_name(path, rows)
    photo_of = photos_named(listed, tags)
    if not photo_of:
        warn(f"{path} is not used: it lists none of the photos, whose names are like {next(iter(tags))}.")
        return {}
    used = {photo_of[name]: row for name, row in listed.items() if name in photo_of}
    if blank := [photo for photo, row in used.items() if _has_no_fix(path, row)]:
        warn(
            f"{path} has no fix for {len(blank)} of the photos, such as {blank[0]}. Their own tags are used."
        )
    if missing := tags.keys() - used.keys():
        warn(f"{path} lacks {len(missing)} of the photos, such as {min(missing)}.")
    if not (used := {photo: used[photo] for photo in sorted(used.keys() - set(blank))}):
        return {}
    xyz = np.array([[number_at(path, row, k, unknown=k == 2) for k in range(3)] for row in used.values()])
    check_positions(path, system, xyz, [row.line for row in used.values()])
    if set(xyz[np.isfinite(xyz[:, 2]), 2]) == {0}:
        warn(f"{path}: all heights are 0, and are taken as unknown.")
        xyz[:, 2] = np.nan
    xyz[:, 2] *= _height_unit(path, system, xyz[:, 2], [tags[photo] for photo in used], warn)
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
    return located


def _by_name(path: Path, rows: list[Row]) -> dict[str, Row]:
    """Each photo's row, whose fields are the cells after its name."""
    named = [(row, *split_name(row.text)) for row in rows]
    cells = [split_cells(re.sub(r"""^["']? *[\t,;|]?""", "", rest)) for _, _, rest in named]
    fullest = max(len(each) - each.count("") for each in cells)
    listed: dict[str, Row] = {}
    for (whole, name, _), own in zip(named, cells, strict=True):
        filled = tuple(filter(None, own))
        lined_up = len(filled) == fullest and "" in own[:2]  # by runs of tabs, or an empty column
        row = replace(whole, fields=filled if lined_up else own)
        if (earlier := listed.setdefault(name, row)).fields != row.fields:
            raise InputError(f"{path}, lines {earlier.line} and {row.line}: {name} has two positions.")
    return listed


def _has_no_fix(path: Path, row: Row) -> bool:
    """Writers leave the place empty then, or write 0 or NaN."""
    return not np.nan_to_num([number_at(path, row, k, unknown=True) for k in range(2)]).any()


def _height_unit(
    path: Path, system: str, heights: Floats, tags: list[Exif], warn: Callable[[str], None]
) -> float:
    """In metres. Where the system leaves it open, that which is nearer to the photos' own heights."""
    units = height_units(path, system)
    if len(units) == 1 or np.isnan(heights).all():
        return units[0]
    own = np.array([each.gps[2] if each.gps else None for each in tags], float)
    both = np.isfinite(own + heights)
    unit = min(units, key=lambda each: np.abs(each * heights - own)[both].sum())
    warn(height_unit_note(str(path), unit, "the photos' own heights" if both.any() else None))
    return unit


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
