"""A sequence of KITTI's odometry benchmark."""

import re
from pathlib import Path

import numpy as np

from sfmpipe_files.layouts.layout import ALL, Layout, Lens, first_folder, numbered, only_file, photos_in
from sfmpipe_files.poses import Floats, Pose, checked_rotation
from sfmpipe_files.text import DataError, parse_numbers, read_rows

_CAMERAS = ("image_0", "image_2", "image_1", "image_3")  # the left ones first


def kitti(place: Path, trajectory: Path | None = None) -> Layout | None:
    """calib.txt has a line "PN: K [I | offset]" for the photos in image_N. Row n of the poses is [R | centre]
    of camera 0 at frame n, world_from_cam. The test sequences come without poses.
    """
    photos = place.resolve() if place.resolve().name in _CAMERAS else None
    calibration = only_file(photos.parent if photos else place, "calib.txt")
    if not (calibration and (projections := _projections(calibration))):
        return None
    sequence = calibration.parent
    lenses = {name: Lens.of(each[:, :3], str(calibration)) for name, each in projections.items()}
    if not (photos := photos or first_folder(sequence, *_CAMERAS)):
        return Layout({}, lenses)
    if photos.name not in projections:
        raise DataError(f"{calibration} has no line P{photos.name[-1]}: for the photos in {photos.name}.")
    projection, frames, poses = projections[photos.name], numbered(photos_in(photos)), {}
    offset = np.linalg.solve(projection[:, :3], projection[:, 3])
    if trajectory := trajectory or _trajectory(sequence.resolve()):
        for name, (where, row) in _rows_of(frames, trajectory, 12).items():
            rotation = checked_rotation(row.reshape(3, 4)[:, :3], where)
            poses[name] = Pose(rotation.T, row[3::4] - rotation @ offset)
    clock = _rows_of(frames, sequence / "times.txt", 1) if (sequence / "times.txt").is_file() else {}
    times = {name: float(row[0]) for name, (_, row) in clock.items()}
    return Layout(poses, {ALL: lenses[photos.name]}, photos, times)


def read_kitti_poses(path: Path) -> Layout:
    """The file of poses names neither its photos nor its camera, so its sequence must be found."""
    for sequence in path.parent, path.resolve().parent.parent / "sequences" / path.stem:
        if (layout := kitti(sequence, path)) and layout.poses:
            return layout
    raise DataError(
        f"{path} has rows of 12 numbers, as KITTI's poses do, but calib.txt and image_0 are neither beside "
        f"it nor in ../sequences/{path.stem}."
    )


def _projections(calibration: Path) -> dict[str, Floats]:
    found = {}
    for row in read_rows(calibration):
        if label := re.fullmatch(r"P(\d):", row.fields[0]):
            found[f"image_{label[1]}"] = matrix = np.reshape(
                parse_numbers(calibration, row, start=1, count=12), (3, 4)
            )
            if not np.linalg.det(matrix[:, :3]):
                raise DataError(f"{calibration}, line {row.line}: the projection matrix is singular.")
    return found


def _rows_of(frames: dict[str, int], path: Path, count: int) -> dict[str, tuple[str, Floats]]:
    rows = read_rows(path)
    if beyond := [name for name, frame in frames.items() if frame >= len(rows)]:
        raise DataError(f"{path} has {len(rows)} rows, and so none for {beyond[0]}.")
    return {
        name: (f"{path}, line {rows[frame].line}", np.array(parse_numbers(path, rows[frame], count=count)))
        for name, frame in frames.items()
    }


def _trajectory(sequence: Path) -> Path | None:
    """The download keeps the poses of sequences/NN in poses/NN.txt; people also move them inside."""
    name = f"{sequence.name}.txt"
    places = (sequence / "poses.txt", sequence / name, sequence.parent.parent / "poses" / name)
    return next((path for path in places if path.is_file()), None)
