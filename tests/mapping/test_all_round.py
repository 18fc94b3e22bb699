"""Panoramas in the steps that place one photo at a time."""

from dataclasses import replace

import numpy as np
import pytest

from sfmpipe.geometry import so3
from sfmpipe.mapping.registration.growth import grow_models
from sfmpipe.mapping.registration.misfits import misfits
from sfmpipe.mapping.registration.pnp import RegistrationOptions, register_by_pnp
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views

WIDTH, PHOTOS = 2000, 5


def seen_by_panoramas(points, centres):
    sights = points - centres[:, None]
    east = np.arctan2(sights[..., 0], sights[..., 2])
    south = np.arctan2(sights[..., 1], np.hypot(sights[..., 0], sights[..., 2]))
    xy = np.stack([east + np.pi, south + np.pi / 2], axis=2) * WIDTH / (2 * np.pi)
    photo, feature = np.divmod(np.arange(xy.size // 2), len(points))
    rotations = np.tile(np.eye(3), (PHOTOS, 1, 1))
    camera = Camera.panorama(WIDTH, WIDTH // 2)
    views = Views((camera,), np.zeros(PHOTOS, int), np.ones(PHOTOS), rotations, centres)
    tracks = Tracks.grouped(feature, photo, feature, xy.reshape(-1, 2))
    return Model(views, tracks, points, np.arange(len(points)))


def test_growth_keeps_panoramas():
    rng = np.random.default_rng(0)
    truth = seen_by_panoramas(rng.uniform(-5, 5, (200, 3)), rng.uniform(-1, 1, (PHOTOS, 3)))
    shift = truth.views.centres[0] - truth.views.centres[1]
    pair = PairGeometry(np.eye(3), shift / np.linalg.norm(shift), 0.1, np.zeros((200, 2), int))
    start, graph = truth.views.only(np.zeros(PHOTOS, bool)), ViewGraph.of(np.array([0, 1]), [pair])
    (model,) = grow_models(
        start, graph, np.ones(1), truth.tracks, np.zeros(PHOTOS, bool), RegistrationOptions()
    )
    assert model.views.placed.all()
    assert so3.angles(model.views.rotations).max() < 1e-4


@pytest.fixture
def across_the_seam():
    """Most points lie within a pixel of the first photo's seam, and were measured just across it."""
    rng = np.random.default_rng(1)
    behind = np.column_stack(
        [np.resize([0.01, -0.01], 160), rng.uniform(-4, 4, 160), rng.uniform(-5, -3, 160)]
    )
    ahead = rng.uniform([-3, -3, 3], [3, 3, 5], (40, 3))
    centres = np.vstack([np.zeros(3), rng.uniform(-1, 1, (PHOTOS - 1, 3))])
    model = seen_by_panoramas(np.vstack([behind, ahead]), centres)
    xy = model.tracks.xy.copy()
    xy[(model.tracks.photo == 0) & (model.tracks.track < 160), 0] = np.resize([0.05, WIDTH - 0.05], 160)
    return replace(model, tracks=replace(model.tracks, xy=xy))


def test_pnp_counts_a_point_across_the_seam(across_the_seam):
    first = np.arange(PHOTOS) == 0
    others = replace(across_the_seam, views=across_the_seam.views.only(~first))
    options = RegistrationOptions(min_inlier_ratio=0.9)
    assert np.abs(register_by_pnp(others, others.tracks, first, options).centres[0]).max() < 0.05


def test_a_point_across_the_seam_is_no_misfit(across_the_seam):
    options = RegistrationOptions(min_inlier_ratio=0.9)
    missing, tested = misfits(across_the_seam.views, across_the_seam.tracks, 1.0, options)
    assert tested.all() and not missing.any()
