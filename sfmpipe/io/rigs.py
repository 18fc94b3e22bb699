"""A rig from the photos' names, and its extrinsics from Kalibr's camchain or EuRoC's sensor files."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePosixPath

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.reading import calibration_files
from sfmpipe.scene.names import natural_order
from sfmpipe.scene.rigs import Extrinsics, Rig
from sfmpipe_files.text import read_text
from sfmpipe_files.trees import Tree, parse_tree

_ROUNDING = 0.01  # of an axis's length; three decimals leave far less
_CAM_FROM_BODY, _BODY_FROM_CAM, _CAM_FROM_PREVIOUS = "T_cam_imu", ("T_imu_cam", "T_BS"), "T_cn_cnm1"
_LAYOUT = "--rig needs a subfolder for each camera, in which equal file names are one instant"


def rig_of(names: Sequence[str], calibration: Path | None) -> Rig:
    """The sensors are the first folders in which the names differ. A file's extension does not count."""
    paths = [PurePosixPath(name).with_suffix("").parts for name in names]
    levels = zip(*(path[:-1] for path in paths), strict=False)
    depth = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    if outside := [name for name, path in zip(names, paths, strict=True) if len(path) < depth + 2]:
        fault = "all photos are in one folder" if len(outside) == len(names) else f"{outside[0]} is in none"
        raise InputError(f"{_LAYOUT}, but {fault}.")
    sensors, sensor_of = np.unique([path[depth] for path in paths], return_inverse=True)
    _, frame_of = np.unique(["/".join(path[depth + 1 :]) for path in paths], return_inverse=True)
    folders = tuple(sensors.tolist())
    rig = Rig(folders, sensor_of, frame_of, read_extrinsics(calibration, folders) if calibration else None)
    for photo, other in enumerate(rig.photos[frame_of, sensor_of].tolist()):
        if other != photo:
            raise InputError(
                f"{_LAYOUT}, but {names[photo]} and {names[other]} are of one camera and instant."
            )
    shared = np.bincount(frame_of)[frame_of] > 1
    if len(alone := np.flatnonzero(~np.isin(sensor_of, sensor_of[shared]))):
        raise InputError(f"{_LAYOUT}, but no file beside {names[alone[0]]} has a namesake in another.")
    return rig


def read_extrinsics(path: Path, sensors: Sequence[str]) -> Extrinsics | None:
    """None where the calibration has none."""
    cameras = _cameras(path)
    poses = _on_body(cameras) or _chained(cameras)
    if not poses:
        return None
    if lacking := [each for each in sensors if each not in poses]:
        raise InputError(
            f"{path} has extrinsics for {', '.join(poses)}, but none for {lacking[0]}. "
            f"Give each camera {_CAM_FROM_BODY}, or each after the first {_CAM_FROM_PREVIOUS}."
        )
    body_from_cam = np.linalg.inv([poses[each] for each in sensors])
    return Extrinsics(body_from_cam[:, :3, :3].mT, body_from_cam[:, :3, 3]).from_first()


def _cameras(path: Path) -> dict[str, Tree]:
    files = calibration_files(path) if path.is_dir() else [path]
    trees = {file.stem: tree for file in files if (tree := parse_tree(file, read_text(file)))}
    return trees if path.is_dir() else {k: v for tree in trees.values() for k, v in tree.branches().items()}


def _on_body(cameras: dict[str, Tree]) -> dict[str, Floats]:
    poses = {}
    for name, tree in cameras.items():
        if tree.key(_CAM_FROM_BODY):
            poses[name] = _transform(tree, _CAM_FROM_BODY)
        elif key := tree.key(*_BODY_FROM_CAM):
            poses[name] = np.linalg.inv(_transform(tree, key))
    return poses


def _chained(cameras: dict[str, Tree]) -> dict[str, Floats]:
    if not any(tree.key(_CAM_FROM_PREVIOUS) for tree in cameras.values()):
        return {}
    names = [name for name, tree in cameras.items() if tree.key("intrinsics")]
    if all(re.fullmatch(r"cam\d+", name) for name in names):  # YAML's writers put cam10 before cam2
        names.sort(key=natural_order)
    first, *later = names or [""]
    poses: dict[str, Floats] = {first: np.eye(4)}
    for previous, name in zip((first, *later), later, strict=False):
        poses[name] = _transform(cameras[name], _CAM_FROM_PREVIOUS) @ poses[previous]
    return poses


def _transform(tree: Tree, key: str) -> Floats:
    matrix, pose = np.reshape(tree.numbers(key, counts=(12, 16)), (-1, 4)), np.eye(4)
    u, lengths, vt = np.linalg.svd(matrix[:3, :3])
    if np.abs([*(lengths - 1), *matrix[3:, :3].ravel()]).max() > _ROUNDING or np.linalg.det(u @ vt) < 0:
        raise InputError(f"{tree.place}: {key} is no rotation and translation above a row of 0 0 0 1.")
    pose[:3, :3], pose[:3, 3] = u @ vt, matrix[:3, 3]
    return pose
