"""Metres east, north and up, from the photos' GPS fixes and from how the cameras were held.

Fixes along a straight track leave the model free to roll about it, and their heights are poor. So level
horizons and gazes enter the same robust fit as the fixes, each with its own noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its subpackages load when first used, which spares runs without GPS

from sfmpipe.arrays import Bools, Floats
from sfmpipe.geometry import so3
from sfmpipe.geometry.earth import east_north_up
from sfmpipe.geometry.rays import row_norms
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.mapping.alignment.upright import PITCH, ROLL, Bearing, stand_upright

MIN_FIXES = 3

_NOISE_BY_AXIS = np.array([1, 1, 2])  # heights are the poorer
_WILD = 5.0  # times the median miss, or the noise if that is more
_MIN_SPREAD = 2.0  # times the median miss: fixes that scatter as much as they move give no scale
_STRAY = 0.25  # of the fixes' spread
_PROPOSALS = 200


@dataclass(frozen=True)
class Georeference:
    similarity: Similarity
    origin: Floats  # latitude, longitude, height
    fixes: int  # that were used
    median_distance: float  # m, from a camera to its fix


def georeference(
    centres: Floats, bearing: Bearing, fixes: Floats, noise: float, seed: int
) -> Georeference | None:
    """`fixes` (n, 3) are latitude, longitude and height, NaN where unknown. None if they fix no frame."""
    known = np.isfinite(fixes[:, 0])
    if len(np.unique(fixes[known, :2], axis=0)) < MIN_FIXES:
        return None
    upright, fixes, centres = stand_upright(centres, bearing), fixes[known], centres[known]
    heights = fixes[np.isfinite(fixes[:, 2]), 2]
    level = float(np.median(heights)) if len(heights) else 0.0
    fixes = np.nan_to_num(fixes, nan=level)  # a track without heights is taken to be level
    # An actual fix near the middle; a median of longitudes could fall on the far side of the date line.
    origin = np.array([*fixes[np.argsort(fixes[:, 0])[len(fixes) // 2], :2], level])
    sound = _inliers(centres, east_north_up(fixes, origin), noise, seed)
    origin[:2] = fixes[sound][np.argsort(fixes[sound, 0])[sound.sum() // 2], :2]
    centres, targets = centres[sound], east_north_up(fixes[sound], origin)
    if len(np.unique(targets, axis=0)) < MIN_FIXES:
        return None

    # One start trusts the cameras' sense of up, the other the fixes alone, as for a drone that looks down.
    starts = _level_fit(upright, centres, targets), Similarity.fitted(centres, targets)
    _, similarity = min(
        (_refined(start, centres, bearing, targets, noise) for start in starts), key=lambda fit: fit[0]
    )
    misses = similarity(centres) - targets
    spread = np.sqrt(similarity(centres)[:, :2].var(axis=0).sum())
    if not spread > _MIN_SPREAD * np.median(np.linalg.norm(misses[:, :2], axis=1)):
        return None
    return Georeference(similarity, origin, len(targets), float(np.median(np.linalg.norm(misses, axis=1))))


def stray_fixes(centres: Floats, fixes: Floats, noise: float, seed: int) -> Bools:
    """The fixes that no similarity brings near their cameras, beside their noise and their own spread.

    A receiver that has lost its signal repeats itself, so a repeated fix says nothing. Nor do heights.
    """
    known = np.flatnonzero(np.isfinite(fixes[:, 0]))
    fresh = known[np.unique(fixes[known, :2], axis=0, return_index=True)[1]]
    astray = np.zeros(len(fixes), bool)
    if len(fresh) > 2 * MIN_FIXES:
        ground = fixes[fresh] if np.isfinite(fixes[fresh]).all() else np.nan_to_num(fixes[fresh] * [1, 1, 0])
        targets = east_north_up(ground, ground[len(fresh) // 2])
        spread = float(np.median(row_norms(targets[:, :2] - np.median(targets[:, :2], axis=0))))
        misses = row_norms(_least_median_misses(centres[fresh], targets, seed)[:, :2])
        astray[fresh] = misses > max(_WILD * noise, _STRAY * spread)
    return astray


def _inliers(centres: Floats, targets: Floats, noise: float, seed: int) -> Bools:
    misses = row_norms(_least_median_misses(centres, targets, seed))
    return misses < _WILD * max(float(np.median(misses)), noise)


def _least_median_misses(centres: Floats, targets: Floats, seed: int) -> Floats:
    """Under the fit to three fixes that has the least median miss."""
    rng = np.random.default_rng(seed)
    trios = (rng.choice(len(centres), MIN_FIXES, replace=False) for _ in range(_PROPOSALS))
    misses = (Similarity.fitted(centres[trio], targets[trio])(centres) - targets for trio in trios)
    return min(misses, key=lambda each: float(np.nan_to_num(np.median(row_norms(each)), nan=np.inf)))


def _level_fit(upright: Similarity, centres: Floats, targets: Floats) -> Similarity:
    """The fit that only turns about the vertical: on the ground plane, a product of complex numbers."""
    a, b = ((xyz - xyz.mean(axis=0)) @ [1, 1j, 0] for xyz in (upright(centres), targets))
    factor = np.vdot(a, b) / np.vdot(a, a)
    scale, rotation = (
        abs(factor) * upright.scale,
        so3.exp(np.array([[0, 0, np.angle(factor)]]))[0] @ upright.rotation,
    )
    return Similarity(scale, rotation, targets.mean(axis=0) - scale * rotation @ centres.mean(axis=0))


def _refined(
    start: Similarity, centres: Floats, bearing: Bearing, targets: Floats, noise: float
) -> tuple[float, Similarity]:
    right = bearing.right

    def moved(step: Floats) -> Similarity:
        turn, growth = so3.exp(step[None, :3])[0], np.exp(step[3])
        return Similarity(growth * start.scale, turn @ start.rotation, growth * turn @ start.shift + step[4:])

    def residuals(step: Floats) -> Floats:
        similarity = moved(step)
        up = similarity.rotation[2]
        held = right @ up / ROLL, bearing.gaze @ up / PITCH, np.minimum(bearing.top @ up, 0) / PITCH
        return np.concatenate([((similarity(centres) - targets) / (noise * _NOISE_BY_AXIS)).ravel(), *held])

    fit = scipy.optimize.least_squares(residuals, np.zeros(7), loss="cauchy", f_scale=2.0, x_scale="jac")
    return float(fit.cost), moved(fit.x)
