"""Rays that point anywhere, and fisheyes whose pixels OpenCV made."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.frontend.calibration.fisheye import fitting_shares, may_be_fisheye, trial_focals
from sfmpipe.frontend.two_view.wide_angle import relative_pose_of_rays
from sfmpipe.geometry.rays import unit
from sfmpipe.scene.camera import Camera

GUESS = Camera.centred(800, 600, 960.0, "guess")


def surroundings(rng, count):
    return unit(rng.normal(size=(count, 3))) * rng.uniform(3, 8, (count, 1))


@pytest.mark.parametrize("baseline", [1.0, 0.0])
def test_rays_all_around_give_the_pose_of_a_camera_that_turned_its_back(baseline):
    rng, turn = np.random.default_rng(0), Rotation.from_rotvec([0.2, 2.9, -0.3])
    points, translation, false = surroundings(rng, 400), np.array([0.6, 0, 0.8]), np.arange(400) % 4 == 0
    first, second = (
        unit(unit(each) + rng.normal(0, 3e-4, (400, 3)))
        for each in (points, turn.apply(points) + baseline * translation)
    )
    second[false] = unit(surroundings(rng, 100))
    pair = relative_pose_of_rays(first, second, np.arange(400), 2e-3, 0)
    assert np.degrees((Rotation.from_matrix(pair.rotation) * turn.inv()).magnitude()) < 0.02
    assert pair.translation == pytest.approx(baseline * translation, abs=2e-3)
    assert (~false[pair.matches]).sum() >= 295
    assert false[pair.matches].sum() <= 2


def test_matches_without_rays_give_no_pose():
    nowhere = np.full((20, 3), np.nan)
    assert not len(relative_pose_of_rays(nowhere, nowhere, np.arange(20), 2e-3, 0).matches)


def pairs_through(project, focal):
    rng = np.random.default_rng(0)
    points, matrix = surroundings(rng, 3000), np.diag([focal, focal, 1.0])
    points = points[points[:, 2] > 2]
    for _ in range(4):
        moves = (np.zeros(3), np.zeros(3)), (rng.normal(0, 0.05, 3), rng.normal(0, 0.4, 3))
        pixels = np.array(
            [project(points[None], *move, matrix, np.zeros(4))[0].reshape(-1, 2) for move in moves]
        )
        pixels += rng.normal(0, 0.3, pixels.shape)
        yield (*pixels[:, (np.abs(pixels) < [400, 300]).all(axis=(0, 2))], 1.0, 0)


@pytest.mark.parametrize("focal", [240.0, 380.0])
def test_a_fisheye_is_told_from_a_pinhole_as_wide_and_gets_its_focal_length(focal):
    pairs, focals = list(pairs_through(cv2.fisheye.projectPoints, focal)), trial_focals(GUESS)
    assert may_be_fisheye(GUESS, pairs)
    assert not may_be_fisheye(GUESS, list(pairs_through(cv2.projectPoints, focal)))
    shares = sum(fitting_shares(*pair, focals) for pair in pairs)
    assert focals[shares.argmax()] == pytest.approx(focal, rel=0.07)
