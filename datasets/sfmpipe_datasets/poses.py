"""Camera poses. A camera looks along its z axis, with x to the right and y down."""

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe_files.poses import OPENGL_FROM_CAM, Floats, Pose, Poses, nearest_rotation

__all__ = ["OPENGL_FROM_CAM", "Floats", "Pose", "Poses", "look_at", "nearest_rotation"]


def look_at(center: ArrayLike, target: ArrayLike) -> Pose:
    """A camera at `center` that faces `target` with a level horizon, in a world whose z axis is up."""
    center = np.asarray(center, float)
    forward = np.asarray(target, float) - center
    right = np.cross(forward, [0, 0, 1]) if forward[:2].any() else np.array([1.0, 0, 0])
    if not forward.any():
        raise ValueError("A camera cannot look at its own centre.")
    axes = np.array([right, np.cross(forward, right), forward])
    return Pose(axes / np.linalg.norm(axes, axis=1, keepdims=True), center)
