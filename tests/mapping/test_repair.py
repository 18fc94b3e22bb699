"""The score of a solution and the cut at uncertain cameras, on models whose truth is known."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from sfmpipe.geometry import so3
from sfmpipe.mapping.repair.pruning import without_uncertain_cameras
from sfmpipe.mapping.repair.score import explained
from sfmpipe.mapping.verdict.evidence import Evidence
from sfmpipe.mapping.verdict.problems import KINDS, Problem
from sfmpipe.mapping.verdict.weakness import WeaknessOptions
from sfmpipe.scene.model import Model
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph


def test_neither_a_wrong_pose_nor_dropping_a_photo_explains_more(cloud):
    edges, matches = np.array(list(combinations(range(7), 2))), np.arange(200).repeat(2).reshape(-1, 2)
    graph = ViewGraph.of(edges, [PairGeometry(np.eye(3), np.ones(3), 0.1, matches)] * len(edges))
    evidence, others = Evidence(graph, None, None, cloud.pixels), np.arange(7) != 2
    rotations = cloud.views.rotations.copy()
    rotations[2] = so3.exp(np.array([[0.2, 0.2, 0.3]]))[0] @ rotations[2]

    assert explained(cloud.views, evidence, 3) == pytest.approx(np.ones(7), abs=1e-3)
    assert explained(cloud.views.only(others), evidence, 3) == pytest.approx(1.0 * others, abs=1e-3)
    assert explained(replace(cloud.views, rotations=rotations), evidence, 3)[2] < 0.3


@pytest.mark.parametrize(("weak", "left"), [([], None), ([4], 6), ([2, 3, 4], None)])
def test_a_few_uncertain_cameras_are_cut_off_and_many_are_not(cloud, weak, left):
    model = Model(cloud.views, cloud.tracks, cloud.points, np.arange(200))
    model = model.observing(~np.isin(model.tracks.photo, weak) | (model.tracks.feature < 8))
    pieces = without_uncertain_cameras(model, WeaknessOptions(), 0.2, seed=0)
    assert [each.views.placed.sum() for each in pieces] == [left] * bool(left)
    assert not any(each.views.placed[weak].any() for each in pieces)


def test_a_problem_is_data_from_which_its_sentence_is_made():
    problem = Problem.of("jump", np.array([1, 2]))
    assert problem.sentence(["a", "b {x}", "c"]).startswith("The camera jumps between b {x} and c, ")
    assert "follow_time" in problem.repairs
    assert all(kind.cost or kind.repairs for kind in KINDS.values())
