"""The choice of a lens model, and of what bundle adjustment may move in it.

Every model is a subset of eight terms: the mean focal length, fy − fx, the principal point's offset from
the frame's centre (all in px), and four coefficients of distortion. A term that a model lacks is zero.
Given χ² as a quadratic in those terms, the best fit of each model is a small linear solve, and the model
is chosen that has the least χ² plus a price for each term.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import row_norms, unit
from sfmpipe.scene.camera import EXIF_HOLDS, Camera

TERMS = 8
FISHEYE = "OPENCV_FISHEYE"
PERSPECTIVE = ("SIMPLE_PINHOLE", "PINHOLE", "SIMPLE_RADIAL", "RADIAL", "OPENCV")

FOCAL, ASPECT, CENTRE, DISTORTION = 0, 1, [2, 3], [4, 5, 6, 7]
# The number of focal lengths and of distortion coefficients.
_SHAPES = {
    "SIMPLE_PINHOLE": (1, 0),
    "PINHOLE": (2, 0),
    "SIMPLE_RADIAL": (1, 1),
    "RADIAL": (1, 2),
    "OPENCV": (2, 4),
    FISHEYE: (2, 4),
}

_PRICE = 16.0  # of a term, in χ²: four standard deviations, since real errors are not independent
# Added to that, as a share of the whole χ²: with enough points, any bias in measuring them is significant.
# Tangential terms soak up the most of it, and few lenses need them.
_SHARES = np.array([0, 2, 1, 1, 2, 2, 20, 20]) / 1000
_MAX_FOCAL_ERROR = 0.03  # relative; a vaguer focal length moves only if it is significantly wrong
_MAX_CENTRE_ERROR = 0.01  # longer sides; about how far off centre real lenses are
# Errors that no lens model explains, as from a rolling shutter, are about this share of χ² in real photos.
# They add up over a camera's photos instead of cancelling, and can move a term until χ² rises by as much.
_SYSTEMATIC = 0.2
_CROP_SHARE = 0.5  # of χ², for the centre of fewer photos than share a lens; only a crop moves it so far
MIN_SHARING = 5  # photos; in fewer, terms beyond the first of distortion trade off against the poses


@dataclass(frozen=True)
class LensEvidence:
    """A step d in a camera's terms changes χ² by dᵀ information d − 2 dᵀ pull, once the scene follows."""

    information: Floats  # (8, 8)
    pull: Floats  # (8,)
    photos: int
    redundancy: float  # the χ² to expect of those photos

    def __add__(self, other: "LensEvidence") -> "LensEvidence":
        return LensEvidence(
            self.information + other.information,
            self.pull + other.pull,
            self.photos + other.photos,
            self.redundancy + other.redundancy,
        )


def terms_of(camera: Camera) -> Floats:
    focals, coefficients = _SHAPES[camera.model]
    fx, fy = camera.params[0], camera.params[focals - 1]
    cx, cy, *distortion = camera.params[focals:]
    offset = cx - camera.width / 2, cy - camera.height / 2
    return np.array([(fx + fy) / 2, fy - fx, *offset, *distortion, *[0.0] * (4 - coefficients)])


def with_model(camera: Camera, model: str, terms: Floats | None = None) -> Camera:
    """The camera in another model, with its own terms or these. Those that the model lacks are dropped."""
    focal, aspect, x, y, *distortion = (terms_of(camera) if terms is None else terms).tolist()
    focals, coefficients = _SHAPES[model]
    lengths = [focal] if focals == 1 else [focal - aspect / 2, focal + aspect / 2]
    centre = camera.width / 2 + x, camera.height / 2 + y
    return replace(camera, model=model, params=(*lengths, *centre, *distortion[:coefficients]))


def free_terms(camera: Camera) -> list[int]:
    """The terms that bundle adjustment moves."""
    if camera.fixed:
        return []
    focals, coefficients = _SHAPES[camera.model]
    return (
        [FOCAL, ASPECT][:focals] * camera.free_focal + CENTRE * camera.free_centre + DISTORTION[:coefficients]
    )


def with_all_terms(camera: Camera) -> tuple[Camera, list[int]]:
    """The same camera in the richest model that is estimated, and the terms that `stepped` can move in it."""
    if camera.model not in _SHAPES:
        return camera, [] if camera.is_panorama else [FOCAL, *CENTRE]
    return with_model(camera, FISHEYE if camera.is_fisheye else "OPENCV"), list(range(TERMS))


def drifting_terms(camera: Camera) -> list[int]:
    """The terms in which a frame differs from the others of its sequence."""
    return [FOCAL] * camera.drift.zoom + CENTRE * camera.drift.shift if camera.drift else []


