"""Two cameras on a rig that moves sideways, with one slight pair between them."""

from itertools import combinations

import numpy as np
import pytest

from sfmpipe.geometry import so3
from sfmpipe.mapping.view_graph.rig_rotations import without_false_bridges
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.rigs import Rig
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views


@pytest.mark.parametrize(("implied_deg", "kept"), [(90, True), (20, False)])
def test_a_pair_between_cameras_is_dropped_if_it_has_them_move_different_ways(implied_deg, kept):
    true, implied = so3.exp(np.radians([[0, 90, 0], [0, implied_deg, 0]]))
    edges = [(4 * sensor + i, 4 * sensor + j) for sensor in (0, 1) for i, j in combinations(range(4), 2)]
    steps, matches = (np.array([1.0, 0, 0]), true[:, 0]), np.zeros((200, 2), np.int32)
    pairs = [PairGeometry(np.eye(3), steps[i // 4], 0.1, matches) for i, _ in edges]
    graph = ViewGraph.of(
        np.array([*edges, (0, 7)]), [*pairs, PairGeometry(implied, steps[0], 0.1, matches[:20])]
    )
    rotations = np.array([np.eye(3), implied]).repeat(4, axis=0)
    camera = Camera.centred(400, 300, 500, "given")
    views = Views((camera,), np.zeros(8, int), np.ones(8), rotations, np.full((8, 3), np.nan))
    rig = Rig(("a", "b"), *np.divmod(np.arange(8), 4))
    assert len(without_false_bridges(Oriented(views, graph), rig).graph) == len(edges) + kept
