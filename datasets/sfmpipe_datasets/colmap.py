"""COLMAP models, binary or text, as a source of poses."""

from typing import TYPE_CHECKING

from sfmpipe_datasets.poses import Pose, Poses
from sfmpipe_files.colmap import image_name

if TYPE_CHECKING:
    from pycolmap import Reconstruction


def model_poses(model: "Reconstruction") -> Poses:
    return {
        image_name(image): Pose(image.cam_from_world().rotation.matrix(), image.projection_center())
        for image in model.images.values()
        if image.has_pose
    }
