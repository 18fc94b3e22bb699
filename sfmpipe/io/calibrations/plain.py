"""Rows of numbers: a 3×3 K.txt, or COLMAP's cameras.txt."""

from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.cameras import given_camera, pinhole_terms
from sfmpipe.scene.camera import MODELS, Camera
from sfmpipe_files.text import Row, parse_numbers, read_numbers, read_rows


def plain_cameras(path: Path) -> tuple[Camera, ...]:
    rows = read_rows(path)
    if rows and len(rows[0].fields) > 1 and rows[0].fields[0].isdecimal() and rows[0].fields[1][0].isalpha():
        return tuple(colmap_camera(path, row) for row in rows)
    return (given_camera(str(path), "PINHOLE", None, pinhole_terms(str(path), read_numbers(path, 9))),)


def colmap_camera(path: Path, row: Row) -> Camera:
    place, model = f"{path}, line {row.line}", row.fields[:2][-1].upper()
    if model not in MODELS:
        raise InputError(
            f"{place}: {model} is no camera model that sfmpipe can use. Choose from {', '.join(MODELS)}."
        )
    width, height, *params = parse_numbers(path, row, start=2, count=2 + len(MODELS[model].params))
    return given_camera(place, model, (width, height), params)
