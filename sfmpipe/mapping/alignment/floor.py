"""The floor, from markers that lie on it."""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry import so3
from sfmpipe.geometry.rays import row_norms, unit
from sfmpipe.geometry.similarity import Similarity

_LYING = np.cos(np.radians(35))  # between a marker's normal and the rough way up; any more, and it hangs
_FLAT = 0.1  # of a side; paper curls


def onto_floor(corners: Floats) -> Similarity | None:
    """From an upright frame to one whose origin lies amid the markers (n, 4, 3), with their plane at z = 0.

    Most of those that lie must share the plane. Those on top of something else are passed over.
    """
    normals = unit(np.cross(corners[:, 3] - corners[:, 1], corners[:, 2] - corners[:, 0]))
    lying = corners = corners[normals[:, 2] > _LYING]
    while 2 * len(corners) > len(lying):
        middle = corners.mean(axis=(0, 1))
        up = np.linalg.svd(corners.reshape(-1, 3) - middle, full_matrices=False)[2][2]
        up *= np.sign(up[2])
        misses = np.abs((corners - middle) @ up).max(axis=1) / row_norms(corners[:, 1] - corners[:, 0])
        if misses.max() < _FLAT and up[2] > _LYING:
            rotation = so3.exp(unit(np.cross(up, [0, 0, 1]))[None] * np.arccos(min(up[2], 1)))[0]
            return Similarity(1.0, rotation, -rotation @ middle)
        heights = corners[..., 2].mean(axis=1)
        corners = np.delete(corners, np.abs(heights - np.median(heights)).argmax(), axis=0)
    return None
