"""Adjustments of models that have gone wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from sfmpipe.mapping.adjustment import ceres, linear_solvers
from sfmpipe.mapping.adjustment.bundle import bundle_adjust
from sfmpipe.mapping.adjustment.parameters import labels_of
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe.solvers.block_matrices import factorize


@pytest.fixture
def model():
    """Five cameras in a row, each with a focal length of its own to find."""
    rng, centres = np.random.default_rng(0), np.outer(np.arange(5) - 2, [0.8, 0.1, 0])
    points = rng.uniform((-2, -2, 7), (2, 2, 11), (60, 3))
    cameras = (Camera.centred(800, 600, 700, "guess"),) * 5
    views = Views(cameras, np.arange(5), np.ones(5), np.tile(np.eye(3), (5, 1, 1)), centres)
    track, photo = np.nonzero(np.ones((60, 5)))
    local = points[track] - centres[photo]
    xy = 700 * local[:, :2] / local[:, 2:] + (400, 300) + rng.normal(0, 0.3, (300, 2))
    return Model(views, Tracks.grouped(track, photo, track, xy), points, np.arange(60))


@pytest.mark.parametrize(("inverted", "placed"), [({2}, [0, 2, 3, 4]), ({1, 2, 3}, [0, 1, 2, 3, 4])])
def test_no_focal_length_comes_back_negative(model, monkeypatch, inverted, placed):
    solve = ceres.solve

    def through_zero(scene, options, held, *rest):
        usable = solve(scene, options, held, *rest)
        for camera_id in inverted - held:
            scene.cameras[camera_id].focal_length = -3
        return usable

    monkeypatch.setattr(ceres, "solve", through_zero)
    views = bundle_adjust(
        model, labels_of(model.views), loss_scale=1, iterations=5, solver="ceres"
    ).model.views
    assert views.focals.min() > 0
    assert np.flatnonzero(views.placed).tolist() == placed


def test_a_factorisation_that_fails_is_tried_again_with_more_damping(model, monkeypatch):
    calls, cholesky = [], linear_solvers.DenseCholesky

    def failing_at_first(matrix):
        calls.append(matrix)
        return cholesky(matrix if len(calls) > 1 else -matrix)

    monkeypatch.setattr(linear_solvers, "DenseCholesky", failing_at_first)
    shaken = replace(model, points=model.points + np.random.default_rng(1).normal(0, 0.03, (60, 3)))
    labels = labels_of(model.views)
    assert shaken.errors.mean() > 2
    assert bundle_adjust(shaken, labels, loss_scale=3, iterations=10).model.errors.mean() < 0.5


@pytest.mark.parametrize("size", [3, 100])
def test_a_singular_matrix_raises_the_same_error_dense_or_sparse(size):
    with pytest.raises(np.linalg.LinAlgError):
        factorize(sparse.diags_array(np.arange(size, dtype=float)).tocsr())
