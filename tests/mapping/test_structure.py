from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.mapping.adjustment.bundle import AdjustmentError, bundle_adjust
from sfmpipe.mapping.adjustment.parameters import labels_of
from sfmpipe.mapping.refinement.guided_matching import guided_matches
from sfmpipe.mapping.registration.pnp import RegistrationOptions, _absolute_pose, register_by_pnp
from sfmpipe.mapping.registration.triangulation import triangulate
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.track_selection import well_spread, within_budget
from sfmpipe.scene.tracks import Tracks

TWO_PIXELS = np.full(7, 2.0)


def test_points_are_exact_though_two_of_seven_observations_are_false(cloud):
    false = (cloud.tracks.photo + cloud.tracks.track) % 7 < 2
    angles = cloud.rng.uniform(0, 2 * np.pi, len(false))
    shifts = 40 * false[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    model = triangulate(cloud.views, replace(cloud.tracks, xy=cloud.tracks.xy + shifts), TWO_PIXELS, 1.0)
    np.testing.assert_allclose(model.points, cloud.points, atol=1e-6)
    np.testing.assert_array_equal(model.tracks.xy, cloud.tracks.xy[~false])
    assert model.errors.max() < 1e-4


def test_points_behind_the_cameras_or_without_an_angle_are_dropped(cloud):
    mirrored = replace(cloud.views, centres=-cloud.views.centres)
    assert len(triangulate(mirrored, cloud.tracks, TWO_PIXELS, 1.0).points) == 0
    assert len(triangulate(cloud.views, cloud.tracks, TWO_PIXELS, 80.0).points) == 0


def test_a_photo_is_placed_from_points_but_not_from_scrambled_ones(cloud):
    xy = cloud.tracks.xy.copy()
    xy[cloud.tracks.photo == 6] = cloud.rng.permutation(xy[cloud.tracks.photo == 6])
    tracks, known = replace(cloud.tracks, xy=xy), np.arange(7) < 5
    views = register_by_pnp(
        triangulate(cloud.views.only(known), tracks, TWO_PIXELS, 1.0), tracks, ~known, RegistrationOptions()
    )
    assert views.placed.tolist() == [True] * 6 + [False]
    np.testing.assert_allclose(views.centres[5], cloud.views.centres[5], atol=1e-5)


@pytest.mark.parametrize("source", ["given", "exif"])
def test_adjustment_mends_the_poses_and_only_a_lens_that_was_not_given(cloud, source):
    lens = replace(cloud.views.cameras[0], params=(670.0, 400.0, 300.0, 0.0), source=source)
    nudges = Rotation.from_rotvec(cloud.rng.normal(0, 0.003, (7, 3))).as_matrix()
    start = replace(cloud.views, cameras=(lens,), rotations=nudges @ cloud.views.rotations)
    views = bundle_adjust(
        triangulate(start, cloud.tracks, 20 * TWO_PIXELS, 1.0),
        labels_of(start),
        loss_scale=5.0,
        iterations=50,
    ).model.views
    assert views.cameras[0].params == pytest.approx(
        lens.params if source == "given" else (700, 400, 300, -0.08), abs=1e-3
    )
    if source == "exif":
        turns = views.rotations @ views.rotations[0].T, cloud.views.rotations @ cloud.views.rotations[0].T
        np.testing.assert_allclose(*turns, atol=1e-6)


def test_completion_claims_features_that_look_alike_and_no_others(cloud):
    looks = cloud.rng.integers(0, 60, (200, 128), np.uint8)
    descriptors = [looks] * 6 + [np.roll(looks, 1, axis=0)]
    features = [
        PhotoFeatures(xy, each, np.zeros((200, 3), np.uint8), 1.0)
        for xy, each in zip(cloud.pixels, descriptors, strict=True)
    ]
    missing = (cloud.tracks.photo >= 5) & (cloud.tracks.track >= 50)
    model = triangulate(cloud.views, cloud.tracks.select(~missing), TWO_PIXELS, 1.0)
    completed = guided_matches(
        model, features, 1.5, 0.5, lambda function, tasks, *_: (function(*task) for task in tasks)
    )
    assert np.bincount(completed.photo).tolist() == [200] * 6 + [50]
    np.testing.assert_array_equal(completed.feature, completed.track)


def test_a_spread_subset_is_small_and_reaches_every_occupied_cell(cloud):
    chosen = well_spread(cloud.tracks, cloud.points[:, 0], cloud.views.sizes, 16, grid=4)
    assert chosen.sum() <= 7 * 16
    for pixels in cloud.pixels:
        cells = np.clip(pixels // [200, 150], 0, 3) @ [1, 4]
        assert set(cells[chosen]) == set(cells)


def test_a_spread_subset_keeps_the_short_tracks_that_join_two_groups_of_photos():
    seen_by = [range(4)] * 100 + [range(4, 8)] * 100 + [(3, 4)] * 10
    track, photo = np.array([(k, photo) for k, photos in enumerate(seen_by) for photo in photos]).T
    tracks = Tracks.grouped(track, photo, track, np.zeros((len(track), 2)))
    chosen = well_spread(tracks, tracks.lengths, np.full((8, 2), 100.0), 20)
    assert [part.sum() for part in np.split(chosen, [100, 200])] == [20, 20, 10]


@pytest.mark.parametrize("broken", ["point", "pose"])
def test_an_adjustment_that_meets_nan_is_no_result(cloud, broken):
    model = triangulate(cloud.views, cloud.tracks, TWO_PIXELS, 1.0)
    (model.points if broken == "point" else model.views.rotations)[3] = np.nan
    with pytest.raises(AdjustmentError):
        bundle_adjust(model, loss_scale=1.0, iterations=5)


def test_a_fisheye_is_placed_by_points_at_its_rim():
    rng, camera = np.random.default_rng(0), Camera("SIMPLE_FISHEYE", 800, 800, (250, 400, 400), "given")
    angles, bearings = np.radians(rng.uniform(75, 89, 60)), rng.uniform(0, 2 * np.pi, 60)
    outwards = np.column_stack([np.cos(bearings), np.sin(bearings)])
    rays = np.column_stack([np.sin(angles)[:, None] * outwards, np.cos(angles)])
    pixels = 400 + 250 * angles[:, None] * outwards + rng.normal(0, 0.3, (60, 2))
    fit = _absolute_pose(camera, pixels, rays * rng.uniform(3, 8, (60, 1)) + [1, 2, 3], 3.0)
    assert fit.centre == pytest.approx([1, 2, 3], abs=0.02)
    assert (fit.errors < 1).sum() >= 58


def test_a_budget_is_taken_from_the_rich_photos_and_spares_a_poor_one():
    rng = np.random.default_rng(0)
    pairs = np.array([[0, 1]] * 1000 + [[1, 2]] * 20)
    track = np.arange(len(pairs)).repeat(2)
    tracks = Tracks.grouped(track, pairs.ravel(), track, rng.uniform(0, 100, (pairs.size, 2)))
    kept = within_budget(tracks, np.full((3, 2), 100.0), 400)
    assert 390 < len(kept.photo) <= 400
    assert np.count_nonzero(kept.photo == 2) == 20
    assert len(np.unique(kept.xy[kept.photo == 0] // 25, axis=0)) == 16
