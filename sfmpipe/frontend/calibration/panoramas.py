"""Telling 360° photos from ordinary ones that are twice as wide as high.

Taken as directions on a sphere, the matches of two panoramas fit one relative pose. Taken as points on a
plane, only those of a small part fit a fundamental matrix. For ordinary photos it is the other way round.
"""

from collections.abc import Sequence
from itertools import combinations

from sfmpipe.frontend.calibration.sketches import TOLERANCE, match_sketches
from sfmpipe.frontend.two_view.all_round import relative_pose_all_round
from sfmpipe.frontend.two_view.relative_pose import estimate_fundamental
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.regions import ENOUGH_MATCHES

VOTING_PAIRS = 8  # the richest, which decide on a projection or on the noise
_CLEARLY_MORE = 1.2  # a camera that stands still or only pans fits both alike
_MOST_OF_THEM = 0.5  # a fisheye fits neither


def fits_the_sphere(sketches: Sequence[PhotoFeatures], panorama: Camera) -> bool:
    """Whether, of these photos' richest pairs, more speak for `panorama` than for a pinhole camera."""
    pairs = [(first, second, match_sketches(first, second)) for first, second in combinations(sketches, 2)]
    votes = 0
    for first, second, matches in sorted(pairs, key=lambda pair: -len(pair[2]))[:VOTING_PAIRS]:
        if len(matches) < ENOUGH_MATCHES:
            break
        ours, theirs, tolerance = first.xy[matches[:, 0]], second.xy[matches[:, 1]], TOLERANCE * first.pixel
        _, flat = estimate_fundamental(ours.astype(float), theirs.astype(float), tolerance, seed=0)
        rays = panorama.rays(ours), panorama.rays(theirs)
        spherical = len(relative_pose_all_round(*rays, matches, tolerance / panorama.focal, seed=0).matches)
        if max(flat, spherical) > _MOST_OF_THEM * len(matches):
            votes += (spherical > _CLEARLY_MORE * flat) - (flat > _CLEARLY_MORE * spherical)
    return votes > 0
