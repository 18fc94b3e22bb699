"""How far each camera could stand from where the model has it: a linearised parametric bootstrap.

Noise like the model's own is drawn for the observations, and the adjustment's normal equations say how the
cameras would answer it. Points and focal lengths answer too, so a hinge between two well-held parts shows,
and so does a shape that trades against a focal length.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms, unit
from sfmpipe.mapping.track_selection import well_spread
from sfmpipe.scene.model import Model

_DRAWS = 32
_TRACKS, _GRID = 60, 6  # for each photo; real errors are correlated, so further ones would add little
_MIN_NOISE = 0.1  # detection px
_FOCAL_PRIOR = {"given": 1e-6, "exif": 0.05, "guess": 0.3, "photos": 0.3}  # of its logarithm
_DAMPING = 1e-11  # relative; fixes the gauge, and is far below any real curvature
_POSE = 6


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors by photo, against the best-held part of the model. NaN for one that is not in it."""

    position: Floats  # over the cameras' spread, or over its own distance from their middle if that is more
    rotation: Floats  # rad


def camera_uncertainty(model: Model, seed: int) -> Uncertainty:
    views, photos = model.views, np.flatnonzero(model.support)
    noise = max(_MIN_NOISE, float(np.nanmedian(model.errors / views.pixel[model.tracks.photo])))
    model = model.select(well_spread(model.tracks, model.tracks.lengths, views.frames, _GRID, _TRACKS))
    steps = noise * _pose_steps(model, photos, noise, np.random.default_rng(seed))

    centres = views.centres[photos] - np.median(views.centres[photos], axis=0)
    spread = np.quantile(row_norms(centres), 0.75)
    steps[:, 3:] /= spread
    variances = (_without_gauge(steps, centres / spread) ** 2).mean(axis=2)
    variances[:, 3:] /= np.maximum(1, row_norms(centres) / spread)[:, None] ** 2
    errors = np.full((2, len(views)), np.nan)
    errors[:, photos] = np.sqrt([variances[:, 3:].sum(axis=1), variances[:, :3].sum(axis=1)])
    return Uncertainty(*errors)


def _pose_steps(model: Model, photos: Ints, noise: float, rng: np.random.Generator) -> Floats:
    """(photos, 6, draws): each camera's turn and shift in answer to noise of one detection px."""
    views, tracks = model.views, model.tracks
    cameras, lens = np.unique(views.camera_of[tracks.photo], return_inverse=True)
    first_lens = _POSE * len(photos)
    by_point, by_camera = _jacobians(model)
    # In a basis for each point that makes its own block the identity, eliminating it is a subtraction.
    blocks = np.add.reduceat(by_point.mT @ by_point, tracks.offsets[:-1])
    blocks += _DAMPING * np.trace(blocks, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    by_point = by_point @ np.linalg.inv(np.linalg.cholesky(blocks)).mT[tracks.track]
    points = _sparse(by_point, 3 * tracks.track[:, None] + np.arange(3), 3 * len(tracks))
    pose = _POSE * np.searchsorted(photos, tracks.photo)[:, None] + np.arange(_POSE)
    rest = _sparse(by_camera, np.column_stack([pose, first_lens + lens]), first_lens + len(cameras))

    priors = np.zeros(rest.shape[1])
    priors[first_lens:] = [noise / _FOCAL_PRIOR[views.cameras[each].source] for each in cameras]
    direct, coupling = rest.T @ rest, points.T @ rest
    reduced = direct - coupling.T @ coupling + sparse.diags_array(_DAMPING * direct.diagonal() + priors**2)
    draws = rng.standard_normal((rest.shape[0], _DRAWS))
    pulls = rest.T @ draws - coupling.T @ (points.T @ draws)
    pulls += priors[:, None] * rng.standard_normal(pulls.shape)
    factors = splu(reduced.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(pulls)[:first_lens].reshape(len(photos), _POSE, _DRAWS))


def _jacobians(model: Model) -> tuple[Floats, Floats]:
    """Each ray's sideways move in detection px: by its point, and by its camera's turn, shift and zoom."""
    views, photo = model.views, model.tracks.photo
    sights = model.points[model.tracks.track] - views.centres[photo]
    rays, axes = unit(sights), views.rotations[photo, 2]
    across = unit(np.cross(rays, np.eye(3)[np.abs(rays).argmin(axis=1)]))
    tangents = (
        np.stack([across, np.cross(rays, across)], axis=1) * (views.focals / views.pixel)[photo, None, None]
    )
    by_point = tangents / row_norms(sights)[:, None, None]
    by_zoom = tangents @ (np.vecdot(rays, axes)[:, None] * axes)[:, :, None]
    return by_point, np.concatenate([np.cross(tangents, rays[:, None]), -by_point, by_zoom], axis=2)


def _without_gauge(steps: Floats, centres: Floats) -> Floats:
    """Less the similarity that follows them best. A loose camera has little say in it."""
    gauge = np.zeros((len(centres), _POSE, 7))
    gauge[:, :3, :3], gauge[:, 3:, 3:6] = np.eye(3), np.eye(3)
    gauge[:, 3:, :3], gauge[:, 3:, 6] = np.cross(centres[:, None], np.eye(3)), centres
    weights = np.ones((len(centres), 1, 1))
    for _ in range(4):
        fit = np.linalg.lstsq((weights * gauge).reshape(-1, 7), (weights * steps).reshape(-1, _DRAWS))[0]
        rest = steps - gauge @ fit
        sizes = np.sqrt((rest**2).mean(axis=(1, 2), keepdims=True))
        weights = 1 / (sizes + np.median(sizes))
    return np.asarray(rest)


def _sparse(blocks: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """Two rows for each of `blocks` (n, 2, k), whose entries lie in `columns` (n, k)."""
    starts = np.arange(0, blocks.size + 1, blocks.shape[2])
    return sparse.csr_array(
        (blocks.ravel(), columns.repeat(2, axis=0).ravel(), starts), (2 * len(blocks), width)
    )
