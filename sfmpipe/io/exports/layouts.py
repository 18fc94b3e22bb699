"""What each consumer expects: the cameras that it can take, and the files that describe the model."""

import json
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.arrays import Bytes
from sfmpipe.io.bundler import encode_bundle
from sfmpipe.io.colmap import encode_model
from sfmpipe.io.photos.undistortion import as_pinhole
from sfmpipe.io.ply import encode_ply
from sfmpipe.scene.camera import OPENGL_FROM_CAM, Camera
from sfmpipe.scene.model import Model

_OPENCV_LIKE = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV")


@dataclass(frozen=True)
class Layout:
    camera: Callable[[Camera], Camera]  # what a camera becomes; its pictures are resampled if that differs
    files: Callable[[Model, Sequence[str], Bytes], dict[str, bytes]]  # names are those in images/
    derived: tuple[
        str, ...
    ] = ()  # what the consumer makes of an export, and would go on using after the next


def _splatting(model: Model, names: Sequence[str], colours: Bytes) -> dict[str, bytes]:
    return {f"sparse/0/{name}": content for name, content in encode_model(model, names, colours).items()}


def _colmap_text(model: Model, names: Sequence[str], colours: Bytes) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in encode_model(model, names, colours).items():
            Path(folder, name).write_bytes(content)
        pycolmap.Reconstruction(folder).write_text(folder)
        return {
            name: Path(folder, name).read_bytes() for name in ("cameras.txt", "images.txt", "points3D.txt")
        }


def _openmvs(model: Model, names: Sequence[str], colours: Bytes) -> dict[str, bytes]:
    """As text, which is all that its older releases read."""
    return {f"sparse/{name}": content for name, content in _colmap_text(model, names, colours).items()}


def _bundler(model: Model, names: Sequence[str], colours: Bytes) -> dict[str, bytes]:
    listed = "".join(
        f"images/{name} 0 {focal:.17g}\n" for name, focal in zip(names, model.views.focals, strict=True)
    )
    return {"bundle.out": encode_bundle(model, colours), "list.txt": listed.encode()}


def _nerfstudio(model: Model, names: Sequence[str], colours: Bytes) -> dict[str, bytes]:
    views, frames = model.views, []
    for photo, name in enumerate(names):
        world_from_cam = np.eye(4)
        world_from_cam[:3] = np.column_stack(
            [views.rotations[photo].T @ OPENGL_FROM_CAM, views.centres[photo]]
        )
        frames.append({"file_path": f"images/{name}", "transform_matrix": world_from_cam.tolist()})
    lenses = [_opencv_terms(camera) for camera in views.cameras]
    if len(lenses) > 1:  # a term at the top would override every frame's own
        frames = [frame | lenses[camera] for frame, camera in zip(frames, views.camera_of, strict=True)]
    shared = lenses[0] if len(lenses) == 1 else {}
    transforms = {"camera_model": "OPENCV", **shared, "ply_file_path": "points.ply", "frames": frames}
    return {
        "transforms.json": json.dumps(transforms, indent=1).encode(),
        "points.ply": encode_ply(model.points, colours),
    }


def _opencv_terms(camera: Camera) -> dict[str, float]:
    lens = camera.to_colmap()
    (fx, _, cx), (_, fy, cy), _ = lens.calibration_matrix().tolist()
    k1, k2, p1, p2 = np.append(lens.params[lens.extra_params_idxs()], np.zeros(4))[:4].tolist()
    size = {"w": camera.width, "h": camera.height}
    return {"fl_x": fx, "fl_y": fy, "cx": cx, "cy": cy, **size, "k1": k1, "k2": k2, "p1": p1, "p2": p2}


LAYOUTS = {
    "splatting": Layout(as_pinhole, _splatting, derived=("sparse/0/points3D.ply",)),
    "nerfstudio": Layout(lambda each: each if each.model in _OPENCV_LIKE else as_pinhole(each), _nerfstudio),
    "openmvs": Layout(as_pinhole, _openmvs),
    "bundler": Layout(as_pinhole, _bundler),
    "colmap-text": Layout(lambda each: each, _colmap_text),
}
