import numpy as np
import pytest

from sfmpipe.geometry import so3
from sfmpipe.mapping.adjustment.bundle import bundle_adjust
from sfmpipe.mapping.adjustment.parameters import labels_of
from sfmpipe.mapping.registration.growth import grow_models
from sfmpipe.mapping.registration.pnp import RegistrationOptions
from sfmpipe.mapping.verdict.uncertainty import camera_uncertainty
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_datasets.poses import look_at


def statue(distances, rng):
    """Cameras around a small thing, each zoomed to fill its frame, and what they see of it."""
    angles, points = np.linspace(0, 1.5, len(distances)), rng.uniform(-1, 1, (200, 3))
    ways = np.column_stack([np.cos(angles), np.sin(angles), rng.uniform(-0.3, 0.3, len(angles))])
    poses = [look_at(way * far, rng.normal(0, 0.1, 3)) for way, far in zip(ways, distances, strict=True)]
    rotations, centres = (
        np.array([each.rotation for each in poses]),
        np.array([each.center for each in poses]),
    )
    local = np.einsum("nab,nkb->nka", rotations, points - centres[:, None])
    xy = 200 * distances[:, None, None] * local[..., :2] / local[..., 2:] + 400
    cameras = tuple(Camera.centred(800, 800, 200.0 * far, "exif") for far in distances)
    views = Views(cameras, np.arange(len(poses)), np.ones(len(poses)), rotations, centres)
    photo, feature = np.divmod(np.arange(xy.size // 2), 200)
    tracks = Tracks.grouped(feature, photo, feature, rng.normal(xy, 0.3).reshape(-1, 2))
    return Model(views, tracks, points, np.arange(200))


@pytest.mark.parametrize("reversed_depths", [False, True])
def test_long_lenses_of_unknown_length_are_placed_even_from_a_depth_reversed_pair(reversed_depths):
    rng = np.random.default_rng(0)
    truth = statue(np.array([40, 8, 50, 12, 30, 6, 20, 60, 10.0]), rng)
    (first, second), away = truth.views.rotations[[0, 2]], -truth.views.translations[[0, 2]]
    turn = second @ first.T
    if reversed_depths:
        turn = np.diag([1, 1, -1]) @ turn @ np.diag([1, 1, -1])
    shift = turn @ away[0] - away[1]
    pair = PairGeometry(turn, shift / np.linalg.norm(shift), 0.1, np.zeros((200, 2), int))
    cameras = [
        each if k in (0, 2) else Camera.centred(800, 800, 960, "guess")
        for k, each in enumerate(truth.views.cameras)
    ]
    views = Views.unplaced(tuple(cameras), np.arange(9), np.ones(9))

    graph = ViewGraph.of(np.array([0, 2]), [pair])
    (model,) = grow_models(views, graph, np.ones(1), truth.tracks, np.ones(9, bool), RegistrationOptions())
    found, true = (each.rotations @ each.rotations[0].T for each in (model.views, truth.views))
    assert np.degrees(so3.angles(found @ true.mT)).max() < 1
    assert model.views.focals[[1, 3, 5]] == pytest.approx([1600, 2400, 1200], rel=0.1)


def test_a_photo_without_perspective_does_not_fly_off():
    truth = statue(np.array([8, 10, 1e6, 9, 7]), np.random.default_rng(1))
    start = statue(np.array([8, 10, 100, 9, 7.0]), np.random.default_rng(1))
    model = Model(start.views, truth.tracks, truth.points, truth.origins)
    views = bundle_adjust(model, labels_of(model.views), loss_scale=1, iterations=200).model.views
    distances = np.linalg.norm(views.centres - views.centres[[0, 1, 3, 4]].mean(axis=0), axis=1)
    assert views.focals[2] == pytest.approx(30 * 800)
    assert distances[2] / distances[0] < 30


def test_a_far_camera_that_is_barely_held_does_not_make_the_others_uncertain():
    near = np.tile([8, 10, 9, 7.0], 3)
    model = statue(np.append(near, 3000), np.random.default_rng(2))
    model = model.observing((model.tracks.photo < 12) | (model.tracks.track < 8))
    errors = camera_uncertainty(model, 0).position
    alone = camera_uncertainty(statue(near, np.random.default_rng(2)), 0).position
    assert np.median(errors[:12]) < 1.5 * np.median(alone)
