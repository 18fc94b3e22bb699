from itertools import combinations

import numpy as np
import pytest
from scipy import io, linalg, sparse

from sfmpipe.errors import InputError
from sfmpipe.solvers.rigidity import is_parallel_rigid, rigid_components
from sfmpipe_datasets.view_graphs import street, uniform_graph


def rigidity_matrix(edges, points):
    size, dim = points.shape
    matrix = np.zeros((len(edges), dim - 1, size, dim))
    for rows, (i, j) in zip(matrix, edges, strict=True):
        rows[:, i] = linalg.null_space([points[i] - points[j]]).T
        rows[:, j] = -rows[:, i]
    return matrix.reshape(-1, size * dim)


def components_by_definition(edges, points):
    """An edge's component: the nodes that stay put in every redrawing that holds both its ends."""
    size, dim = points.shape
    redrawings = linalg.null_space(rigidity_matrix(edges, points), rcond=1e-10).reshape(size, dim, -1)
    components = set()
    for edge in edges:
        motions = redrawings @ linalg.null_space(redrawings[edge].reshape(2 * dim, -1), rcond=1e-10)
        components.add(frozenset(np.flatnonzero(np.linalg.norm(motions, axis=(1, 2)) < 1e-8).tolist()))
    return components


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_random_graphs_agree_with_the_dense_rigidity_matrix(dim):
    rng = np.random.default_rng(dim)
    verdicts = []
    for _ in range(60):
        size = int(rng.integers(6, 25))
        edges = uniform_graph(size, rng.uniform(2, 4.5), rng)
        points = rng.standard_normal((size, dim))
        assert set(map(frozenset, rigid_components(edges, dim))) == components_by_definition(edges, points)
        verdicts.append(np.linalg.matrix_rank(rigidity_matrix(edges, points)) == dim * size - dim - 1)
        assert is_parallel_rigid(edges, dim, size=size) == verdicts[-1]
    assert set(verdicts) == {True, False}


def test_two_triangles_sharing_a_camera_need_one_more_edge():
    edges = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (2, 4)]
    assert rigid_components(edges) == [{0, 1, 2}, {2, 3, 4}]
    assert is_parallel_rigid([*edges, (0, 3)], dim=2)


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
@pytest.mark.parametrize("length", [3, 4, 5, 6, 7])
def test_a_cycle_is_rigid_while_it_spans_no_more_than_the_space(length, dim):
    assert is_parallel_rigid([(i, (i + 1) % length) for i in range(length)], dim) == (length <= dim + 1)


def test_repeated_edges_add_nothing():
    assert rigid_components([(0, 1), (1, 0), (1, 2), (1, 2)]) == [{0, 1}, {1, 2}]


def test_a_node_without_edges_makes_a_graph_flexible():
    assert not is_parallel_rigid(list(combinations([0, 1, 3], 2)))


def test_tracks_alone_hold_a_long_street_together():
    problem = street(1000, 4000, turn_deg=360)
    rays = problem.edges[problem.edges[:, 0] >= problem.cameras]
    assert rigid_components(rays) == [set(range(5000))]


@pytest.mark.parametrize(("name", "published"), [("Piccadilly", 2446), ("Trafalgar", 5084)])
def test_the_largest_component_of_a_real_view_graph_has_the_published_size(shared, name, published):
    matrix = io.loadmat(shared / "data" / "graphs" / f"{name}.mat")["A"]
    assert len(rigid_components(np.column_stack(sparse.triu(matrix, 1).nonzero()))[0]) == published


def test_one_dimension_is_refused():
    with pytest.raises(InputError, match="dim"):
        rigid_components([(0, 1)], dim=1)
