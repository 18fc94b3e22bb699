"""Lenses are chosen from pixels that OpenCV made, with noise, starting from a centred pinhole."""

import re

import cv2
import numpy as np
import pytest

from sfmpipe.frontend.calibration.focal_lengths import estimate_focal_lengths, refutes_guess
from sfmpipe.frontend.two_view.relative_pose import estimate_fundamental
from sfmpipe.mapping.cameras.lens_evidence import lens_evidence
from sfmpipe.mapping.cameras.self_calibration import Calibrator
from sfmpipe.mapping.cameras.sharing import SETTLED, Sharing
from sfmpipe.mapping.refinement.options import BundleOptions
from sfmpipe.mapping.refinement.rounds import IterativeRefinement
from sfmpipe.mapping.registration.pnp import RegistrationOptions
from sfmpipe.mapping.registration.triangulation import triangulate
from sfmpipe.mapping.verdict.camera_fit import CameraFitOptions, camera_problems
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
    """(photos, points, 2) pixels. `centre` and `zooms` are for all photos, or for each."""
    rng, count = np.random.default_rng(seed), len(poses)
    points, pixels = rng.uniform(-3, 3, (300, 3)), []
    centres, zooms = np.broadcast_to(centre, (count, 2)), np.broadcast_to(zooms, count)
    for pose, (x, y), zoom in zip(poses, centres, zooms, strict=True):
        matrix = np.array([[FOCAL * zoom, 0, x], [0, FOCAL * zoom, y], [0, 0, 1]])
        local = (points - pose.center) @ pose.rotation.T
        seen, _ = cv2.projectPoints(local, np.zeros(3), np.zeros(3), matrix, np.array(distortion, float))
        pixels.append(seen[:, 0] + rng.normal(0, NOISE, (300, 2)))
    return np.array(pixels)


def with_rolling_shutter(pixels, turns):
    """Each photo's rows slide and spread, as where the camera pans and tilts while they are read."""
    return pixels + FOCAL * turns[:, None] * (pixels[..., 1:] / 600 - 0.5)


def calibrate(
    poses,
    pixels,
    first_focal=690.0,
    separable=False,
    source="guess",
    folders=0,
    start=None,
    stated=None,
    **options,
):
    """`start` is a camera for each photo; by default all have one, with `first_focal` from `source`."""
    count = len(poses)
    inside = ((pixels > 0) & (pixels < [800, 600])).all(axis=2)
    photo, point = np.nonzero(inside)
    tracks = Tracks.grouped(point, photo, point, pixels[inside])
    start = start or [Camera.centred(800, 600, first_focal, source)] * count
    cameras = tuple(dict.fromkeys(start))
    views = Views(
        cameras,
        np.array([cameras.index(each) for each in start]),
        np.ones(count),
        np.array([pose.rotation for pose in poses]),
        np.array([pose.center for pose in poses]),
    )
    families = np.full(count, 0 if separable else SETTLED)
    sharing = Sharing(
        families,
        np.full(count, stated or (first_focal if source == "exif" else np.nan)),
        np.resize(folders, count),
    )
    calibrator = None if cameras[0].fixed else Calibrator(PERSPECTIVE, sharing)
    refinement = IterativeRefinement(
        BundleOptions(min_angle_deg=1.0, **options), RegistrationOptions(), calibrator
    )
    rough = triangulate(views, tracks, np.full(count, 100.0), 1.0)
    return refinement.finish(refinement.settle(rough, tracks, np.ones(count, bool))).model


def principal_points(views):
    return np.array([views.camera(photo).principal_point for photo in range(len(views))])


