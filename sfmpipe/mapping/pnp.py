"""PnP: registering further photos from the points that they see (P3P in RANSAC), where that is safe."""

from dataclasses import replace

import numpy as np
import poselib
from pydantic import Field

from sfmpipe.arrays import Bools, Floats
from sfmpipe.geometry.grid import grid_cells
from sfmpipe.geometry.ragged import members
from sfmpipe.options import Options
from sfmpipe.scene.camera import UNIT_CAMERA
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

_GRID, _MIN_CELLS = 8, 4  # points in one corner of a photo leave its distance and direction entangled
_RANSAC = {"min_iterations": 100, "max_iterations": 2000}


class RegistrationOptions(Options):
    """What it takes for a photo to stand in a model, whether PnP or the location solver put it there."""

    max_error: float = Field(3.0, gt=0, description="detection px; of an inlier, before the last adjustment")
    min_inliers: int = Field(15, ge=4, description="points that a photo must see")
    min_inlier_ratio: float = Field(
        0.3, ge=0, le=1, description="of the points that a photo is matched to; below it the pose is wrong"
    )


def register_by_pnp(model: Model, tracks: Tracks, candidates: Bools, options: RegistrationOptions) -> Views:
    """`model.views`, with those of `candidates` that its points can place. The model came from `tracks`."""
    views = model.views
    points = np.full((len(tracks), 3), np.nan)
    points[model.origins] = model.points
    usable = np.flatnonzero(candidates[tracks.photo] & np.isfinite(points[tracks.track, 0]))
    rotations, centres = views.rotations.copy(), views.centres.copy()
    for photo, rows in enumerate(members(tracks.photo[usable], len(views))):
        seen = usable[rows]
        if len(seen) >= options.min_inliers and (
            pose := _absolute_pose(views, photo, tracks.xy[seen], points[tracks.track[seen]], options)
        ):
            rotations[photo], centres[photo] = pose
    return replace(views, rotations=rotations, centres=centres)


def _absolute_pose(
    views: Views, photo: int, xy: Floats, points: Floats, options: RegistrationOptions
) -> tuple[Floats, Floats] | None:
    ransac = _RANSAC | {"max_reproj_error": options.max_error * views.pixel[photo] / views.focals[photo]}
    pose, report = poselib.estimate_absolute_pose(
        views.camera(photo).normalise(xy), points, UNIT_CAMERA, ransac
    )
    inliers = np.array(report["inliers"], bool)
    cells = np.unique(grid_cells(xy[inliers], views.frames[photo], _GRID))
    if (
        inliers.sum() < max(options.min_inliers, options.min_inlier_ratio * len(xy))
        or len(cells) < _MIN_CELLS
    ):
        return None
    return pose.R, pose.center()
