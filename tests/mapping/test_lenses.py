"""Lenses are chosen from pixels that OpenCV made, with noise, starting from a centred pinhole."""

import cv2
import numpy as np
import pytest

from sfmpipe.frontend.calibration.focal_lengths import estimate_focal_lengths, refutes_guess
from sfmpipe.frontend.two_view.relative_pose import estimate_fundamental
from sfmpipe.mapping.lens_evidence import lens_evidence
from sfmpipe.mapping.pnp import RegistrationOptions
from sfmpipe.mapping.refinement import BundleOptions, IterativeRefinement
from sfmpipe.mapping.self_calibration import SETTLED, Calibrator
from sfmpipe.mapping.triangulation import triangulate
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import PERSPECTIVE
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe_datasets.poses import look_at

FOCAL, NOISE = 700.0, 0.2  # px


def wandering(count, seed=0):
    rng = np.random.default_rng(seed)
    return [
        look_at(np.array([0, -9, 1]) + rng.uniform(-3, 3, 3), rng.uniform(-2, 2, 3)) for _ in range(count)
    ]


def sliding(count):
    centres = np.array([0, -10, 0]) + np.random.default_rng(0).uniform(-2, 2, (count, 3))
    return [look_at(centre, centre + np.array([0, 1, 0])) for centre in centres]


def observe(poses, centre=(400, 300), distortion=(0, 0, 0, 0), zooms=1.0, seed=0):
    """(photos, points, 2) pixels."""
    rng = np.random.default_rng(seed)
    points, pixels = rng.uniform(-3, 3, (300, 3)), []
    for pose, zoom in zip(poses, np.broadcast_to(zooms, len(poses)), strict=True):
        matrix = np.array([[FOCAL * zoom, 0, centre[0]], [0, FOCAL * zoom, centre[1]], [0, 0, 1]])
        local = (points - pose.center) @ pose.rotation.T
        seen, _ = cv2.projectPoints(local, np.zeros(3), np.zeros(3), matrix, np.array(distortion, float))
        pixels.append(seen[:, 0] + rng.normal(0, NOISE, (300, 2)))
    return np.array(pixels)


def calibrate(poses, pixels, first_focal=690.0, separable=False):
    count = len(poses)
    inside = ((pixels > 0) & (pixels < [800, 600])).all(axis=2)
    photo, point = np.nonzero(inside)
    tracks = Tracks.grouped(point, photo, point, pixels[inside])
    views = Views(
        (Camera.centred(800, 600, first_focal, "guess"),),
        np.zeros(count, int),
        np.ones(count),
        np.array([pose.rotation for pose in poses]),
        np.array([pose.center for pose in poses]),
    )
    calibrator = Calibrator(PERSPECTIVE, np.full(count, 0 if separable else SETTLED), np.zeros(count, int))
    refinement = IterativeRefinement(BundleOptions(min_angle_deg=1.0), RegistrationOptions(), 1, calibrator)
    rough = triangulate(views, tracks, np.full(count, 30.0), 1.0)
    return refinement.finish(refinement.settle(rough, tracks, np.ones(count, bool)))


@pytest.mark.parametrize(
    ("distortion", "model"),
    [
        ((0, 0, 0, 0), "SIMPLE_PINHOLE"),
        ((-0.1, 0, 0, 0), "SIMPLE_RADIAL"),
        ((-0.2, 0.2, 0, 0), "RADIAL"),
        ((-0.1, 0, 0.01, -0.01), "OPENCV"),
    ],
)
def test_the_simplest_model_that_fits_is_chosen(distortion, model):
    poses = wandering(10)
    (camera,) = calibrate(poses, observe(poses, distortion=distortion)).views.cameras
    assert camera.model == model
    assert camera.focal == pytest.approx(FOCAL, rel=0.005)
    coefficients = np.array(camera.params)[camera.to_colmap().extra_params_idxs()]
    np.testing.assert_allclose(
        coefficients, distortion[: len(coefficients)], rtol=0.15, atol=0.01 * (0 in distortion[:2])
    )


@pytest.mark.parametrize(
    ("photos", "centre", "expected", "tolerance"),
    [(10, (412, 291), (412, 291), 1.5), (10, (400, 300), (400, 300), 0), (4, (412, 291), (400, 300), 0)],
)
def test_the_principal_point_moves_only_if_enough_photos_show_it_off_centre(
    photos, centre, expected, tolerance
):
    poses = wandering(photos)
    (camera,) = calibrate(poses, observe(poses, centre)).views.cameras
    np.testing.assert_allclose(camera.principal_point, expected, rtol=0, atol=tolerance)


def test_the_predicted_error_of_a_focal_length_is_its_scatter():
    poses, misses = wandering(6), []
    for seed in range(20):
        (camera,) = calibrate(poses, observe(poses, seed=seed)).views.cameras
        misses.append((camera.focal / FOCAL - 1) / camera.focal_error)
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.8


def test_a_camera_that_never_turns_keeps_its_first_focal_length():
    poses = sliding(8)
    pixels = observe(poses)
    (camera,) = calibrate(poses, pixels, first_focal=720.0).views.cameras
    assert (camera.focal, camera.free_focal) == (720.0, False)


@pytest.mark.parametrize(("path", "refuted"), [(wandering, True), (sliding, False)])
def test_pairs_overrule_a_guess_only_where_the_camera_turned(path, refuted):
    pixels, (first, second) = observe(path(8)) - [400, 300], np.triu_indices(8, 1)
    fundamentals = np.array(
        [estimate_fundamental(*pixels[[i, j]], 1.0, 0)[0] for i, j in zip(first, second, strict=True)]
    )
    pairs, guesses = np.zeros((len(first), 2), int), np.array([960.0])
    focals = estimate_focal_lengths(pairs, fundamentals, guesses, np.array([4.0]))
    assert refutes_guess(pairs, fundamentals, focals, guesses).tolist() == [refuted]


@pytest.mark.parametrize("separable", [True, False])
def test_a_slight_zoom_gets_its_own_camera_where_that_is_allowed(separable):
    poses, zooms = wandering(10), np.where(np.arange(10) % 3 == 1, 1.04, 1.0)
    views = calibrate(poses, observe(poses, zooms=zooms), separable=separable).views
    assert len(views.cameras) == 1 + separable
    if separable:
        np.testing.assert_allclose(views.focals, FOCAL * zooms, rtol=0.005)


def test_a_long_collection_is_judged_in_parts_that_agree():
    poses = wandering(50)
    model = calibrate(poses, observe(poses, (412, 291)), separable=True)
    (camera,) = model.views.cameras
    assert lens_evidence(model)[0].photos == 50
    assert camera.params == pytest.approx((FOCAL, 412, 291), abs=1)
