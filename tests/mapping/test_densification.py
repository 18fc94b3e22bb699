"""Five photos in a row, of a wall whose upper half is nearer than its lower."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from sfmpipe.mapping.densification.epipolar_search import _follow
from sfmpipe.mapping.densification.more_points import more_tracks
from sfmpipe.mapping.refinement.options import BundleOptions
from sfmpipe.mapping.registration.triangulation import triangulate
from sfmpipe.mapping.rehearsal import rehearse
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.regions import Regions
from sfmpipe.scene.tracks import NO_FEATURE, Tracks
from sfmpipe.scene.views import Views
from sfmpipe.tasks import map_serially

PHOTOS, STEP, FOCAL = 5, 0.4, 500
SHIFTS, DEPTHS = (20, 8), (10, 25)  # px from one photo to the next, and the depth that causes it
SPOTS = np.mgrid[110:400:40, 30:300:40].reshape(2, -1).T


def wall(seed):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(300, 500)), 1.5)
    return (noise * 200 + 128).clip(0, 255).astype(np.uint8)


def sparse_model(scale=1):
    camera = Camera.centred(400 * scale, 300 * scale, FOCAL * scale, "given")
    rotations, centres = np.tile(np.eye(3), (PHOTOS, 1, 1)), np.outer(range(PHOTOS), [STEP, 0, 0])
    views = Views((camera,), np.zeros(PHOTOS, int), np.full(PHOTOS, float(scale)), rotations, centres)
    photo, spot = np.divmod(np.arange(PHOTOS * len(SPOTS)), len(SPOTS))
    xy = SPOTS[spot] - np.outer(photo * np.where(SPOTS[spot, 1] < 150, *SHIFTS), [1, 0])
    return triangulate(views, Tracks.grouped(spot, photo, spot, scale * xy), np.ones(PHOTOS), 0.5)


def found(texture, model=None, scale=1, visible=None, ignored=None, per_photo=2000):
    def read(photo):
        upper, lower = (texture[:, shift * photo :][:, :400] for shift in SHIFTS)
        grey = np.vstack([upper[:150], lower[150:]])
        return Picture(np.dstack([grey, grey, grey // 2]), np.full(2, float(scale)), visible)

    model = model or sparse_model(scale)
    tracks = more_tracks(model, read, ignored, per_photo, BundleOptions(), map_serially)
    return triangulate(model.views, tracks, np.full(PHOTOS, 4.0), 0.5)


def depth_errors(model, scale=1):
    rows = model.tracks.xy[model.tracks.offsets[:-1], 1] / scale
    return np.abs(model.points[:, 2] / np.where(rows < 150, *DEPTHS) - 1)[np.abs(rows - 150) > 10]


@pytest.mark.parametrize(("seed", "scale"), [(0, 1), (1, 1), (2, 3)])
def test_corners_become_points_at_their_true_depth(seed, scale):
    model = found(wall(seed), scale=scale)
    assert len(model.points) > 5 * len(SPOTS)
    assert depth_errors(model, scale).max() < 0.005
    assert model.tracks.lengths.min() >= 3
    assert (model.tracks.feature == NO_FEATURE).all()


def test_no_spot_gets_a_second_point():
    tracks = found(wall(0)).tracks + sparse_model().tracks
    xy = tracks.xy[tracks.photo == 2]
    assert (KDTree(xy).query(xy, [2])[0] < 1).mean() < 0.01


def test_a_point_has_the_colour_of_its_spot():
    tracks, texture = found(wall(0)).tracks, wall(0)
    rows = (tracks.photo == 0) & (np.abs(tracks.xy[:, 1] - 150) > 10)
    grey = texture[*tracks.xy[rows].astype(int).T[::-1]]
    assert np.array_equal(tracks.colours[rows], np.column_stack([grey, grey, grey // 2]))


def test_a_pattern_that_repeats_along_the_epipolar_lines_gives_no_false_point():
    assert (depth_errors(found(np.tile(wall(0)[:, :6], 84))) < 0.005).all()


def test_nothing_is_found_under_poses_that_the_photos_contradict():
    model = sparse_model()
    risen = model.views.centres + np.outer(range(PHOTOS), [0, 0.2, 0])
    assert len(found(wall(0), replace(model, views=replace(model.views, centres=risen))).points) == 0


@pytest.mark.parametrize("by", ["visible", "ignored"])
def test_a_hidden_part_of_the_frame_holds_no_observation(by):
    left = np.tile(np.arange(32) < 16, (PHOTOS, 32))
    hiding = {
        "visible": np.tile(np.arange(400) >= 200, (300, 1)),
        "ignored": Regions(sparse_model().views.sizes, left),
    }
    columns = found(wall(0), **{by: hiding[by]}).tracks.xy[:, 0]
    assert 199 < columns.min() < 210


def test_a_photo_that_sees_enough_points_seeks_no_more():
    assert len(found(wall(0), per_photo=len(SPOTS)).points) == 0
    assert 0 < len(found(wall(0), per_photo=len(SPOTS) + 20).points) <= 20 * PHOTOS


def test_the_rehearsal_compiles_the_very_kernel_that_a_run_needs():
    rehearse()
    found(wall(0))
    assert len(_follow.signatures) == 1
