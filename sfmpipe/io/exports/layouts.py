"""What each consumer expects: the cameras that it can take, and the files that describe the model."""

import json
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pycolmap

from sfmpipe.arrays import Bytes
from sfmpipe.io.bundler import encode_bundle
from sfmpipe.io.colmap import encode_model, save_reconstruction
from sfmpipe.io.exports.names import mask_name
from sfmpipe.io.gltf import encode_glb
from sfmpipe.io.llff import encode_poses_bounds
from sfmpipe.io.photos.undistortion import as_pinhole, common_pinhole
from sfmpipe.io.ply import encode_ply
from sfmpipe.scene.camera import OPENGL_FROM_CAM, Camera
from sfmpipe.scene.model import Model

_OPENCV_LIKE = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV")

Cameras: TypeAlias = tuple[Camera, ...]


@dataclass(frozen=True)
class Contents:
    model: Model
    names: Sequence[str]  # those in images/
    colours: Bytes
    masked: bool  # whether each picture has a mask in masks/

    def as_colmap(self) -> dict[str, bytes]:
        return encode_model(self.model, self.names, self.colours)


@dataclass(frozen=True)
class Layout:
    cameras: Callable[[Cameras], Cameras]  # what they become; pictures are resampled where that differs
    files: Callable[[Contents], dict[str, bytes]]
    masks: bool = False  # whether its readers can take masks
    reducible: bool = False  # whether they look for images_2 and its like
    panoramas: bool = False  # whether they take them whole, and not as the faces of a cube
    derived: tuple[str, ...] = ()  # patterns of what they make of an export, and would use after the next


def _pinholes(cameras: Cameras) -> Cameras:
    return tuple(map(as_pinhole, cameras))


def _one_pinhole(cameras: Cameras) -> Cameras:
    return (common_pinhole(cameras),) * len(cameras)


def _opencv_like(cameras: Cameras) -> Cameras:
    return tuple(each if each.model in _OPENCV_LIKE else as_pinhole(each) for each in cameras)


def _splatting(contents: Contents) -> dict[str, bytes]:
    return {f"sparse/0/{name}": content for name, content in contents.as_colmap().items()}


def _llff(contents: Contents) -> dict[str, bytes]:
    return {"poses_bounds.npy": encode_poses_bounds(contents.model, contents.names), **_splatting(contents)}


def _gltf(contents: Contents) -> dict[str, bytes]:
    return {"scene.glb": encode_glb(contents.model, contents.names, contents.colours)}


def _colmap_text(contents: Contents) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as binary, tempfile.TemporaryDirectory() as text:
        for name, content in contents.as_colmap().items():
            Path(binary, name).write_bytes(content)
        save_reconstruction(pycolmap.Reconstruction(binary), Path(text), text=True)
        return {name: Path(text, name).read_bytes() for name in ("cameras.txt", "images.txt", "points3D.txt")}


def _openmvs(contents: Contents) -> dict[str, bytes]:
    """As text, which is all that its older releases read."""
    return {f"sparse/{name}": content for name, content in _colmap_text(contents).items()}


def _bundler(contents: Contents) -> dict[str, bytes]:
    pictures = zip(contents.names, contents.model.views.focals, strict=True)
    listed = "".join(f"images/{name} 0 {focal:.17g}\n" for name, focal in pictures)
    return {"bundle.out": encode_bundle(contents.model, contents.colours), "list.txt": listed.encode()}


def _nerfstudio(contents: Contents) -> dict[str, bytes]:
    views, frames = contents.model.views, []
    for photo, name in enumerate(contents.names):
        world_from_cam = np.eye(4)
        world_from_cam[:3] = np.column_stack(
            [views.rotations[photo].T @ OPENGL_FROM_CAM, views.centres[photo]]
        )
        mask = {"mask_path": f"masks/{mask_name(name)}"} if contents.masked else {}
        frames.append({"file_path": f"images/{name}", **mask, "transform_matrix": world_from_cam.tolist()})
    lenses = [_opencv_terms(camera) for camera in views.cameras]
    if len(lenses) > 1:  # in nerfstudio, a term at the top would override every frame's own
        frames = [frame | lenses[camera] for frame, camera in zip(frames, views.camera_of, strict=True)]
    shared = lenses[0] if len(lenses) == 1 else {}
    transforms = {"camera_model": "OPENCV", **shared, "ply_file_path": "points.ply", "frames": frames}
    return {
        "transforms.json": json.dumps(transforms, indent=1).encode(),
        "points.ply": encode_ply(contents.model.points, contents.colours),
    }


def _opencv_terms(camera: Camera) -> dict[str, float]:
    lens = camera.to_colmap()
    (fx, _, cx), (_, fy, cy), _ = lens.calibration_matrix().tolist()
    k1, k2, p1, p2 = np.append(lens.params[lens.extra_params_idxs()], np.zeros(4))[:4].tolist()
    size = {"w": camera.width, "h": camera.height}
    return {"fl_x": fx, "fl_y": fy, "cx": cx, "cy": cy, **size, "k1": k1, "k2": k2, "p1": p1, "p2": p2}


LAYOUTS = {
    "splatting": Layout(
        _pinholes,
        _splatting,
        masks=True,
        reducible=True,
        derived=("sparse/0/points3D.ply", "images_*_png/*.png"),
    ),
    "nerfstudio": Layout(_opencv_like, _nerfstudio, masks=True, reducible=True),
    "llff": Layout(_one_pinhole, _llff, reducible=True),
    "gltf": Layout(_pinholes, _gltf),
    "openmvs": Layout(_pinholes, _openmvs),
    "bundler": Layout(_pinholes, _bundler),
    "colmap-text": Layout(lambda cameras: cameras, _colmap_text, panoramas=True),
}
