"""The one bundle adjustment, against pycolmap's projection and against Ceres."""

from dataclasses import replace

import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

from sfmpipe.geometry.similarity import Similarity
from sfmpipe.mapping.adjustment import linear_solvers
from sfmpipe.mapping.adjustment.bundle import bundle_adjust
from sfmpipe.mapping.adjustment.parameters import HELD, INTRINSICS, PARAMETERS, labels_of
from sfmpipe.mapping.adjustment.point_priors import DistancePrior, PointPrior
from sfmpipe.mapping.adjustment.priors import GravityPrior, PositionPrior, RotationPrior
from sfmpipe.mapping.adjustment.problem import Problem
from sfmpipe.runner.workers import started_workers
from sfmpipe.scene.camera import MODELS, PANORAMA, Camera
from sfmpipe.scene.lenses import SHAPES, with_all_terms
from sfmpipe.scene.model import Model
from sfmpipe.scene.rigs import Extrinsics, Rig
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

EVERY_MODEL = [*MODELS, PANORAMA]
MOUNTS = Extrinsics(
    Rotation.from_rotvec([[0, 0, 0], [0.02, -0.1, 0.03]]).as_matrix(), np.array([[0, 0, 0], [0.6, 0.1, 0]])
)


def camera_in(model):
    if model == PANORAMA:
        return Camera.panorama(2000, 1000)
    blank, rng = MODELS[model], np.random.default_rng(1)
    params = rng.uniform(0.004, 0.012, len(blank.params))
    params[blank.focal_length_idxs()] = [700, 710][: len(blank.focal_length_idxs())]
    params[blank.principal_point_idxs()] = 405, 296
    special = {"EUCM": [0.6, 1.1], "FOV": [0.8]}.get(model, [-0.08])
    params[blank.extra_params_idxs()[: len(special)]] = special[: len(blank.extra_params_idxs())]
    return Camera(model, 800, 600, tuple(params), "photos" if model in SHAPES else "given", free_centre=True)


def by_pycolmap(views, photo, points):
    """Under a rolling shutter, each point is turned to the time of its own row."""
    local = np.einsum("nab,nb->na", views.rotations[photo], points - views.centres[photo])
    turns, pixels = (
        np.zeros((len(photo), 3)) if views.shutter is None else views.shutter[photo],
        np.zeros((len(photo), 2)),
    )
    for _ in range(1 if views.shutter is None else 15):
        turned = Rotation.from_rotvec((pixels[:, 1:] / 600 - 0.5) * turns).apply(local)
        for index, camera in enumerate(views.cameras):
            own = views.camera_of[photo] == index
            pixels[own] = camera.to_colmap().img_from_cam(turned[own])
    return pixels


