"""Known poses and their cameras, by photo, from any layout that `sfmpipe_files` reads."""

from dataclasses import dataclass
from pathlib import Path

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.io.calibrations.layouts import cameras_of
from sfmpipe.scene.camera import Camera
from sfmpipe_files.layouts import KNOWN_LAYOUTS, read_layout
from sfmpipe_files.layouts.colmap import colmap, model_folder
from sfmpipe_files.layouts.layout import ALL
from sfmpipe_files.layouts.radiance_fields import transforms

__all__ = ["PosedPhoto", "model_folder", "read_poses"]


@dataclass(frozen=True)
class PosedPhoto:
    rotation: Floats  # cam_from_world
    centre: Floats
    camera: Camera | None  # where the file states one; of size 0×0 where it states none


def read_poses(path: Path) -> dict[str, PosedPhoto]:
    """`path` is a file or a folder. A model in it goes before a reference, which is there to score one."""
    layout = colmap(path) or (path.is_dir() and transforms(path)) or read_layout(path)
    if not layout:
        raise InputError(f"{path} holds no poses. Give one of: {KNOWN_LAYOUTS}.")
    if not layout.poses:
        raise InputError(f"{path} lists no photo with a pose.")
    cameras = cameras_of(layout)
    return {
        name: PosedPhoto(pose.rotation, pose.center, cameras.get(name, cameras.get(ALL)))
        for name, pose in layout.poses.items()
    }