def problems_of(model):
    names = [f"{k}.jpg" for k in range(len(model.views))]
    return [each.sentence(names) for each in camera_problems(model, CameraFitOptions())]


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
    [
        (10, (412, 291), (412, 291), 1.5),
        (10, (400, 300), (400, 300), 0),
        (4, (403, 298), (400, 300), 0),
        (4, (430, 280), (430, 280), 2),
    ],
)
def test_the_principal_point_moves_only_if_many_photos_show_it_off_centre_or_a_few_far_off(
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


def test_frames_that_zoom_share_their_distortion_and_keep_still_where_the_zoom_did():
    poses, zooms = wandering(24), np.interp(np.arange(24), [15, 23], [1, 1.2])
    pixels = observe(poses, distortion=(-0.1, 0, 0, 0), zooms=zooms)
    views = calibrate(poses, pixels, separable=True).views
    np.testing.assert_allclose(views.focals, FOCAL * zooms, rtol=0.003)
    assert len({camera.params[1:] for camera in views.cameras}) == 1
    assert views.cameras[0].params[3] == pytest.approx(-0.1, abs=0.01)
    assert views.focals[:15].std() < 0.1  # 0.27 px without the prior


def test_stabilised_frames_share_a_focal_length_and_not_a_principal_point():
    poses, centres = wandering(10), np.random.default_rng(2).uniform((375, 280), (425, 320), (10, 2))
    model = calibrate(poses, observe(poses, centres), separable=True)
    np.testing.assert_allclose(principal_points(model.views), centres, atol=2)
    assert np.unique(model.views.focals) == pytest.approx([FOCAL], rel=0.003)
    assert problems_of(model) == []


def test_a_cut_to_a_longer_lens_makes_two_cameras():
    poses, zooms = wandering(10), np.repeat([1, 1.15], 5)
    views = calibrate(poses, observe(poses, zooms=zooms), separable=True).views
    assert views.camera_of.tolist() == [0] * 5 + [1] * 5
    np.testing.assert_allclose(views.focals, FOCAL * zooms, rtol=0.005)


@pytest.mark.parametrize(("second", "cameras"), [((412, 308), 2), ((400, 300), 1)])
def test_two_folders_are_two_cameras_only_if_their_photos_differ(second, cameras):
    poses, centres = wandering(12), np.resize([(400, 300), second], (12, 2))
    views = calibrate(poses, observe(poses, centres), separable=True, folders=[0, 1]).views
    assert len(views.cameras) == cameras
    np.testing.assert_allclose(principal_points(views), centres, atol=2)


@pytest.mark.parametrize(("zoom", "cameras"), [(1.0, 1), (1.3, 2)])
def test_one_exif_is_split_only_where_the_photos_show_two_lenses(zoom, cameras):
    poses, zooms = wandering(12), np.resize([1, zoom, 1], 12)
    views = calibrate(poses, observe(poses, zooms=zooms), separable=True, source="exif").views
    assert len(views.cameras) == cameras
    np.testing.assert_allclose(views.focals, FOCAL * zooms, rtol=0.01)


def test_a_lens_correction_that_was_switched_off_makes_two_cameras():
    poses = wandering(12)
    pixels = np.concatenate([observe(poses)[:7], observe(poses, distortion=(-0.1, 0, 0, 0))[7:]])
    views = calibrate(poses, pixels, separable=True, source="exif").views
    assert views.camera_of.tolist() == [0] * 7 + [1] * 5


def test_one_camera_that_was_split_is_put_together_again():
    poses, start = wandering(9), [Camera.centred(800, 600, focal, "photos") for focal in (650, 700, 760)] * 3
    (camera,) = calibrate(poses, observe(poses), separable=True, start=start).views.cameras
    assert camera.focal == pytest.approx(FOCAL, rel=0.003)


@pytest.mark.parametrize(("tilt", "stays"), [(0.003, True), (0.2, False)])
def test_exif_stands_over_flat_ground_unless_the_photos_are_tilted(tilt, stays):
    rng = np.random.default_rng(0)
    centres = np.array([0, -10, 0]) + rng.uniform(-2, 2, (10, 3)) * [1, 0, 1]
    poses = [look_at(each, each + rng.normal([0, 1, 0], tilt)) for each in centres]
    (camera,) = calibrate(poses, observe(poses), first_focal=680.0, source="exif").views.cameras
    assert camera.focal == (680 if stays else pytest.approx(FOCAL, rel=0.005))


def test_a_focal_length_that_strayed_from_exif_returns_where_the_photos_cannot_tell():
    poses = sliding(8)
    (camera,) = calibrate(poses, observe(poses), first_focal=870.0, source="exif", stated=FOCAL).views.cameras
    assert camera.focal == pytest.approx(FOCAL)


def test_a_rolling_shutter_is_modelled_or_named_and_not_taken_for_other_cameras():
    poses, bearings = wandering(10), np.arange(10) * np.pi / 5
    turns = np.radians(0.6) * np.column_stack([np.cos(bearings), np.sin(bearings)])
    pixels = with_rolling_shutter(observe(poses), turns)
    model = calibrate(poses, pixels, separable=True)
    assert len(model.views.cameras) == 1 and not problems_of(model)
    assert np.linalg.norm(model.views.shutter, axis=1).mean() == pytest.approx(np.radians(0.6), rel=0.1)
    assert calibrate(poses, observe(poses), separable=True).views.shutter is None

    model = calibrate(poses, pixels, separable=True, rolling_shutter="never")
    (problem,) = problems_of(model)
    assert len(model.views.cameras) == 1
    assert 0.5 <= float(re.search(r"rolling shutter: the camera turned by about (.*?)°", problem)[1]) <= 0.7


@pytest.mark.parametrize(
    ("params", "truth", "words"),
    [
        ((700, 400, 300, 0), {}, None),
        ((770, 440, 330, 0), {}, "0.91 times the given 770, and its principal point scaled alike"),
        ((630, 400, 300, 0), {}, "1.11 times the given 630. "),
        ((700, 400, 300, 0), {"distortion": (-0.1, 0, 0, 0)}, "not its lens distortion"),
        ((700, 400, 300, 0), {"zooms": np.linspace(0.95, 1.05, 10)}, "differ in focal length"),
    ],
)
def test_a_given_calibration_is_blamed_for_just_what_is_wrong_with_it(params, truth, words):
    poses, given = wandering(10), Camera("SIMPLE_RADIAL", 800, 600, params, "given")
    problems = problems_of(calibrate(poses, observe(poses, **truth), start=[given] * 10))
    assert [words in each for each in problems] == [True] * bool(words)


def test_a_pattern_that_no_suspect_explains_is_reported_as_such():
    poses = wandering(10)
    pixels, phases = observe(poses), np.random.default_rng(3).uniform(0, 2 * np.pi, (10, 1, 2))
    (problem,) = problems_of(calibrate(poses, pixels + 1.5 * np.sin(pixels / 80 + phases)))
    assert "errors are not noise" in problem


@pytest.mark.parametrize("stretch", [1.03, 4 / 3])
def test_pixels_that_are_clearly_not_square_get_two_focal_lengths(stretch):
    poses = wandering(12)
    camera = calibrate(poses, (observe(poses) - [0, 300]) * [1, stretch] + [0, 300]).views.camera(0)
    assert camera.params[1] / camera.params[0] == pytest.approx(stretch, rel=0.003)