def scene(model="RADIAL", rig=None, rolling=False, noise=0.3, count=150):
    """Twelve photos around a cloud, and the truth. `rig` is "given" or "estimated"."""
    rng, sensor = np.random.default_rng(0), np.arange(12) % 2
    rotations = Rotation.from_rotvec(rng.normal(0, [0.25, 0.4, 0.3], (12, 3))).as_matrix()
    centres = -rng.uniform(7, 10, (12, 1)) * rotations[:, 2] + rng.normal(0, 0.3, (12, 3))
    views = Views((camera_in(model),), 0 * sensor, np.ones(12), rotations, centres)
    if rig:
        rotations, centres = rotations[::2].repeat(2, axis=0), centres[::2].repeat(2, axis=0)
        centres += np.einsum("nab,na->nb", rotations, MOUNTS.centres[sensor])
        mounted = Rig(("a", "b"), sensor, np.arange(12) // 2, MOUNTS if rig == "given" else None)
        views = Views(
            views.cameras * 2, sensor, views.pixel, MOUNTS.rotations[sensor] @ rotations, centres, rig=mounted
        )
    if rolling:
        views = replace(views, shutter=rng.normal(0, 0.015, (12, 3)))
    points = rng.uniform(-2.3, 2.3, (count, 3))
    track, photo = np.nonzero(rng.random((count, 12)) < 0.7)
    xy = by_pycolmap(views, photo, points[track]) + rng.normal(0, noise, (len(track), 2))
    return Model(views, Tracks.grouped(track, photo, track, xy), points, np.arange(count))


def shaken(model):
    rng, views = np.random.default_rng(2), model.views
    cameras = tuple(each if each.fixed else each.with_focal(730, "photos") for each in views.cameras)
    rotations = Rotation.from_rotvec(rng.normal(0, 0.004, (12, 3))).as_matrix() @ views.rotations
    views = replace(
        views, cameras=cameras, rotations=rotations, centres=views.centres + rng.normal(0, 0.02, (12, 3))
    )
    return replace(model, views=views, points=model.points + rng.normal(0, 0.02, model.points.shape))


def adjusted(model, **given):
    given = {"loss_scale": 1.5, "iterations": 200, "tolerance": 1e-12} | given
    return bundle_adjust(model, labels_of(model.views), **given)


def apart(model, other):
    ours, theirs = model.views.centres, other.views.centres
    return np.abs(Similarity.fitted(ours, theirs)(ours) - theirs).max()


@pytest.mark.parametrize("model", EVERY_MODEL)
def test_pixels_and_rays_are_pycolmaps(model):
    camera, points = camera_in(model), np.random.default_rng(0).uniform((-1, -1, 1.5), (1, 1, 3), (200, 3))
    points[0, :2] = 0
    pixels = camera.to_colmap().img_from_cam(points)
    assert camera.project(points) == pytest.approx(pixels, abs=1e-8)
    assert camera.rays(pixels) == pytest.approx(points / np.linalg.norm(points, axis=1)[:, None], abs=1e-9)
    assert np.isnan(camera.project(-points)).all() == (model != PANORAMA)


def test_no_model_of_pycolmap_is_missing():
    assert {*EVERY_MODEL, "INVALID"} == set(pycolmap.CameraModelId.__members__)


def test_a_ray_under_a_rolling_shutter_leads_to_its_point():
    model = scene(rolling=True, noise=0)
    sights = model.sights / np.linalg.norm(model.sights, axis=1)[:, None]
    assert model.views.rays(model.tracks.photo, model.tracks.xy) == pytest.approx(sights, abs=1e-5)
    assert model.errors.max() < 0.01 and model.with_global_shutter().errors.max() < 0.01


@pytest.mark.parametrize(
    ("model", "rig", "rolling"),
    [*((each, None, False) for each in EVERY_MODEL), *((each, "estimated", True) for each in SHAPES)],
)
def test_the_jacobians_are_the_differences_of_pycolmaps_projection(model, rig, rolling):
    truth = scene(model, rig, rolling, noise=0, count=20)
    cameras, terms = zip(*map(with_all_terms, truth.views.cameras), strict=True)
    truth = replace(truth, views=replace(truth.views, cameras=cameras))
    labels = labels_of(truth.views, calibrate=False)
    labels[:, terms[0]] = truth.views.camera_of[:, None]
    problem, tracks = Problem.of(truth, labels, np.inf), truth.tracks
    jacobians, rng = problem.jacobians(), np.random.default_rng(0)
    shrink = np.sin(np.pi * tracks.xy[:, 1] / 1000) if model == PANORAMA else np.ones(len(tracks.xy))

    def difference(step, point_steps):
        ends = [problem.stepped(sign * 1e-6 * step, sign * 1e-6 * point_steps).model for sign in (1, -1)]
        after, before = (by_pycolmap(each.views, tracks.photo, each.points[tracks.track]) for each in ends)
        return (after - before) / 2e-6 * np.column_stack([shrink, np.ones_like(shrink)])

    for step in np.eye(problem.unknowns.size):
        by_block = step.reshape(-1, 6)[problem.sparsity.blocks[tracks.photo]]
        expected = difference(step, 0 * truth.points)
        found = np.einsum("nbrk,nbk->nr", jacobians.by_blocks, by_block)
        assert np.abs(found - expected).max() <= (1e-3 if rolling else 1e-6) * (1 + np.abs(expected).max())
    moves = rng.normal(size=truth.points.shape)
    found = np.einsum("nra,na->nr", jacobians.by_point, moves[tracks.track])
    assert found == pytest.approx(difference(0 * step, moves), abs=0.02 if rolling else 1e-4)


@pytest.mark.parametrize("rig", [None, "given", "estimated"])
@pytest.mark.parametrize("model", EVERY_MODEL)
def test_it_reaches_the_minimum_that_ceres_does(model, rig):
    start = shaken(scene(model, rig))
    ours, theirs = adjusted(start), adjusted(start, solver="ceres")
    costs = [np.log1p((each.model.errors / 1.5) ** 2).sum() for each in (ours, theirs)]
    same = 1e-3 if model == PANORAMA else 1e-6  # Ceres counts a panorama's stretch as error
    assert ours.converged and costs[0] == pytest.approx(costs[1], rel=same)
    assert apart(ours.model, theirs.model) < 1000 * same
    assert ours.model.views.focals == pytest.approx(theirs.model.views.focals, rel=1e-4)
    assert not np.array_equal(ours.model.points, theirs.model.points)


def test_given_extrinsics_bring_the_scale_back():
    truth = scene(rig="given")
    start = replace(
        truth, views=replace(truth.views, centres=1.05 * truth.views.centres), points=1.05 * truth.points
    )
    assert Similarity.fitted(adjusted(start).model.points, truth.points).scale == pytest.approx(1, abs=0.005)


def test_a_rolling_shutter_is_found_from_rest():
    truth = scene(rolling=True, noise=0.03, count=600)
    start = replace(truth, views=replace(truth.views, shutter=np.zeros((12, 3))))
    found = adjusted(adjusted(shaken(start)).model).model  # the noise that weighs the prior is the start's
    assert np.abs(found.views.shutter - truth.views.shutter).mean() < 0.002
    assert (
        apart(found, truth)
        < apart(adjusted(replace(start, views=replace(start.views, shutter=None))).model, truth) / 4
    )


@pytest.mark.parametrize(
    "limits", [{"_SMALL": 0, "DENSE_SHARE": 2}, {"_LARGEST_DENSE": 0}], ids=["sparse", "iterative"]
)
def test_each_linear_solver_reaches_the_dense_ones_minimum(monkeypatch, limits):
    start = shaken(scene())
    dense = adjusted(start).model
    for name, value in limits.items():
        monkeypatch.setattr(linear_solvers, name, value)
    monkeypatch.setattr(linear_solvers, "DenseCholesky", None)
    found = adjusted(start, tolerance=1e-9)
    assert found.converged and apart(found.model, dense) < 1e-3


def test_a_solve_that_is_cut_short_says_so(monkeypatch):
    start = shaken(scene())
    assert not adjusted(start, iterations=1).converged
    monkeypatch.setattr(linear_solvers, "_LARGEST_DENSE", 0)
    monkeypatch.setattr(linear_solvers, "_ITERATIONS", 1)
    assert not adjusted(start, tolerance=1e-2).converged


def test_the_number_of_threads_changes_no_bit():
    start, found = shaken(scene(rig="estimated", rolling=True, count=3000)), []
    for count in (1, 2, 5):
        with started_workers(count):
            found.append(adjusted(start, iterations=3).model.points)
    assert all(np.array_equal(found[0], each) for each in found[1:])


def priors_of(truth):
    views, photos, clicks = truth.views, np.arange(12), truth.tracks.select(truth.tracks.track < 4)
    axes, ends = np.eye(3)[photos % 2], np.array([[0, 1], [2, 3]])
    lengths = np.linalg.norm(np.diff(truth.points[ends], axis=1)[:, 0], axis=1)
    return {
        "position": PositionPrior(photos, views.centres, np.full((12, 3), 0.01)),
        "rotation": RotationPrior(photos, views.rotations, 0.01),
        "gravity": GravityPrior(photos, axes, np.vecdot(axes, views.rotations[:, :, 2]), 0.01),
        "point": PointPrior(clicks, truth.points[:4], np.tile(100 * np.eye(3), (4, 1, 1))),
        "distance": DistancePrior(clicks, ends, lengths, np.full(2, 0.01)),
    }


@pytest.mark.parametrize("kind", ["position", "rotation", "gravity", "point", "distance"])
def test_a_priors_jacobian_is_the_difference_of_its_residuals(kind):
    truth = scene("PINHOLE", noise=0)
    prior, unknowns = priors_of(truth)[kind], Problem.of(truth, labels_of(truth.views), 1).unknowns
    step = np.random.default_rng(0).normal(0, 1e-6, unknowns.size)
    after, before = (prior.residuals(unknowns.stepped(truth.views, sign * step)[1]) for sign in (1, -1))
    jacobian = prior.jacobian(truth.views)
    assert jacobian.shape[1] == 12 * PARAMETERS and np.abs(prior.residuals(truth.views)).max() < 1e-6
    slack = 0.15 if kind in ("point", "distance") else 1e-6  # rays meet by their angles, and not their pixels
    assert np.abs(jacobian @ unknowns.ties @ step - (after - before) / 2).max() < slack * np.abs(after).max()


@pytest.mark.parametrize(
    ("kind", "fixes"),
    [
        ("position", "scale turn shift"),
        ("point", "scale turn shift"),
        ("rotation", "turn"),
        ("gravity", "turn"),
        ("distance", "scale"),
    ],
)
@pytest.mark.parametrize("rig", [None, "estimated"])
def test_the_gauge_follows_from_the_priors(kind, fixes, rig):
    truth, turn = scene(rig=rig, noise=0.05), Rotation.from_rotvec([0.05, -0.03, 0])
    start = truth.moved(Similarity(1.05, turn.as_matrix(), np.full(3, 0.2)))
    left = Similarity.fitted(
        truth.points, adjusted(start, priors=[priors_of(truth)[kind]], tolerance=1e-6).model.points
    )
    rests = {
        "scale": abs(left.scale - 1),
        "turn": np.abs(left.rotation[2, :2]).max(),
        "shift": np.abs(left.shift).max() / 4,
    }
    assert all(rests[each] < 0.003 for each in fixes.split())


def test_labels_tie_a_term_across_cameras_and_hold_the_rest():
    truth = scene()
    views = replace(truth.views, cameras=truth.views.cameras * 12, camera_of=np.arange(12))
    labels = np.full((12, INTRINSICS), HELD)
    labels[:, 0] = np.arange(12) // 6
    found = bundle_adjust(
        shaken(replace(truth, views=views)), labels, loss_scale=2, iterations=50
    ).model.views
    assert len(set(found.focals)) == 2 and found.focals == pytest.approx(700, abs=3)
    assert {each.params[1:] for each in found.cameras} == {truth.views.cameras[0].params[1:]}


def test_cameras_that_share_a_term_end_with_one_value_however_they_started():
    truth = scene()
    cameras = tuple(truth.views.cameras[0].with_focal(each, "photos") for each in np.linspace(680, 760, 12))
    start = replace(truth, views=replace(truth.views, cameras=cameras, camera_of=np.arange(12)))
    labels = np.full((12, INTRINSICS), HELD)
    labels[:, 0] = 0
    focals = bundle_adjust(start, labels, loss_scale=2, iterations=50).model.views.focals
    assert np.ptp(focals) < 1e-9 and focals == pytest.approx(700, abs=3)
