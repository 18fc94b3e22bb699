"""Placing further photos from the points that they see (P3P in RANSAC), where that is safe."""

from dataclasses import replace

import numpy as np
import poselib

from sfmpipe.arrays import Bools, Floats
from sfmpipe.geometry.grid import grid_cells
from sfmpipe.geometry.ragged import members
from sfmpipe.scene.camera import UNIT_CAMERA
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

MIN_POINTS = 15  # for a photo to stand in a model

_TOLERANCE = 3.0  # searched px
_MIN_AGREEMENT = 0.3  # of the points that the photo is said to see
_GRID, _MIN_CELLS = 8, 4  # points in one corner of a photo leave its distance and direction entangled
_RANSAC = {"min_iterations": 100, "max_iterations": 2000}


def place_photos(model: Model, tracks: Tracks, candidates: Bools) -> Views:
    """`model.views`, with those of `candidates` that its points can place. The model came from `tracks`."""
    views = model.views
    points = np.full((len(tracks), 3), np.nan)
    points[model.origins] = model.points
    usable = np.flatnonzero(candidates[tracks.photo] & np.isfinite(points[tracks.track, 0]))
    rotations, centres = views.rotations.copy(), views.centres.copy()
    for photo, rows in enumerate(members(tracks.photo[usable], len(views))):
        seen = usable[rows]
        if len(seen) >= MIN_POINTS and (
            pose := _resect(views, photo, tracks.xy[seen], points[tracks.track[seen]])
        ):
            rotations[photo], centres[photo] = pose
    return replace(views, rotations=rotations, centres=centres)


def _resect(views: Views, photo: int, xy: Floats, points: Floats) -> tuple[Floats, Floats] | None:
    ransac = _RANSAC | {"max_reproj_error": _TOLERANCE * views.pixel[photo] / views.focals[photo]}
    pose, report = poselib.estimate_absolute_pose(
        views.camera(photo).normalise(xy), points, UNIT_CAMERA, ransac
    )
    inliers = np.array(report["inliers"], bool)
    cells = np.unique(grid_cells(xy[inliers], views.frames[photo], _GRID))
    if inliers.sum() < max(MIN_POINTS, _MIN_AGREEMENT * len(xy)) or len(cells) < _MIN_CELLS:
        return None
    return pose.R, pose.center()
