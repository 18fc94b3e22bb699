from dataclasses import replace

import numpy as np
import pytest

from sfmpipe.geometry import so3
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.mapping.adjustment.bundle import bundle_adjust
from sfmpipe.mapping.verdict.contradictions import rivalry
from sfmpipe.mapping.verdict.evidence import Evidence, epipolar_errors
from sfmpipe.mapping.verdict.judging import Findings, VerdictOptions, judge
from sfmpipe.mapping.verdict.missing_matches import missing_matches
from sfmpipe.mapping.verdict.uncertainty import Uncertainty, camera_uncertainty
from sfmpipe.mapping.verdict.weakness import WeaknessOptions, relative_uncertainty
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed
from sfmpipe.scene.rigs import Rig
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views


def row_of_cameras(count, step):
    """They look along z, with 700 px of focal length."""
    centres = np.outer(np.arange(count) - (count - 1) / 2, [step, 0.1 * step, 0])
    camera = Camera.centred(800, 600, 700, "given")
    return Views((camera,), np.zeros(count, int), np.ones(count), np.tile(np.eye(3), (count, 1, 1)), centres)


def seen(views, points, visible, rng, noise=0.3):
    track, photo = np.nonzero(visible)
    local = points[track] - views.centres[photo]
    xy = 700 * local[:, :2] / local[:, 2:] + (400, 300) + rng.normal(0, noise, (len(track), 2))
    return Model(views, Tracks.grouped(track, photo, track, xy), points, np.arange(len(points)))


@pytest.mark.parametrize("dense_up_to", [1000, 0], ids=["dense", "sparse"])
def test_standard_errors_are_those_of_repeated_adjustments(dense_up_to, monkeypatch):
    for limit in ("_SMALL", "_LARGEST_DENSE"):
        monkeypatch.setattr(f"sfmpipe.mapping.adjustment.linear_solvers.{limit}", dense_up_to)
    rng, views = np.random.default_rng(0), row_of_cameras(6, 0.8)
    points, visible = rng.uniform((-2, -2, 7), (2, 2, 11), (50, 3)), np.ones((50, 6), bool)
    angles = []
    for _ in range(20):
        adjusted = bundle_adjust(seen(views, points, visible, rng), loss_scale=9, iterations=20).model.views
        turns = so3.sine_vectors(adjusted.rotations)
        angles.append(np.linalg.norm(turns - turns.mean(axis=0), axis=1))
    predicted = camera_uncertainty(seen(views, points, visible, rng), seed=0).rotation
    # The prediction's frame follows the positions too, and so the rotations a little less.
    assert 0.8 < np.sqrt(np.mean(predicted**2) / np.mean(np.square(angles))) < 2


@pytest.mark.parametrize(("linking", "loose"), [(100, False), (7, True), (2, True), (0, True)])
def test_a_hinge_between_two_firm_halves_shows_in_any_frame(linking, loose):
    rng, views = np.random.default_rng(1), row_of_cameras(8, 0.5)
    points = rng.uniform((-2, -2, 7), (2, 2, 11), (300, 3))
    visible = (np.arange(300)[:, None] % 2 == (np.arange(8) > 4)) | (np.arange(300)[:, None] < linking)
    elsewhere = Similarity(37.0, so3.exp(np.array([[1.0, 2, 0]]))[0], np.array([1e3, 0, 5]))
    errors = camera_uncertainty(seen(views, points, visible, rng).moved(elsewhere), seed=0)
    assert (errors.rotation.max() > np.radians(1.5)) == loose


@pytest.mark.parametrize("folded", [False, True])
def test_photos_that_share_only_a_copy_lack_the_matches_around_it(folded):
    rng, views = np.random.default_rng(2), row_of_cameras(6, 0.2)
    points = rng.uniform((-4, -3, 8), (4, 3, 9), (1500, 3))
    on_the_copy = np.abs(points[:, :2]).max(axis=1, keepdims=True) < 1.5
    visible = on_the_copy | (np.arange(1500)[:, None] % 2 == np.arange(6) % 2) | (not folded)
    model = seen(views, points, visible, rng)
    features = [model.tracks.xy[model.tracks.photo == photo] for photo in range(6)]
    pairs, missing, *_ = missing_matches(model, Evidence(None, None, None, features))
    assert len(pairs) == 30
    assert np.array_equal(missing > 0.5, folded & (pairs.sum(axis=1) % 2 == 1))