def term_jacobians(camera: Camera, points: Floats, pixels: Floats) -> Floats:
    """(n, 2, 8): how the `pixels` of `points`, in the camera's frame, move with each term.

    Exact for the models that are estimated. Any other is taken for the nearest of them.
    """
    lengths = np.array(camera.params)[camera.to_colmap().focal_length_idxs()]
    lengths = lengths if len(lengths) else np.array([camera.focal])
    distorted = (pixels - camera.principal_point) / lengths
    if camera.is_wide:
        angles = np.arctan2(row_norms(points[:, :2]), points[:, 2])[:, None]
        bends = [unit(points[:, :2]) * angles**power for power in (3, 5, 7, 9)]
    else:
        plane = points[:, :2] / points[:, 2:]
        squared = (plane**2).sum(axis=1, keepdims=True)
        tangential = [2 * plane * plane[:, [axis]] + squared * np.eye(2)[axis] for axis in (1, 0)]
        bends = [plane * squared, plane * squared**2, *tangential]
    shifts = [np.broadcast_to(axis, pixels.shape) for axis in np.eye(2)]
    return np.stack([distorted, distorted * [-0.5, 0.5], *shifts, *(lengths * each for each in bends)], 2)


def stepped(camera: Camera, step: Floats) -> Camera:
    """The camera with `step` added to its terms. In a model that is not estimated, distortion stays."""
    if camera.model in _SHAPES:
        return with_model(camera, camera.model, terms_of(camera) + step)
    params, colmap = np.array(camera.params), camera.to_colmap()
    params[colmap.focal_length_idxs()] += step[FOCAL]
    params[colmap.principal_point_idxs()] += step[CENTRE]
    return replace(camera, params=tuple(params.tolist()))


def choose_lens(camera: Camera, evidence: LensEvidence, models: Sequence[str]) -> Camera:
    """The camera in the best of `models`, with just those terms free that the evidence supports."""
    terms = terms_of(camera)
    fits = (_fit(candidate, terms, evidence) for candidate in _candidates(camera, evidence.photos, models))
    _, chosen = min(fits, key=lambda fit: fit[0])
    return with_model(chosen, chosen.model, terms + _reset(terms, free_terms(chosen)))


def _candidates(camera: Camera, photos: int, models: Sequence[str]) -> Iterator[Camera]:
    shared, forced = photos >= MIN_SHARING, len(models) == 1
    for model in models:
        focals, coefficients = _SHAPES[model]
        plain = focals == 1 and (shared or coefficients <= 1)
        if shared or plain:
            yield replace(camera, model=model, free_focal=True, free_centre=True)
        # Unequal focal lengths and tangential terms would mimic a shifted centre, so they come only with it.
        if forced or plain:
            yield replace(camera, model=model, free_focal=True, free_centre=False)
            yield replace(camera, model=model, free_focal=False, free_centre=False)
            if shared and camera.source == "exif":
                yield replace(camera, model=model, free_focal=False, free_centre=True)


def _reset(terms: Floats, free: list[int]) -> Floats:
    """The step that zeroes the terms that are not free. The focal length has no such neutral value."""
    step = -terms
    step[[FOCAL, *free]] = 0
    return step


def _fit(candidate: Camera, terms: Floats, evidence: LensEvidence) -> tuple[float, Camera]:
    """The candidate's least χ² plus the price of its terms, and the candidate with its focal error."""
    free = free_terms(candidate)
    step, errors = _reset(terms, free), np.zeros(TERMS)
    covariance = np.linalg.inv(evidence.information[np.ix_(free, free)])
    step[free] = covariance @ (evidence.pull - evidence.information @ step)[free]
    errors[free] = np.sqrt(np.abs(covariance.diagonal()))
    if errors[CENTRE].max() > _MAX_CENTRE_ERROR * max(candidate.width, candidate.height):
        return np.inf, candidate
    focal_error = float(errors[FOCAL] / terms[FOCAL])
    sharp_focal = candidate.free_focal and focal_error < _MAX_FOCAL_ERROR
    misfit = step @ evidence.information @ step - 2 * step @ evidence.pull
    price = _PRICE * (len(free) - sharp_focal) + evidence.redundancy * _SHARES[free].sum()
    if evidence.photos < MIN_SHARING:
        price += _CROP_SHARE * evidence.redundancy * candidate.free_centre
    elif candidate.free_focal and candidate.source == "exif":
        systematic = _SYSTEMATIC * evidence.redundancy
        price += systematic * (focal_error * np.sqrt(systematic) > EXIF_HOLDS)
    return float(misfit + price), replace(candidate, focal_error=focal_error)
