"""LLFF's poses_bounds.npy: for each picture a 3×5 matrix, and its nearest and farthest depth."""

import io
from collections.abc import Sequence

import numpy as np

from sfmpipe.geometry.ragged import members
from sfmpipe.scene.model import Model
from sfmpipe_files.layouts.radiance_fields import LLFF_FROM_CAM

_BOUNDS = (0.1, 99.9)  # percentiles of a picture's depths, as in LLFF


def encode_poses_bounds(model: Model, names: Sequence[str]) -> bytes:
    """In the order of the sorted names, since that is how a reader pairs the rows with the pictures."""
    views, tracks = model.views, model.tracks
    offsets = model.points[tracks.track] - views.centres[tracks.photo]
    depths = np.einsum("na,na->n", views.rotations[tracks.photo, 2], offsets)
    seen_in, rows = members(tracks.photo, len(names)), []
    for photo in sorted(range(len(names)), key=names.__getitem__):
        camera, axes = views.camera(photo), (LLFF_FROM_CAM @ views.rotations[photo]).T
        pose = np.column_stack([axes, views.centres[photo], (camera.height, camera.width, camera.focal)])
        own = depths[seen_in[photo]] if len(seen_in[photo]) else depths
        rows.append([*pose.ravel(), *np.percentile(own, _BOUNDS)])
    np.save(file := io.BytesIO(), np.array(rows))
    return file.getvalue()