def test_a_turned_camera_contradicts_its_own_pairs_alone(cloud):
    edges = np.array([(0, 1), (1, 2), (3, 2), (3, 4), (5, 6)])
    matches = np.arange(200).repeat(2).reshape(-1, 2)
    graph = ViewGraph.of(edges, [PairGeometry(np.eye(3), np.ones(3), 0.1, matches)] * len(edges))
    rotations = cloud.views.rotations.copy()
    rotations[2] = so3.exp(np.array([[0.0, 0, 0.3]]))[0] @ rotations[2]
    views = replace(cloud.views, rotations=rotations).only(np.arange(7) < 6)
    errors = epipolar_errors(views, graph, cloud.pixels)
    assert (errors > 3).tolist() == [False, True, True, False, False]
    assert errors[[0, 3]].max() < 1e-3
    assert np.isnan(errors[4])


def test_a_dropped_pair_rivals_the_weakest_link_of_the_best_way_round():
    edges = np.array([(0, 1), (1, 2), (0, 3), (3, 2), (0, 2)])
    dropped = np.arange(5) == 4
    rivals = rivalry(edges, np.array([0.9, 0.2, 0.5, 0.4, 0.6]), ~dropped, dropped, 5)
    assert rivals == pytest.approx([0, 0, 0, 0, 0.6 / 0.4])


def test_a_sentence_names_only_the_first_few_photos():
    assert [listed(np.arange(n), "abcde") for n in (1, 2, 5)] == ["a", "a and b", "a, b, c and 2 more"]


@pytest.mark.parametrize(("linking", "loose"), [(60, False), (20, True)])
def test_a_group_of_photos_that_hangs_on_few_points_may_rest_on_chance(linking, loose):
    rng, views = np.random.default_rng(1), row_of_cameras(8, 0.5)
    points = rng.uniform((-2, -2, 7), (2, 2, 11), (400, 3))
    visible = (np.arange(400)[:, None] % 2 == (np.arange(8) > 4)) | (np.arange(400)[:, None] < linking)
    exact = Uncertainty(np.zeros(8), np.zeros(8), 0, np.zeros((8, 6)))
    found = relative_uncertainty(seen(views, points, visible, rng), exact, WeaknessOptions())
    assert np.array_equal(found > 1, loose & (np.arange(8) > 4))


@pytest.mark.parametrize(("now", "doubted"), [(1.05, False), (1.5, True)])
def test_after_priors_only_a_clear_loss_of_certainty_is_a_new_problem(now, doubted):
    rng, views = np.random.default_rng(0), row_of_cameras(6, 0.8)
    model = seen(views, rng.uniform((-2, -2, 7), (2, 2, 11), (80, 3)), np.ones((80, 6), bool), rng)
    evidence = Evidence(
        ViewGraph.of(np.zeros(0, int), []), np.zeros(0, bool), np.zeros(0), [np.zeros((0, 2))] * 6
    )
    limits = VerdictOptions(max_position_error=camera_uncertainty(model, 0).position.max() / now)

    def kinds(before):
        return {each.kind for each in judge(model, evidence, limits, 0, before).problems}

    assert "uncertain" in kinds(None)
    assert ("uncertain" in kinds(Findings((), np.full(6, 0.99)))) == doubted


@pytest.mark.parametrize("detached", [False, True])
def test_a_rigs_photo_with_few_points_is_uncertain_only_if_the_rig_does_not_hold_it(detached):
    rng, visible = np.random.default_rng(0), np.ones((400, 6), bool)
    visible[14:, 5] = False
    rig = Rig(("left", "right"), np.arange(6) % 2, np.arange(6) // 2).detached((np.arange(6) == 5) & detached)
    views = replace(row_of_cameras(6, 0.8), rig=rig)
    model = seen(views, rng.uniform((-2, -2, 7), (2, 2, 11), (400, 3)), visible, rng)
    errors = Uncertainty(np.zeros(6), np.zeros(6), 0, np.zeros((6, 6)))
    assert list(relative_uncertainty(model, errors, WeaknessOptions()) > 1) == [False] * 5 + [detached]
