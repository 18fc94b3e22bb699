"""Bundle adjustment of a model, by our own solver or by Ceres."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from sfmpipe.arrays import Bools, Ints
from sfmpipe.errors import ReconstructionError
from sfmpipe.geometry.ragged import medians
from sfmpipe.mapping.adjustment import ceres
from sfmpipe.mapping.adjustment.levenberg_marquardt import Adjusted, minimise
from sfmpipe.mapping.adjustment.noise import MIN_NOISE, wide_loss_scale
from sfmpipe.mapping.adjustment.parameters import HELD, labels_of, with_shared_terms_equal
from sfmpipe.mapping.adjustment.priors import Prior
from sfmpipe.mapping.adjustment.problem import Problem
from sfmpipe.mapping.adjustment.smoothness import with_intrinsics_priors
from sfmpipe.scene.lenses import TERMS
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

Solver: TypeAlias = Literal["sfmpipe", "ceres"]

TOLERANCE = 1e-3  # relative fall in cost below which a further step moves no camera measurably
_CALIBRATING_TOLERANCE = 1e-4  # a focal length can still be changing while the cost barely falls
_ITERATIONS = 25
_SHORTEST_FOCAL = 0.02  # longer sides; a camera with less has collapsed onto its points
_LONGEST_FOCAL = 30  # longer sides, or 1,080 mm on full frame; a longer lens takes nearly the same photo


class AdjustmentError(ReconstructionError):
    def __init__(self) -> None:
        super().__init__(
            "Bundle adjustment broke down: its solver failed, or gave values that are not numbers. "
            "Check the calibration if you gave one, or try another --seed."
        )


def bundle_adjust(
    model: Model,
    labels: Ints | None = None,
    *,
    loss_scale: float,
    iterations: int = _ITERATIONS,
    priors: Sequence[Prior] = (),
    solver: Solver = "sfmpipe",
    tolerance: float | None = None,
) -> Adjusted:
    """The model of least reprojection error, under a Cauchy loss of `loss_scale` px.

    `labels` say which intrinsics are refined; by default all lenses are fixed. Ceres is used only for what it
    can express.
    """
    views, photos = model.views, np.flatnonzero(model.support)
    if views.known:
        views = views.with_poses(views.held & views.placed, views.known.rotations, views.known.centres)
        model = replace(model, views=views)
    if len(photos) < 2:
        return Adjusted(model, True)
    _check(model, photos)
    labels = labels_of(views, calibrate=False) if labels is None else labels
    calibrating, loss_scale = (labels[photos, :TERMS] != HELD).any(), max(loss_scale, MIN_NOISE)
    tolerance = tolerance or (_CALIBRATING_TOLERANCE if calibrating else TOLERANCE)
    if calibrating and (tied := with_shared_terms_equal(views, labels)) is not views:
        model = replace(model, views=tied)
    if solver == "ceres" and not priors and ceres.can_express(model, labels):
        if not (found := ceres.minimise(model, labels, loss_scale, iterations, tolerance)):
            raise AdjustmentError
    else:
        found = minimise(
            with_intrinsics_priors(Problem.of(model, labels, loss_scale, priors)), iterations, tolerance
        )
    _check(found.model, photos)
    if not calibrating:
        return found
    shortest = np.minimum(_SHORTEST_FOCAL * views.sizes.max(axis=1), views.focals)
    collapsed = found.model.views.inverted | (found.model.views.focals < shortest)
    if 2 * collapsed[photos].sum() >= len(photos):
        return bundle_adjust(
            model, loss_scale=loss_scale, iterations=iterations, priors=priors, solver=solver
        )
    adjusted = _with_focals_capped(found.model, views)
    if collapsed.any():  # such a camera starts over, and its photos are placed again
        cameras = list(adjusted.views.cameras)
        for index in np.unique(views.camera_of[collapsed]):
            cameras[index] = views.cameras[index]
        adjusted = replace(adjusted, views=replace(adjusted.views.only(~collapsed), cameras=tuple(cameras)))
        adjusted = adjusted.observing(~collapsed[adjusted.tracks.photo])
    return replace(found, model=adjusted)


def resected(model: Model, photos: Bools, *, calibrate: bool = False) -> Views:
    """Refine the poses and shutters of these photos with the points fixed. `calibrate` adds their lenses."""
    tracks, rows = model.tracks, np.flatnonzero(photos[model.tracks.photo])
    if not len(rows):
        return model.views
    # With a point for each observation, no photo is coupled to another.
    apart = Tracks(np.arange(len(rows) + 1), tracks.photo[rows], tracks.feature[rows], tracks.xy[rows])
    model = Model(model.views, apart, model.points[tracks.track[rows]], rows)
    problem = Problem.of(model, labels_of(model.views, calibrate=calibrate), wide_loss_scale(model))
    return minimise(
        with_intrinsics_priors(replace(problem, points_held=True)), _ITERATIONS, TOLERANCE
    ).model.views


def _with_focals_capped(model: Model, before: Views) -> Model:
    """Cap each focal length, and move its camera forwards to match.

    For a photo that shows no perspective, the distance and the focal length diverge together.
    """
    views, tracks = model.views, model.tracks
    longest = np.maximum(_LONGEST_FOCAL * views.sizes.max(axis=1), before.focals)
    if not len(far := np.flatnonzero(views.focals > longest)):
        return model
    axes, cameras, centres = views.rotations[:, 2], list(views.cameras), views.centres.copy()
    depths = np.vecdot(model.points[tracks.track] - centres[tracks.photo], axes[tracks.photo])
    depths = np.nan_to_num(medians(tracks.photo, depths, len(views)))
    for photo in far.tolist():
        cameras[views.camera_of[photo]] = views.camera(photo).with_focal(longest[photo], "photos")
        centres[photo] += (1 - longest[photo] / views.focals[photo]) * depths[photo] * axes[photo]
    return replace(model, views=replace(views, cameras=tuple(cameras), centres=centres))


def _check(model: Model, photos: Ints) -> None:
    views = model.views
    values = model.points, views.rotations[photos], views.table[photos]
    if not all(np.isfinite(each).all() for each in values):
        raise AdjustmentError
