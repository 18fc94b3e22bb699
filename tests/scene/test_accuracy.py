import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.scene.accuracy import compare_poses
from sfmpipe.scene.names import match_names
from sfmpipe_datasets.poses import Pose


def cameras(centers, seed=0):
    rotations = Rotation.random(len(centers), rng=seed).as_matrix()
    return {f"{n:04}.jpg": Pose(rotations[n], np.array(center, float)) for n, center in enumerate(centers)}


def in_another_frame(poses, rng):
    turn, scale, shift = Rotation.random(rng=rng).as_matrix(), rng.lognormal(0, 2), rng.normal(0, 9, 3)
    return {name: Pose(p.rotation @ turn.T, scale * turn @ p.center + shift) for name, p in poses.items()}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("spread", [(1, 1, 1), (1, 1, 0), (1, 0, 0)], ids=["space", "plane", "line"])
def test_a_similarity_is_no_error(seed, spread):
    rng = np.random.default_rng(seed)
    reference = cameras(rng.normal(size=(12, 3)) * spread, seed)
    accuracy = compare_poses(in_another_frame(reference, rng), reference)
    assert accuracy.position_max < 1e-9
    assert accuracy.rotation_max_deg < 1e-9
    assert accuracy.auc1 == pytest.approx(100)


def test_position_errors_of_a_saddle():
    # Lifting alternate corners of a square by ±1 halves the best scale, and leaves each 1 from its place.
    square = np.sqrt(2) * np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
    saddle = square + np.sqrt(2) * np.outer([1, -1, 1, -1], [0, 0, 1])
    accuracy = compare_poses(cameras(saddle), cameras(square))
    assert (accuracy.position_mean, accuracy.nrmse) == pytest.approx((1, np.sqrt(0.5)))


def test_a_mirror_image_is_an_error():
    centers = np.random.default_rng(0).normal(size=(20, 3))
    assert compare_poses(cameras(-centers), cameras(centers)).nrmse > 0.5


def test_two_cameras_turned_apart_share_the_error_and_have_no_position_error():
    reference = {"a": Pose(np.eye(3), np.zeros(3)), "b": Pose(np.eye(3), np.array([0, 0, 1.0]))}
    rolled = Pose(Rotation.from_euler("z", 2, degrees=True).as_matrix(), reference["b"].center)
    accuracy = compare_poses(reference | {"b": rolled}, reference)
    assert (accuracy.rotation_mean_deg, accuracy.auc1, accuracy.auc5) == pytest.approx((1, 0, 60))
    assert accuracy.position_mean is None


@pytest.mark.parametrize(("registered", "auc"), [(0, 0), (1, 0), (2, 10), (4, 60)])
def test_missing_photos_forfeit_their_pairs(registered, auc):
    reference = cameras(np.random.default_rng(0).normal(size=(5, 3)))
    accuracy = compare_poses(dict(list(reference.items())[:registered]), reference)
    assert (accuracy.registered, accuracy.of, accuracy.auc5) == pytest.approx((registered, 5, auc))


def test_cameras_collapsed_into_one_score_nothing():
    accuracy = compare_poses(cameras(np.zeros((6, 3))), cameras(np.random.default_rng(0).normal(size=(6, 3))))
    assert (accuracy.nrmse, accuracy.auc5) == pytest.approx((1, 0))


def test_thousands_of_photos_need_no_table_of_pairs():
    reference = cameras(np.random.default_rng(0).normal(size=(2000, 3)))
    tracemalloc.start()
    accuracy = compare_poses(reference, reference)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert accuracy.auc1 == pytest.approx(100)
    assert peak < 5e6


@pytest.mark.parametrize(
    ("model", "reference", "expected"),
    [
        (["images/1.jpg", "x.jpg"], ["1.jpg", "2.jpg"], {"images/1.jpg": "1.jpg"}),
        (
            ["p/a/1.jpg", "p/b/1.jpg"],
            ["b/1.jpg", "a/1.jpg"],
            {"p/a/1.jpg": "a/1.jpg", "p/b/1.jpg": "b/1.jpg"},
        ),
        (["a/1.jpg", "1.jpg"], ["1.jpg"], {"1.jpg": "1.jpg"}),
        (["a/1.jpg", "b/1.jpg"], ["1.jpg"], {}),
        (["a/1.jpg", "c/1.jpg"], ["a/1.jpg", "b/1.jpg"], {"a/1.jpg": "a/1.jpg"}),
        (["a\\e\u0301.jpg"], ["a/é.jpg"], {"a\\e\u0301.jpg": "a/é.jpg"}),
    ],
)
def test_names_match_by_their_endings_but_never_by_guess(model, reference, expected):
    assert match_names(model, reference) == expected
