"""Bundler's v0.3 file. Its cameras look down −z, and its pixels count from the centre with y up."""

import numpy as np

from sfmpipe.arrays import Bytes
from sfmpipe.geometry.ragged import rank_within
from sfmpipe.scene.camera import OPENGL_FROM_CAM
from sfmpipe.scene.model import Model


def encode_bundle(model: Model, colours: Bytes) -> bytes:
    """Every photo must be placed, with a centred pinhole camera of square pixels."""
    views, tracks = model.views, model.tracks
    rows: list[list[float]] = [[len(views), len(tracks)]]
    for focal, rotation, translation in zip(views.focals, views.rotations, views.translations, strict=True):
        pose = OPENGL_FROM_CAM @ np.column_stack([rotation, translation])
        rows += [[float(focal), 0, 0], *pose[:, :3].tolist(), pose[:, 3].tolist()]
    xy = (tracks.xy - views.sizes[tracks.photo] / 2) @ OPENGL_FROM_CAM[:2, :2]
    keys = rank_within(tracks.photo, np.zeros(len(xy)))
    seen = list(zip(tracks.photo.tolist(), keys.tolist(), *xy.round(4).T.tolist(), strict=True))
    for point, colour, start, length in zip(
        model.points, colours, tracks.offsets, tracks.lengths, strict=False
    ):
        rows += [
            point.tolist(),
            colour.tolist(),
            [int(length), *(v for each in seen[start : start + length] for v in each)],
        ]
    return "\n".join(["# Bundle file v0.3", *(" ".join(map(str, row)) for row in rows), ""]).encode()
