"""Rows of numbers: a 3×3 K.txt, or COLMAP's cameras.txt."""

from pathlib import Path

from sfmpipe.io.calibrations.cameras import given_camera, pinhole_terms, stated_camera
from sfmpipe.scene.camera import Camera
from sfmpipe_files.layouts.colmap import colmap_lens
from sfmpipe_files.text import read_numbers, read_rows


def plain_cameras(path: Path) -> tuple[Camera, ...]:
    rows = read_rows(path)
    if rows and len(rows[0].fields) > 1 and rows[0].fields[0].isdecimal() and rows[0].fields[1][0].isalpha():
        return tuple(stated_camera(colmap_lens(path, row)) for row in rows)
    return (given_camera(str(path), "PINHOLE", None, pinhole_terms(str(path), read_numbers(path, 9))),)
