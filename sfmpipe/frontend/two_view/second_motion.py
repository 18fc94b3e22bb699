"""Two rigid bodies that move apart, as an object and the cloth on which it was turned over between passes."""

from collections.abc import Sequence

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.wide_angle import relative_pose_of_rays
from sfmpipe.geometry import so3
from sfmpipe.geometry.rays import row_norms
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.regions import ENOUGH_MATCHES, SAMPLED_PAIRS, Regions, marks_of
from sfmpipe.scene.views import Views
from sfmpipe.tasks import in_parallel

_OF_PAIRS = 0.15  # that must show both motions
_DISTINCT = np.radians(10)  # between their rotations; a wrong lens or a passing car gives less
_CENTRAL = 0.75  # the subject's distance from the middle of the frames, over the other body's


def background(
    matches: Matches, photos: Sequence[PhotoFeatures], views: Views, tolerance: float
) -> Regions | None:
    """Where the outer of two bodies is, if many pairs show two and the camera moves about the inner one."""

    def bodies(k: int) -> tuple[Floats, Floats] | None:
        ends = matches.edges[k]
        xy = np.stack([photos[end].xy[own] for end, own in zip(ends, matches.indices[k].T, strict=True)], 1)
        return _outer_and_inner(xy, ends, views, tolerance)

    rich = [k for k, each in enumerate(matches.indices) if len(each) >= 2 * ENOUGH_MATCHES]
    sample = in_parallel(bodies, rich[:: 1 + len(rich) // SAMPLED_PAIRS])
    if sum(each is not None for each in sample) <= _OF_PAIRS * len(sample):
        return None
    found = [
        (matches.edges[k], each) for k, each in zip(rich, in_parallel(bodies, rich), strict=True) if each
    ]
    outer, inner = (marks_of([(ends, each[body]) for ends, each in found]) for body in (0, 1))
    return Regions.voted(views.sizes, outer, inner)


def _outer_and_inner(xy: Floats, ends: Ints, views: Views, tolerance: float) -> tuple[Floats, Floats] | None:
    """Of a pair's matched pixels (n, 2, 2)."""
    first, second = (views.camera(photo).rays(xy[:, side]) for side, photo in enumerate(ends))
    tolerance, rest, motions = tolerance * (views.pixel / views.focals)[ends].mean(), np.arange(len(xy)), []
    for _ in range(2):
        if len(rest) < ENOUGH_MATCHES:
            return None
        motions.append(motion := relative_pose_of_rays(first[rest], second[rest], rest, tolerance, seed=0))
        if len(motion.matches) < max(ENOUGH_MATCHES, len(rest) / 4):
            return None
        rest = np.setdiff1d(rest, motion.matches)
    offsets = row_norms((xy / views.sizes[ends] - 0.5).reshape(-1, 4))
    inner, outer = sorted(motions, key=lambda motion: float(np.median(offsets[motion.matches])))
    turns = so3.angles(np.array([inner.rotation, inner.rotation @ outer.rotation.T]))
    central = np.median(offsets[inner.matches]) < _CENTRAL * np.median(offsets[outer.matches])
    circled = inner.translation.any() and turns[0] > _DISTINCT / 2
    return (xy[outer.matches], xy[inner.matches]) if central and circled and turns[1] > _DISTINCT else None
