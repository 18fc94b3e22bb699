"""Known poses and their cameras, by photo: from a COLMAP model, binary or text, or a transforms.json."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.nerfstudio import frames_of, nerfstudio_camera
from sfmpipe.io.calibrations.plain import colmap_camera
from sfmpipe.scene.camera import OPENGL_FROM_CAM, Camera
from sfmpipe_files.colmap import find_model, image_name, read_model
from sfmpipe_files.text import Row, parse_numbers, read_rows, read_text, split_fields
from sfmpipe_files.trees import Tree, parse_tree

_ROUNDING = 0.01  # of a quaternion's or an axis's length; three decimals leave far less
_MODEL_FILE = re.compile(r"(cameras|images|points3D)\.(bin|txt)")
_ENDS_IN_NUMBER = re.compile(r"[\s,;][+-]?\d+\W*$")
_BEFORE_NAME = re.compile(r"(?:[^\s;]+[\s;]+){9}|(?:[^,]+,\s*){9}")


@dataclass(frozen=True)
class PosedPhoto:
    rotation: Floats  # cam_from_world
    centre: Floats
    camera: Camera | None  # where the file states one


def read_poses(path: Path) -> dict[str, PosedPhoto]:
    """`path` is the file, the model's folder, or a folder that holds either."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a COLMAP model's folder, or a transforms.json.")
    if folder := model_folder(path):
        listed = _binary_model(folder) if (folder / "images.bin").is_file() else _text_model(folder)
    elif path.is_dir() and not (path / "transforms.json").is_file():
        raise InputError(f"{path} holds no poses: neither images.bin, nor images.txt, nor transforms.json.")
    else:
        listed = _transforms(path / "transforms.json" if path.is_dir() else path)
    poses: dict[str, PosedPhoto] = {}
    for name, pose in listed:
        if poses.setdefault(name, pose) is not pose:
            raise InputError(f"{path} gives two poses for {name}. Keep one.")
    if not poses:
        raise InputError(f"{path} lists no photo with a pose.")
    return poses


def model_folder(path: Path) -> Path | None:
    """Of the COLMAP model that `path` is, holds or is a file of."""
    return find_model(path.parent if _MODEL_FILE.fullmatch(path.name) else path)


def _binary_model(folder: Path) -> Iterator[tuple[str, PosedPhoto]]:
    scene = read_model(folder)
    for image in map(scene.image, sorted(scene.reg_image_ids())):
        name, lens = image_name(image), image.camera
        if not np.isfinite([*image.projection_center(), *lens.params]).all():
            raise InputError(f"{folder}: the pose or camera of {name} has values that are not numbers.")
        camera = Camera(lens.model.name, lens.width, lens.height, tuple(lens.params.tolist()), "given")
        yield name, PosedPhoto(image.cam_from_world().rotation.matrix(), image.projection_center(), camera)


def _text_model(folder: Path) -> Iterator[tuple[str, PosedPhoto]]:
    """People write these by hand: points3D.txt may be lacking, and so may each photo's line of points."""
    lenses, images = folder / "cameras.txt", folder / "images.txt"
    cameras = {row.fields[0]: colmap_camera(lenses, row) for row in read_rows(lenses)}
    for row, name in _pose_rows(images):
        place = f"{images}, line {row.line}"
        _, w, x, y, z, *translation, _ = parse_numbers(images, row, count=9)
        if abs((length := math.hypot(w, x, y, z)) - 1) > _ROUNDING:
            raise InputError(f"{place}: the quaternion QW QX QY QZ has the length {length:.3g}, not 1.")
        if row.fields[8] not in cameras:
            raise InputError(f"{place}: {lenses.name} has no camera {row.fields[8]}.")
        rotation = scipy.spatial.transform.Rotation.from_quat([x, y, z, w]).as_matrix()
        yield name, PosedPhoto(rotation, -rotation.T @ translation, cameras[row.fields[8]])


def _pose_rows(path: Path) -> Iterator[tuple[Row, str]]:
    """The nine numbers of each photo, and its name."""
    after_pose = False
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line.startswith(("#", "%", "//")):
            continue
        if after_pose and _ENDS_IN_NUMBER.search(line[-40:]):  # the photo's points
            after_pose = False
            continue
        if not (numbers := _BEFORE_NAME.match(line)):
            raise InputError(f"{path}, line {number}: expected IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME.")
        name = re.sub(r"\s+#\s.*", "", line[numbers.end() :]).strip("\"';, \t")
        yield Row(number, split_fields(numbers[0]), line), name
        after_pose = True


def _transforms(path: Path) -> Iterator[tuple[str, PosedPhoto]]:
    tree = parse_tree(path, read_text(path))
    if tree is None or not tree.key("frames"):
        raise InputError(f"{path} is neither a COLMAP model nor a transforms.json, which lists frames.")
    for name, frame in frames_of(tree):
        camera = nerfstudio_camera(frame) if frame.key("fl_x") else None
        yield str(name), PosedPhoto(*_opengl_pose(frame), camera)


def _opengl_pose(frame: Tree) -> tuple[Floats, Floats]:
    matrix = np.reshape(frame.numbers("transform_matrix", counts=(12, 16)), (-1, 4))
    if np.abs(matrix[3:, :3]).max(initial=0) > _ROUNDING:
        raise InputError(f"{frame.place}: the last row of transform_matrix is not 0 0 0 1. Is it transposed?")
    u, lengths, vt = np.linalg.svd(matrix[:3, :3])
    if np.ptp(lengths) >= _ROUNDING * lengths[0] or np.linalg.det(u @ vt) < 0:
        raise InputError(f"{frame.place}: transform_matrix mirrors or stretches, so it is no pose.")
    return OPENGL_FROM_CAM @ (u @ vt).T, matrix[:3, 3]
