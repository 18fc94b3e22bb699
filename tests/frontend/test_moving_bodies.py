"""Matches on two rigid bodies, made by hand: which of them is ignored."""

from itertools import combinations

import numpy as np
import pytest

from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.second_motion import backgrounds
from sfmpipe.frontend.two_view.still_background import without_still_background
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import PhotoFeatures
from sfmpipe.scene.views import Views
from sfmpipe_datasets.poses import look_at

VIEWS = Views.unplaced((Camera.centred(800, 600, 700, "given"),), np.zeros(6, int), np.ones(6))
SUBJECT = np.arange(600) < 300


def seen(points, degrees):
    angle = np.radians(degrees)
    pose = look_at(10 * np.array([np.sin(angle), -np.cos(angle), 0.2]), np.zeros(3))
    local = (points - pose.center) @ pose.rotation.T
    return 700 * local[:, :2] / local[:, 2:] + (400, 300)


def matched(room_turns, shake=0.0, wobble=0.0):
    """The camera goes round a subject in steps of 8°, and round the room beside it as `room_turns` says."""
    rng = np.random.default_rng(0)
    subject, room = rng.uniform(-1.3, 1.3, (300, 3)), rng.uniform((3.2, -1, -3), (4.5, 1, 3), (300, 3))
    room[::2, 0] *= -1
    photos = []
    for k, degrees in enumerate(room_turns):
        xy = np.concatenate([seen(subject, 8 * k), seen(room, degrees) + rng.normal(0, shake, 2)])
        if wobble:
            scale, roll = rng.uniform(-wobble, wobble, 2)
            xy = (xy - (400, 300)) @ [[1 + scale, roll], [-roll, 1 + scale]] + (400, 300)
        photos.append(PhotoFeatures(xy + rng.normal(0, 0.2, xy.shape), np.zeros((600, 0)), xy, 1.0))
    edges, rows = np.array(list(combinations(range(6), 2))), rng.permutation(600).repeat(2).reshape(-1, 2)
    return Matches(edges, (rows,) * 15, ("",) * 15, None), photos


@pytest.mark.parametrize(("shake", "wobble"), [(0, 0), (2, 0), (1, 0.015)])
def test_a_room_that_stays_in_the_frame_is_ignored_though_the_camera_shakes_rolls_or_refocuses(shake, wobble):
    found = without_still_background(*matched([0] * 6, shake, wobble), VIEWS.sizes)
    kept = np.concatenate(found.indices)[:, 0]
    assert SUBJECT[kept].mean() > 0.99 and len(kept) > 0.8 * 15 * 300


def test_one_rigid_scene_keeps_all_its_matches():
    matches, photos = matched(8 * np.arange(6))
    assert without_still_background(matches, photos, VIEWS.sizes) is matches
    assert backgrounds(matches, photos, VIEWS, 2, in_sequence=True) == []


def test_of_two_bodies_that_turn_apart_the_one_in_the_middle_is_followed():
    matches, photos = matched(20 - 8 * np.arange(6))
    (room,) = backgrounds(matches, photos, VIEWS, 2, in_sequence=False)
    ignored = room.contains(3, photos[3].xy)
    assert ignored[SUBJECT].mean() < 0.05 and ignored[~SUBJECT].mean() > 0.8
