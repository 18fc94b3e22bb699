"""A line for each photo, which starts with its name: our own reference.txt, and Middlebury's *_par.txt."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfmpipe_files.layouts.layout import Layout, Lens, only_file
from sfmpipe_files.poses import Floats, Pose, Poses, cam_from_world, checked_rotation
from sfmpipe_files.text import DataError, Row, parse_numbers, read_rows, split_fields

_NAME_AND_REST = re.compile(
    r"""["']?(.+?\.[a-z][a-z0-9]{1,3})["']?[\s,;]+([^a-df-z]*(?:#.*)?)""", re.IGNORECASE
)


def reference_txt(place: Path) -> Layout | None:
    return read_reference(file) if (file := only_file(place, "reference.txt")) else None


def read_reference(path: Path) -> Layout:
    """A line for each photo: its name, the cam_from_world rotation row by row, and the centre."""
    rows = _named_rows(path, read_rows(path), 12).items()
    return Layout({name: Pose(checked_rotation(row[:9], place), row[9:]) for name, (place, row) in rows})


def write_reference(path: Path, poses: Poses) -> None:
    lines = (
        " ".join([name, *(repr(float(value)) for value in (*pose.rotation.flat, *pose.center))]) + "\n"
        for name, pose in poses.items()
    )
    path.write_text("".join(lines), encoding="utf-8")


def middlebury(place: Path) -> Layout | None:
    """The number of photos, then a line for each: its name, and K, R and t of x = K (R X + t)."""
    if not (path := only_file(place, "*_par.txt")):
        return None
    rows = read_rows(path)
    if rows and len(rows[0].fields) == 1:
        (declared,) = parse_numbers(path, rows.pop(0))
        if declared != len(rows):
            raise DataError(f"{path} announces {declared:g} photos but lists {len(rows)}.")
    named = _named_rows(path, rows, 21).items()
    return Layout(
        {name: cam_from_world(row[9:18], row[18:], where) for name, (where, row) in named},
        {name: Lens.of(row[:9], where) for name, (where, row) in named},
    )


def _named_rows(path: Path, rows: list[Row], count: int) -> dict[str, tuple[str, Floats]]:
    """By name: the row's place in the file, and its `count` numbers."""
    named = {}
    for row in rows:
        # A name may hold separators and comment signs, so it runs up to its extension if it has one.
        match = _NAME_AND_REST.fullmatch(row.text)
        name, fields = (match[1], split_fields(match[2])) if match else (row.fields[0], row.fields[1:])
        place = f"{path}, line {row.line}"
        if name in named:
            raise DataError(f"{place}: {name} is listed twice.")
        named[name] = place, np.array(parse_numbers(path, replace(row, fields=fields), count=count))
    if not named:
        raise DataError(f"{path} lists no photos.")
    return named
