import numpy as np
import pytest

from sfmpipe.mapping.view_graph.line_graph import LineGraph, with_tracks
from sfmpipe.mapping.view_graph.track_building import join_matches
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph


@pytest.mark.parametrize(("apart", "conflicts"), [(0.5, 0), (30, 1)])
def test_two_features_on_one_spot_are_no_conflict(apart, conflicts):
    matches = {(0, 1): [(0, 0)], (1, 2): [(0, 0)], (0, 2): [(1, 0)]}
    pairs = [PairGeometry(np.eye(3), np.ones(3), 0.1, np.array(each)) for each in matches.values()]
    positions = [np.array([[10.0, 10], [10, 10 + apart]])] * 3
    joined = join_matches(
        ViewGraph.of(np.array(list(matches)), pairs), positions, None, alike=np.full(3, 2.0)
    )
    assert (joined.conflicts, joined.tracks.lengths.tolist()) == (conflicts, [3] * (1 - conflicts))


def test_the_few_tracks_between_two_groups_of_photos_join_the_location_problem(cloud):
    tracks = cloud.tracks
    tracks = tracks.select((tracks.track < 4) | ((tracks.photo < 3) == (tracks.track < 100)))
    none = LineGraph(7, np.empty((0, 2), int), np.empty((0, 3)), np.empty(0))
    node, photo = with_tracks(none, cloud.views, tracks, 12, seed=0).edges.T
    assert len(set(node[photo < 3]) & set(node[photo >= 3])) == 4
