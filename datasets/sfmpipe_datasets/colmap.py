"""COLMAP models, binary or text, as a source of poses."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sfmpipe_datasets.poses import Pose, Poses
from sfmpipe_datasets.references import Reference
from sfmpipe_files.colmap import image_name, read_model

if TYPE_CHECKING:
    from pycolmap import Reconstruction

_PINHOLE_MODELS = ("SIMPLE_PINHOLE", "PINHOLE")


def model_poses(model: "Reconstruction") -> Poses:
    return {
        image_name(image): Pose(image.cam_from_world().rotation.matrix(), image.projection_center())
        for image in model.images.values()
        if image.has_pose
    }


def read_colmap(folder: Path) -> Reference:
    """The model's poses, and its calibration if that is a single pinhole camera."""
    model = read_model(folder)
    cameras = list(model.cameras.values())
    intrinsics = None
    if len(cameras) == 1 and cameras[0].model.name in _PINHOLE_MODELS:
        intrinsics = np.array(cameras[0].calibration_matrix())
        intrinsics[:2, 2] -= 0.5  # COLMAP puts the first pixel's centre at 0.5,0.5
    return Reference(model_poses(model), intrinsics)
