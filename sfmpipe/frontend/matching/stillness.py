"""A background that stands still in every photo, as behind a turntable. It would pin the cameras down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sfmpipe.arrays import Bools, Ints
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.scene.features import PhotoFeatures

_STILL = 1.0  # detection px
_ENOUGH = 30  # matches, for either the still or the moving part of a pair to count
_STILL_PAIRS = 0.8  # of all: a burst or a halt among moving photos is no still camera


def moved(first: PhotoFeatures, second: PhotoFeatures, matches: Ints) -> Bools:
    """Which matches (n, 2) lie elsewhere in the second photo than in the first."""
    return np.abs(first.xy[matches[:, 0]] - second.xy[matches[:, 1]]).max(axis=1) > _STILL * first.pixel


def camera_stood_still(photos: Sequence[PhotoFeatures], edges: Ints, matches: Sequence[Ints]) -> bool:
    """Whether nearly every pair has a part that stood still, while some pair has one that moved."""
    without_still, most_moving = 0, 0
    for (i, j), each in zip(edges.tolist(), matches, strict=True):
        moving = int(moved(photos[i], photos[j], each).sum())
        without_still += len(each) - moving < _ENOUGH
        most_moving = max(most_moving, moving)
        if (len(edges) - without_still) / len(edges) <= _STILL_PAIRS:
            return False
    return len(edges) > 2 and most_moving >= 2 * _ENOUGH


def without_still_matches(found: Matches, photos: Sequence[PhotoFeatures]) -> Matches:
    pairs = zip(found.edges.tolist(), found.indices, strict=True)
    indices = tuple(each[moved(photos[i], photos[j], each)] for (i, j), each in pairs)
    keys = tuple(f"{key} moving" for key in found.keys)
    return replace(found, indices=indices, keys=keys, still_camera=True)
