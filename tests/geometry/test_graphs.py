import numpy as np
import pytest
from scipy import sparse

from sfmpipe.errors import InputError
from sfmpipe.geometry.graphs import connected_components, heaviest_tree, sample_triangles
from sfmpipe.solvers.block_matrices import BlockPattern, factorize
from sfmpipe.solvers.checks import checked_edges


def test_components_come_largest_first_and_then_by_smallest_member():
    components = connected_components([(6, 5), (4, 1), (7, 2), (2, 3)], 9)
    assert [nodes.tolist() for nodes in components] == [[2, 3, 7], [1, 4], [5, 6], [0], [8]]


def test_without_edges_every_node_stands_alone():
    assert [nodes.tolist() for nodes in connected_components([], 2)] == [[0], [1]]


@pytest.mark.parametrize(
    ("edges", "fault"),
    [
        ([(0, 1), (2, 2)], r"edges\[1\] is a self-loop"),
        ([(0, -1)], "negative"),
        ([(0, 5)], "beyond the 4 nodes"),
        ([(0, 1, 2)], "shape"),
        ([(0, 1), (2,)], "shape"),
        ([(0.5, 1.0)], "integers"),
    ],
)
def test_faulty_edges_are_named(edges, fault):
    with pytest.raises(InputError, match=fault):
        checked_edges(edges, 4)


def test_the_heaviest_tree_takes_the_heavier_of_two_parallel_edges():
    edges = np.array([(0, 1), (1, 0), (1, 2), (0, 2), (3, 2)])
    nodes, through = heaviest_tree(edges, np.array([1.0, 9.0, 5.0, 2.0, 0.1]), 4)
    assert nodes.tolist() == [1, 2, 3]
    assert through.tolist() == [1, 2, 4]


def test_sampled_triangles_close():
    edges = np.array([(0, 1), (2, 0), (0, 3), (1, 2), (3, 1), (2, 3), (3, 4)])
    triangles = np.concatenate([edges, edges[:, ::-1]])[sample_triangles(edges, 5, tries=4)]
    assert triangles.shape == (3, 12, 2)  # each edge of the tetrahedron lies in two
    np.testing.assert_array_equal(triangles[:, :, 1], np.roll(triangles[:, :, 0], -1, axis=0))


def test_blocks_of_repeated_edges_add_up():
    a, b, c, d = np.random.default_rng(0).standard_normal((4, 2, 2))
    matrix = BlockPattern(np.array([(0, 1), (1, 0)]), 2).matrix(np.array([a, b]), np.array([c, d]))
    np.testing.assert_allclose(matrix.toarray(), np.block([[a, c + d.T], [c.T + d, b]]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("size", [5, 200], ids=["dense", "sparse"])
def test_a_factorisation_solves_its_system(size, layout):
    matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format=layout)
    truth = np.random.default_rng(0).standard_normal((size, 2))
    np.testing.assert_allclose(factorize(matrix)(matrix @ truth), truth, atol=1e-9)
