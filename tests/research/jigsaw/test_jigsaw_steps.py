import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist

from sfmpipe.geometry.graphs import connected_components
from sfmpipe.research.jigsaw.connection import ConnectionGraph, connect, connection_graph
from sfmpipe.research.jigsaw.diffusion import diffusion_distances, penalise_distant
from sfmpipe.research.jigsaw.matches import corner_loops
from sfmpipe.research.jigsaw.metric import seam_costs
from sfmpipe.research.jigsaw.orientation import QUARTER_TURNS, orient
from sfmpipe.research.jigsaw.placement import place
from sfmpipe.research.jigsaw.sides import seams
from sfmpipe.research.jigsaw.update import updated_graph
from sfmpipe_datasets.puzzles import cut_puzzle

DUMMIES = [(0, 0, 0), (1, 1, 1), (-1, -1, -1), *np.eye(3), *-np.eye(3)]


@pytest.fixture
def puzzle(clouds):
    return cut_puzzle(clouds(96, 128), 16)


@pytest.fixture
def costs(puzzle):
    return seam_costs(puzzle.pieces.astype(float))


def same_way_up(turns, truth):
    return len(set((turns - truth) % 4)) == 1


def left_to_right(left, right):
    """D_LR, pixel by pixel as §3.4.1 writes it."""
    gradients = left[:, -1] - left[:, -2]
    precision = np.linalg.inv(np.cov(np.vstack([gradients, DUMMIES]).T))
    return sum(step @ precision @ step for step in right[:, 0] - left[:, -1] - gradients.mean(axis=0))


def test_the_metric_is_the_thesiss_for_all_sixteen_ways_to_meet():
    pieces = np.random.default_rng(0).integers(256, size=(2, 7, 7, 3)).astype(float)
    costs = seam_costs(pieces)
    for a, b in np.ndindex(4, 4):
        left, right = np.rot90(pieces[0], -a), np.rot90(pieces[1], 2 - b)
        expected = left_to_right(left, right) + left_to_right(right[:, ::-1], left[:, ::-1])
        assert costs[a, 4 + b] == costs[4 + b, a] == pytest.approx(expected, abs=1e-3)
    assert np.isinf(costs[:4, :4]).all()


def test_a_grid_has_one_loop_at_each_inner_corner(puzzle):
    pairs = seams(puzzle.grid, puzzle.turns)
    found = [sorted(set(pairs[loop].ravel() // 4)) for loop in corner_loops(pairs)]
    blocks = [sorted(puzzle.grid[r : r + 2, c : c + 2].flat) for r, c in np.ndindex(5, 7)]
    assert sorted(found) == sorted(blocks)


def test_four_pieces_in_a_ring_of_opposite_sides_are_no_loop():
    assert not len(corner_loops(np.array([(0, 6), (4, 10), (8, 14), (12, 2)])))


def test_the_heavy_edges_are_the_true_neighbours_and_diagonals(puzzle, costs):
    graph = connection_graph(costs)
    heavy = graph.weights == 1
    i, j = graph.edges[heavy].T
    cells = np.stack(np.divmod(np.argsort(puzzle.grid, axis=None), 8), axis=1)
    assert (np.abs(cells[i] - cells[j]).max(axis=1) == 1).all()
    assert heavy.sum() == 82 + 2 * 35
    assert np.array_equal(graph.turns[heavy], (puzzle.turns[j] - puzzle.turns[i]) % 4)


def test_a_graph_in_parts_is_connected_by_true_seams(puzzle, costs):
    pairs = seams(puzzle.grid[:, :3], puzzle.turns)  # the other 30 pieces are alone
    graph = connect(ConnectionGraph.of_seams(pairs, np.ones(len(pairs))), costs)
    assert len(graph.edges) == len(pairs) + 30
    assert len(connected_components(graph.edges, 48)) == 1
    assert same_way_up(orient(graph), puzzle.turns)


@pytest.mark.parametrize("seed", range(5))
def test_the_eigenvectors_outvote_false_edges(seed):
    rng = np.random.default_rng(seed)
    truth, edges = rng.integers(4, size=40), np.transpose(np.triu_indices(40, 1))
    turns = (truth[edges[:, 1]] - truth[edges[:, 0]]) % 4
    turns = np.where(rng.random(len(edges)) < 0.3, rng.integers(4, size=len(edges)), turns)
    assert same_way_up(orient(ConnectionGraph(edges, turns, np.ones(len(edges)))), truth)


@pytest.mark.parametrize("k", range(4))
def test_pieces_of_known_turn_are_placed_whichever_way_is_up(puzzle, costs, k):
    assert np.array_equal(place(costs, (puzzle.turns + k) % 4, (6, 8)), np.rot90(puzzle.grid, k))


def test_diffusion_distances_are_those_between_the_thesiss_maps():
    rng = np.random.default_rng(0)
    edges = np.transpose(np.triu_indices(8, 1))
    graph = ConnectionGraph(edges, rng.integers(4, size=28), rng.uniform(0.1, 1, 28))
    S = np.zeros((8, 2, 8, 2))
    S[edges[:, 1], :, edges[:, 0]] = graph.weights[:, None, None] * QUARTER_TURNS[graph.turns]
    S = S.reshape(16, 16) + S.reshape(16, 16).T
    D = np.diag(np.abs(S).sum(axis=1))
    values, vectors = linalg.eigh((D + S) / 2, D)
    blocks = (vectors * values**2).reshape(8, 2, 16)  # t = 2 is a walk of four steps
    maps = (blocks.mT @ blocks).reshape(8, -1)
    np.testing.assert_allclose(2 * diffusion_distances(graph), cdist(maps, maps, "sqeuclidean"), atol=1e-12)


def test_only_pieces_far_apart_in_the_picture_are_penalised(puzzle, costs):
    pairs = seams(puzzle.grid, puzzle.turns)
    penalised = penalise_distant(costs, ConnectionGraph.of_seams(pairs, np.ones(len(pairs))))
    raised = penalised > costs
    np.testing.assert_array_equal(penalised[raised], 2 * costs[raised])
    cells = np.stack(np.divmod(np.argsort(puzzle.grid, axis=None), 8), axis=1)
    assert cdist(cells, cells)[raised[::4, ::4]].min() > 3
    assert 0.1 <= raised.mean() <= 0.2


@pytest.mark.parametrize("region", [np.s_[2:3, 3:4], np.s_[:1, :1], np.s_[1:4, 2:5]])
def test_the_update_rights_a_turned_piece_or_region(puzzle, costs, region):
    grid, turns = puzzle.grid.copy(), puzzle.turns.copy()
    grid[region] = np.rot90(puzzle.grid[region])
    turns[grid[region]] += 1
    assert same_way_up(orient(updated_graph(costs, turns % 4, grid)), puzzle.turns)
