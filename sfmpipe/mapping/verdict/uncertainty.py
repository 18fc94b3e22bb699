"""The standard errors of the camera poses, by sampling the posterior of the bundle adjustment.

Points and intrinsics are free in it, so a weak link between two well-constrained parts shows, and so does a
shape that trades against focal lengths or principal points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms
from sfmpipe.mapping.adjustment.covariance import GAUGE, Posterior
from sfmpipe.mapping.adjustment.noise import INDEPENDENT_TRACKS, MIN_BIAS, wide_loss_scale
from sfmpipe.mapping.adjustment.parameters import POSE, held_labels, labels_of
from sfmpipe.mapping.adjustment.point_priors import PointPrior, intersected
from sfmpipe.mapping.adjustment.priors import IntrinsicsPrior, PositionPrior, Prior, selection_matrix
from sfmpipe.mapping.adjustment.problem import Problem
from sfmpipe.mapping.adjustment.smoothness import shutter_prior
from sfmpipe.scene.lenses import CENTRE, CENTRE_ERROR, CENTRE_SPREAD, DISTORTION, FOCAL
from sfmpipe.scene.model import Model
from sfmpipe.scene.track_selection import thinned, without_weak_links
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

_DRAWS = 128
_HANDFUL = 12  # photos
_CLOSE_UP = 5  # times nearer to its points than the typical camera
_FOCAL_PRIOR = {"exif": 0.05, "guess": 0.3, "photos": 0.3}  # of its log
_DISTORTION_PRIOR = 0.05


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors by photo, relative to the best-constrained part. NaN for one that is not in it."""

    position: Floats  # over the cameras' spread, or over its own distance from their middle if that is more
    rotation: Floats  # rad
    scale: float  # relative, of the whole; it means something only where a rig or a prior fixes the scale
    # (photos, 6) lengths along the model's axes, and degrees about them. Where priors place the model, these
    # include the errors of its place.
    by_axis: Floats


def camera_uncertainty(
    model: Model, seed: int, priors: Sequence[Prior] = (), ties: Tracks | None = None
) -> Uncertainty:
    views, photos = model.views, np.flatnonzero(model.support)
    noise = max(float(np.nanmedian(model.errors)), MIN_BIAS * float(np.median(views.pixel[photos])))
    few = without_weak_links(thinned(model, INDEPENDENT_TRACKS, grid=6), model.shared_points)
    few = few + intersected(views, ties) if ties else few
    labels, lenses = _free_intrinsics(views, photos)
    held = views.known.given if views.known else None
    problem = Problem.of(
        few, labels, wide_loss_scale(few), [*lenses, *priors], held, photos=model.support > 0
    )
    draws = Posterior.of(replace(problem, noise=noise)).draws(_DRAWS, np.random.default_rng(seed))[photos]
    poses, zooms = draws[:, -POSE:], draws[:, FOCAL]
    # A lone camera that zooms in as it steps back takes the same photo, and harms no other. That step counts
    # by its share in the error of a handful of cameras.
    alone = np.bincount(views.camera_of[photos])[views.camera_of[photos]] == 1
    alone = alone * max(0, 1 - np.sqrt(_HANDFUL / len(photos)))
    poses[:, 5] -= (alone * model.distances[photos] / views.focals[photos])[:, None] * zooms
    steps = -(views.rotations[photos, None].mT @ poses.reshape(-1, 2, 3, _DRAWS)).reshape(poses.shape)

    centres = views.centres[photos] - np.median(views.centres[photos], axis=0)
    spread = np.quantile(row_norms(centres), 0.75)
    steps[:, 3:] /= spread
    rest, growth = _without_gauge(steps, centres / spread)
    variances = (rest**2).mean(axis=2)
    errors = np.full((2, len(views)), np.nan)
    errors[:, photos] = np.sqrt([variances[:, 3:].sum(axis=1), variances[:, :3].sum(axis=1)])
    # A weakly linked part can collapse in scale, and its errors with it.
    errors[0] *= np.maximum(1, np.median(model.distances[photos]) / (_CLOSE_UP * model.distances))
    if any(isinstance(each, PositionPrior | PointPrior) for each in priors):
        variances = (steps**2).mean(axis=2)
    else:
        variances[:, 3:] *= row_norms(centres / spread).clip(1)[:, None] ** 2
    by_axis = np.full((len(views), POSE), np.nan)
    by_axis[photos] = np.sqrt(np.roll(variances, 3, axis=1)) * np.repeat([spread, 180 / np.pi], 3)
    return Uncertainty(errors[0], errors[1], float(growth.std()), by_axis)


def _free_intrinsics(views: Views, photos: Ints) -> tuple[Ints, list[IntrinsicsPrior]]:
    """Labels that free the shutters and all that is estimated of the lenses, and weak priors on them."""
    labels, free = held_labels(views), []
    labels[photos] = labels_of(views)[photos]
    for index, first in zip(*np.unique(views.camera_of[photos], return_index=True), strict=True):
        if not (camera := views.cameras[index]).fixed:
            spreads = {FOCAL: _FOCAL_PRIOR[camera.source] * camera.focal}
            side, alone = max(camera.width, camera.height), (views.camera_of[photos] == index).sum() == 1
            if camera.free_centre or alone:
                spreads |= dict.fromkeys(
                    CENTRE, (CENTRE_SPREAD if camera.free_centre else CENTRE_ERROR) * side
                )
            if alone:  # one photo seldom shows its lens's distortion, but it has one
                spreads[DISTORTION[0]] = _DISTORTION_PRIOR
            if not camera.per_frame:  # what frames share stays shared
                labels[np.ix_(views.camera_of == index, list(spreads))] = index
            free += [(photos[first], *each) for each in spreads.items()]
    owners, terms, errors = np.reshape(free, (-1, 3)).T
    lenses = IntrinsicsPrior(selection_matrix(views, owners.astype(int), terms.astype(int)), errors)
    return labels, [lenses, shutter_prior(views, photos[views.rolling[photos]])]


def _without_gauge(steps: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """The steps less their robustly fitted similarity, and that similarity's change of scale.

    A far camera's step is taken over its distance, or it would have the leverage to move all the others.
    """
    gauge = np.zeros((len(centres), POSE, 7))
    gauge[:, :3, :3], gauge[:, 3:, 3:6] = np.eye(3), np.eye(3)
    gauge[:, 3:, :3], gauge[:, 3:, 6] = np.cross(centres[:, None], np.eye(3)), centres
    units = np.where(np.arange(POSE) < 3, 1, row_norms(centres).clip(1)[:, None])[..., None]
    steps, gauge, weights = steps / units, gauge / units, np.ones((len(centres), 1, 1))
    for _ in range(4):
        fit = np.linalg.lstsq((weights * gauge).reshape(-1, 7), (weights * steps).reshape(-1, _DRAWS))[0]
        rest = steps - gauge @ fit
        sizes = np.sqrt((rest**2).mean(axis=(1, 2), keepdims=True))
        weights = 1 / (sizes + np.median(sizes) + GAUGE)
    return rest, fit[6]
