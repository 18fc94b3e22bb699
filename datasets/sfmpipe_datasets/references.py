"""Reference poses in the formats of the public benchmarks, and in our own reference.txt."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sfmpipe_datasets.poses import Floats, Pose, Poses, nearest_rotation
from sfmpipe_files.text import (
    DataError,
    Row,
    parse_numbers,
    read_numbers,
    read_rows,
    split_fields,
)

_ROTATION_TOLERANCE = 0.01  # passes a matrix rounded to three decimals, but not one with shifted columns
_NAME_AND_REST = re.compile(
    r"""["']?(.+?\.[a-z][a-z0-9]{1,3})["']?[\s,;]+([^a-df-z]*(?:#.*)?)""", re.IGNORECASE
)


@dataclass(frozen=True)
class Reference:
    poses: Poses
    intrinsics: Floats | None = None  # (3, 3), where the format gives one that all photos share


def read_strecha(folder: Path) -> Reference:
    """A NAME.camera for each photo: K, distortion, the world_from_cam rotation, the centre, the size."""
    poses, calibrations = {}, []
    for path in sorted(folder.glob("[!.]*.camera")):
        values = np.array(read_numbers(path, 26))
        poses[path.stem] = Pose(checked_rotation(values[12:21], str(path)).T, values[21:24])
        calibrations.append(values[:9].reshape(3, 3))
    if not poses:
        raise DataError(f"{folder} holds no .camera files.")
    return Reference(poses, _shared(calibrations))


def read_middlebury(path: Path) -> Reference:
    """The number of photos, then a line for each: its name, and K, R and t of x = K (R X + t)."""
    rows = read_rows(path)
    if rows and len(rows[0].fields) == 1:
        (declared,) = parse_numbers(path, rows.pop(0))
        if declared != len(rows):
            raise DataError(f"{path} announces {declared:g} photos but lists {len(rows)}.")
    poses, calibrations = {}, []
    for name, (place, values) in _named_rows(path, rows, 21).items():
        rotation = checked_rotation(values[9:18], place)
        poses[name] = Pose(rotation, -rotation.T @ values[18:])
        calibrations.append(values[:9].reshape(3, 3))
    return Reference(poses, _shared(calibrations))


def read_kitti(photos: Path, calibration: Path, trajectory: Path | None) -> Reference:
    """One camera of an odometry sequence, whose photos are in a folder named image_N.

    The calibration has a line "PN: K [I | offset]" for each camera. Row n of the trajectory is
    [R | centre] of camera 0 at frame n, world_from_cam. The test sequences come without one.
    """
    label = f"P{photos.name[-1]}:"
    row = next((row for row in read_rows(calibration) if row.fields[0] == label), None)
    if row is None:
        raise DataError(f"{calibration} has no line {label} for the photos in {photos.name}.")
    projection = np.reshape(parse_numbers(calibration, row, start=1, count=12), (3, 4))
    intrinsics = projection[:, :3]
    if not np.linalg.det(intrinsics):
        raise DataError(f"{calibration}, line {row.line}: the projection matrix is singular.")
    if trajectory is None:
        return Reference({}, intrinsics)

    offset = np.linalg.solve(intrinsics, projection[:, 3])
    rows, poses = read_rows(trajectory), {}
    for photo in sorted(photo for photo in photos.iterdir() if photo.stem.isdecimal()):
        if int(photo.stem) >= len(rows):
            raise DataError(f"{trajectory} has {len(rows)} poses, and so none for {photo.name}.")
        row = rows[int(photo.stem)]
        matrix = np.reshape(parse_numbers(trajectory, row, count=12), (3, 4))
        world_from_cam = checked_rotation(matrix[:, :3], f"{trajectory}, line {row.line}")
        poses[photo.name] = Pose(world_from_cam.T, matrix[:, 3] - world_from_cam @ offset)
    return Reference(poses, intrinsics)


def read_reference(path: Path) -> Reference:
    """A line for each photo: its name, the cam_from_world rotation row by row, and the centre."""
    rows = _named_rows(path, read_rows(path), 12).items()
    return Reference(
        {name: Pose(checked_rotation(values[:9], place), values[9:]) for name, (place, values) in rows}
    )


def write_reference(path: Path, poses: Poses) -> None:
    lines = (
        " ".join([name, *(repr(float(value)) for value in (*pose.rotation.flat, *pose.center))]) + "\n"
        for name, pose in poses.items()
    )
    path.write_text("".join(lines), encoding="utf-8")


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


def checked_rotation(values: Floats, place: str) -> Floats:
    """The rotation that nine numbers give row by row, without their rounding."""
    matrix = values.reshape(3, 3)
    rotation = nearest_rotation(matrix)
    if np.abs(rotation - matrix).max() > _ROTATION_TOLERANCE:
        raise DataError(f"{place}: the nine numbers of the rotation do not form one. Check their order.")
    return rotation


def _shared(calibrations: list[Floats]) -> Floats | None:
    return calibrations[0] if np.allclose(calibrations, calibrations[0]) else None
