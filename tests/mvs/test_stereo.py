"""Depth maps and their fusion, from exact poses, against the renderer's own depths."""

from dataclasses import replace

import numpy as np
import pytest

from sfmpipe.mvs.cloud import sampled
from sfmpipe.mvs.depth_maps import DepthMap, Shot, estimate_depths
from sfmpipe.mvs.fusion import fuse
from sfmpipe.mvs.pinhole import Pinhole
from sfmpipe_datasets.rendered import Lens, Renderer, Town, look_at, orbit

FOCAL, MIDDLE = 360.0, np.array([200.0, 150.0])
MOTIONS = {
    "sideways": orbit(5),
    "forward": [look_at([-18, y, 3], [-18, y + 10, 3]) for y in (-24, -22, -20, -18, -16)],
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_depths_are_the_true_ones(motion):
    town, poses = Town(0), MOTIONS[motion]
    photos = map(Renderer(town.faces_near, Lens(400, 300, FOCAL)).photo, poses)
    shots = [
        Shot(Pinhole(FOCAL, MIDDLE, pose.rotation, pose.center), photo, np.ones((300, 400), bool))
        for pose, photo in zip(poses, photos, strict=True)
    ]
    lens = Lens(200, 150, FOCAL / 2)
    truth = Renderer(town.faces_near, lens).depth(poses[2])
    near = truth < 40
    local = np.insert(lens.rays(), 2, 1, axis=2)[near] * truth[near, None]
    few = np.random.default_rng(0).choice(local, 30) @ poses[2].rotation + poses[2].center

    depths = estimate_depths(shots.pop(2), shots, few).depths
    errors = np.abs(depths[near] / truth[near] - 1)
    assert np.mean(errors < 0.02) > 0.85
    assert np.median(errors) < 0.005


def wall_seen_from(x, depth=10.0, grey=100):
    """The plane z = `depth`, from (x, 0, 0). A step of 2 moves it by 20 of the 100 columns."""
    camera = Pinhole(100.0, np.array([50.0, 25.0]), np.eye(3), np.array([x, 0.0, 0.0]))
    normals = np.tile(np.int8([0, 0, -127]), (50, 100, 1))
    return DepthMap(
        camera, np.full((50, 100), depth, np.float32), normals, np.full((50, 100, 3), grey, np.uint8)
    )


def fused(*maps):
    others = [np.delete(np.arange(len(maps)), photo) for photo in range(len(maps))]
    return sampled(fuse(maps.__getitem__, others), 1)


def test_each_spot_that_two_photos_show_becomes_one_point():
    cloud = fused(wall_seen_from(0), wall_seen_from(2), wall_seen_from(4))
    assert len(np.unique(cloud.points.round(3), axis=0)) == len(cloud.points) == 50 * 100
    assert np.allclose(
        [cloud.points.min(axis=0), cloud.points.max(axis=0)], [(-2.95, -2.45, 10), (6.95, 2.45, 10)]
    )
    assert np.allclose(cloud.normals, (0, 0, -1))


def test_depths_and_colours_that_agree_are_averaged():
    cloud = fused(wall_seen_from(0, 9.99, grey=90), wall_seen_from(2, 10.01, grey=110))
    assert np.allclose(cloud.points[:, 2], 10, atol=1e-3)
    assert (cloud.colours == 100).all()


def test_a_pair_is_not_believed_where_a_third_photo_sees_through_it():
    cloud = fused(wall_seen_from(0), wall_seen_from(2), wall_seen_from(4, depth=12))
    assert len(cloud.points) == 50 * 20
    assert cloud.points[:, 0].max() < -1  # where the third photo's view of the wall begins


@pytest.mark.parametrize(
    "other",
    [
        wall_seen_from(2, depth=10.3),
        wall_seen_from(0.1),
        replace(wall_seen_from(2), normals=np.tile(np.int8([0, 123, -33]), (50, 100, 1))),
    ],
    ids=["another depth", "no baseline", "another slant"],
)
def test_nothing_is_confirmed_by(other):
    assert not len(fused(wall_seen_from(0), other).points)
