"""What holds for every multiway solver."""

from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from sfmpipe import InputError
from sfmpipe.mapping.view_graph.track_building import join_matches
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.solvers.multiway import METHODS, synchronize_matches
from sfmpipe_datasets.matchings import cmu_house, oxford, planted

every_method = pytest.mark.parametrize("method", METHODS)


def assert_no_label_twice_in_a_photo(labels, sizes):
    for own in np.split(labels, np.cumsum(sizes)[:-1]):
        assert len(set(own[own >= 0])) == (own >= 0).sum()


@every_method
@pytest.mark.parametrize("universe", [15, None])
@pytest.mark.parametrize(("observed", "error", "least"), [(0.5, 0, 1), (1, 0.4, 1), (0.7, 0.25, 0.97)])
def test_planted_labels_are_recovered(method, universe, observed, error, least):
    problem = planted(16, 15, observed=observed, error=error, seed=1)
    result = synchronize_matches(problem.affinity, problem.sizes, universe, method)
    assert problem.score(result.labels).f >= least
    assert result.universe == 15


@every_method
@pytest.mark.parametrize("seed", range(12))
def test_any_affinity_gives_valid_labels_whether_dense_or_sparse(method, seed):
    rng = np.random.default_rng(seed)
    sizes, universe = rng.integers(0, 7, rng.integers(1, 7)), [None, 1, 3, 50][seed % 4]
    upper = np.triu(rng.random((sizes.sum(),) * 2) * (rng.random((sizes.sum(),) * 2) < rng.random()))
    result = synchronize_matches(upper + upper.T, sizes, universe, method)
    assert result.labels.shape == (sizes.sum(),)
    assert ((result.labels >= -1) & (result.labels < result.universe)).all()
    assert_no_label_twice_in_a_photo(result.labels, sizes)
    again = synchronize_matches(sparse.csr_matrix(upper + upper.T), sizes, universe, method)
    np.testing.assert_array_equal(again.labels, result.labels)


@every_method
def test_two_long_tracks_with_a_false_match_between_them_come_apart_whole(method):
    edges = np.array([(i, j) for i in range(12) for j in range(i + 1, min(i + 4, 12))])
    straight, crossed = np.array([[0, 0], [1, 1]]), np.array([[0, 1]])
    pairs = [
        PairGeometry(np.eye(3), np.ones(3), 0.1, crossed if (i, j) == (5, 7) else straight) for i, j in edges
    ]
    graph, positions = ViewGraph.of(edges, pairs), [np.zeros((2, 2))] * 12
    assert len(join_matches(graph, positions, None).tracks) == 0
    joined = join_matches(graph, positions, method)
    assert sorted(joined.tracks.feature.reshape(2, 12).tolist()) == [[0] * 12, [1] * 12]
    assert (joined.conflicts, joined.settled_tracks, joined.settled_observations) == (1, 2, 24)


def test_a_huge_tangle_of_tracks_falls_apart_at_the_matches_that_close_no_triangle():
    same = np.arange(900).repeat(2).reshape(-1, 2)
    edges = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (0, 3), (1, 3)])
    pairs = [
        PairGeometry(np.eye(3), np.ones(3), 0.1, each)
        for each in [same] * 5 + [(same + np.array([0, 1])) % 900]
    ]
    tracks = join_matches(ViewGraph.of(edges, pairs), [np.zeros((900, 2))] * 4, "ppm").tracks
    np.testing.assert_array_equal(tracks.feature, np.arange(900).repeat(4))


@pytest.mark.parametrize("universe", [15, None])
def test_the_seed_starts_the_eigensolver_of_a_large_group(universe):
    problem = planted(30, 15, error=0.2)
    with mock.patch("numpy.random.default_rng", wraps=np.random.default_rng) as generators:
        labels = synchronize_matches(problem.affinity, problem.sizes, universe, seed=7).labels
    assert {call.args for call in generators.call_args_list} == {(7,)}
    assert problem.score(labels).f == 1


@pytest.fixture(scope="module")
def house(shared):
    return cmu_house(shared / "data/cmu-house")


@every_method
def test_the_cmu_house_beats_the_best_published_score(house, method):
    assert house.score_input().f == pytest.approx(0.87, abs=0.01)
    assert house.score(synchronize_matches(house.affinity, house.sizes, None, method).labels).f >= 0.971


def test_graffiti_gains_the_papers_margin(shared):
    problem = oxford(shared / "data/oxford/graf")
    assert (
        problem.score(synchronize_matches(problem.affinity, problem.sizes).labels).f
        > problem.score_input().f + 0.046
    )


@pytest.mark.parametrize(
    ("affinity", "sizes", "universe", "message"),
    [
        (np.triu(np.ones((4, 4))), [2, 2], 2, "must be symmetric"),
        (sparse.eye_array(4), [2, 3], 2, r"shape \(5, 5\)"),
        (np.ones((4, 3)), [2, 2], 2, r"not \(4, 3\)"),
        (np.full((4, 4), np.nan), [2, 2], 2, "NaN"),
        (-np.ones((4, 4)), [2, 2], 2, "negative"),
        ([[1, 0], [1]], [1, 1], 2, "matrix of numbers"),
        (np.eye(4), [5, -1], 2, "sizes must"),
        (np.eye(4), [2, 2], 0, "universe must"),
    ],
)
def test_a_faulty_problem_is_refused_by_name(affinity, sizes, universe, message):
    with pytest.raises(InputError, match=message):
        synchronize_matches(affinity, sizes, universe)
