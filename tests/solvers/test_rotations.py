import numpy as np
import pytest
from scipy import io, stats
from scipy.spatial.transform import Rotation

from sfmpipe.errors import InputError
from sfmpipe.solvers.eigenvectors import synchronize
from sfmpipe.solvers.rotations import METHODS, average_rotations
from sfmpipe.solvers.rotations.pruned_evm import single_evm
from sfmpipe_datasets.view_graphs import uniform_graph

every_method = pytest.mark.parametrize("method", METHODS)
# Pruning starts from least squares, which a sparse graph lets a false edge bend without a trace.
from_a_trusted_tree = pytest.mark.parametrize("method", ["evm", "transitive"])


def measured(edges, rng, noise_deg=0.0, outliers=0.0):
    """Random cameras, their noisy relative rotations, and which of those are false."""
    truth = Rotation.random(edges.max() + 1, rng=rng).as_matrix()
    noise = Rotation.from_rotvec(noise_deg * rng.standard_normal((len(edges), 3)), degrees=True)
    relative = noise.as_matrix() @ truth[edges[:, 1]] @ truth[edges[:, 0]].mT
    false = rng.random(len(edges)) < outliers
    relative[false] = Rotation.random(len(edges), rng=rng).as_matrix()[false]
    return truth, relative, false


def errors_deg(estimate, truth):
    offsets = Rotation.from_matrix(estimate.mT @ truth)
    errors = np.ones(len(truth))
    for _ in range(10):  # the median offset, so that a few lost cameras do not count against the rest
        errors = np.degrees((offsets * offsets.mean(1 / (errors + 1e-3)).inv()).magnitude())
    return errors


def path(size, reach, closed=False):
    gaps = range(1, reach + 1)
    return np.array([(i, (i + gap) % size) for gap in gaps for i in range(size if closed else size - gap)])


@every_method
@pytest.mark.parametrize("edges", [np.array([(1, 0)]), path(30, 1), np.vstack([path(9, 3)] * 2)], ids=len)
def test_exact_measurements_give_exact_rotations(method, edges):
    truth, relative, _ = measured(edges, np.random.default_rng(0))
    result = average_rotations(edges, relative, method)
    np.testing.assert_allclose(result.rotations, truth @ truth[0].T, atol=1e-9)
    assert result.inliers.all()


@every_method
def test_false_edges_are_found(method):
    rng = np.random.default_rng(1)
    edges = uniform_graph(100, 20, rng)
    truth, relative, false = measured(edges, rng, noise_deg=0.5, outliers=0.4)
    result = average_rotations(edges, relative, method)
    assert errors_deg(result.rotations, truth).max() < 1
    np.testing.assert_array_equal(result.inliers, ~false)


@from_a_trusted_tree
@pytest.mark.parametrize("closed", [False, True], ids=["street", "loop"])
def test_a_long_chain_is_not_bent_by_false_edges_across_it(method, closed):
    rng = np.random.default_rng(2)
    edges = np.vstack([path(1200, 4, closed), rng.choice(1200, (40, 2), replace=False)])
    truth, relative, false = measured(edges, rng, noise_deg=0.2, outliers=0.05)
    relative[-40:], false[-40:] = Rotation.random(40, rng=rng).as_matrix(), True
    result = average_rotations(edges, relative, method)
    assert errors_deg(result.rotations, truth).max() < 3  # drift alone comes to about 2°
    np.testing.assert_array_equal(result.inliers, ~false)


@from_a_trusted_tree
def test_a_chain_with_noisy_stretches_keeps_every_camera(method):
    """The lowest eigenvectors die out across such stretches."""
    rng = np.random.default_rng(5)
    edges = path(600, 2)
    noise_deg = np.where(edges[:, :1] % 200 < 50, 0.01, 10)
    _, relative, _ = measured(edges, rng, noise_deg)
    result = average_rotations(edges, relative, method, max_error_deg=60)
    assert result.inliers.all()
    assert result.errors_deg[noise_deg[:, 0] < 1].mean() < 0.5


@from_a_trusted_tree
def test_edges_that_agree_on_the_wrong_wall_are_dropped(method):
    """Two stretches of a loop see walls that look alike, so the false edges close all their triangles."""
    rng = np.random.default_rng(3)
    sound = path(40, 3, closed=True)
    confused = np.array([(i, j) for i in range(4) for j in range(20, 24)])
    truth, relative, _ = measured(sound, rng, noise_deg=0.3)
    turn = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    relative = np.concatenate([relative, truth[confused[:, 1]] @ turn @ truth[confused[:, 0]].mT])
    matches = np.append(rng.uniform(100, 600, len(sound)), rng.uniform(50, 200, len(confused)))
    result = average_rotations(np.vstack([sound, confused]), relative, method, weights=matches)
    assert errors_deg(result.rotations, truth).max() < 1
    assert result.inliers.tolist() == [True] * len(sound) + [False] * len(confused)


@every_method
def test_cameras_outside_the_largest_component_are_nan(method):
    edges = np.array([(0, 1), (2, 3), (3, 4), (2, 4)])
    _, relative, _ = measured(edges, np.random.default_rng(4))
    result = average_rotations(edges, relative, method, size=6)
    assert np.flatnonzero(np.isfinite(result.rotations).all(axis=(1, 2))).tolist() == [2, 3, 4]
    assert result.inliers.tolist() == [False, True, True, True]
    assert np.isnan(result.errors_deg[0])


def test_reweighting_mends_a_false_edge_of_the_starting_tree():
    """No triangle exposes the false edge, and as the heaviest it is in the tree."""
    edges = np.array([(i, j) for i in range(10) for j in range(10, 20)])
    truth, relative, _ = measured(edges, np.random.default_rng(7))
    relative[-1] = Rotation.from_euler("z", 8, degrees=True).as_matrix() @ relative[-1]
    result = average_rotations(edges, relative, weights=[1.0] * 99 + [1.01])
    assert errors_deg(result.rotations, truth).max() < 0.01
    assert result.inliers.tolist() == [True] * 99 + [False]


def test_polishing_sheds_an_error_within_the_tolerance_and_least_squares_shares_it():
    edges = [(0, 1)] * 4
    relative = Rotation.from_euler("z", [[0], [0], [0], [4]], degrees=True).as_matrix()
    robust, plain = (average_rotations(edges, relative, each).errors_deg for each in ("evm", "transitive"))
    np.testing.assert_allclose(robust, [0, 0, 0, 4], atol=0.01)
    np.testing.assert_allclose(plain, [1, 1, 1, 3], atol=0.01)


def test_pruning_mends_least_squares_where_no_triangle_tells_the_false_edges():
    edges = np.array([(i, j) for i in range(10) for j in range(10, 20)])
    truth, relative, false = measured(edges, np.random.default_rng(0), outliers=0.15)
    assert errors_deg(single_evm(edges, relative), truth).max() > 5
    result = average_rotations(edges, relative, "pruned-evm")
    np.testing.assert_allclose(result.rotations, truth @ truth[0].T, atol=1e-7)
    np.testing.assert_array_equal(result.inliers, ~false)


def test_pruning_cuts_off_a_camera_whose_edges_are_all_false():
    rng = np.random.default_rng(6)
    edges = np.transpose(np.triu_indices(12, 1))
    truth, relative, _ = measured(edges, rng)
    # Camera 0's edges turn it in opposite ways, so that the mean of their claims agrees with none.
    astray = Rotation.from_rotvec(np.resize(np.vstack([np.eye(3), -np.eye(3)]), (11, 3))).as_matrix()
    relative[:11] = relative[:11] @ astray
    result = average_rotations(edges, relative, "pruned-evm")
    assert np.isnan(result.rotations[0]).all()
    np.testing.assert_allclose(result.rotations[1:], truth[1:] @ truth[1].T, atol=1e-7)


def test_pruning_ends_on_a_loop_whose_edges_share_its_error_equally():
    relative = np.tile(Rotation.from_euler("z", 10, degrees=True).as_matrix(), (5, 1, 1))
    result = average_rotations(path(5, 1, closed=True), relative, "pruned-evm")
    assert result.inliers.sum() < 5


@every_method
def test_ellis_island(shared, method):
    data = io.loadmat(shared / "data" / "graphs" / "Ellis_rotations.mat")
    truth = data["Rgt"].transpose(2, 0, 1)
    known = np.isclose(np.linalg.det(np.nan_to_num(truth)), 1, atol=0.01)
    result = average_rotations(data["I"].T.astype(int) - 1, data["RR"].transpose(2, 0, 1), method)
    scored = known & np.isfinite(result.rotations[:, 0, 0])
    errors = errors_deg(result.rotations[scored], truth[scored])
    lost, median = (5, 0.8) if method == "pruned-evm" else (0, 0.6)
    assert known.sum() - scored.sum() <= lost
    assert np.median(errors) < median
    assert errors.mean() < 3


@pytest.mark.parametrize("d", [1, 2, 3])
def test_synchronisation_finds_the_eigenvectors_of_a_dense_solver(d):
    rng = np.random.default_rng(d)
    edges = uniform_graph(30, 10, rng)
    blocks = np.linalg.qr(rng.standard_normal((30, d, d))).Q * rng.choice([-1, 1], (30, 1, 1))
    relative = blocks[edges[:, 1]] @ blocks[edges[:, 0]].mT
    relative[:15] = -relative[:15] if d == 1 else stats.ortho_group.rvs(d, 15, random_state=rng)
    weights = rng.uniform(1, 2, len(edges))

    matrix = np.zeros((30, d, 30, d))
    matrix[edges[:, 1], :, edges[:, 0]] = weights[:, None, None] * relative
    matrix = matrix.reshape(30 * d, -1) + matrix.reshape(30 * d, -1).T
    roots = np.repeat(np.bincount(edges.ravel(), np.repeat(weights, 2)), d) ** 0.5
    top = np.linalg.eigh(matrix / np.outer(roots, roots)).eigenvectors[:, -d:]
    u, _, vt = np.linalg.svd(top.reshape(30, d, d))

    found, expected = synchronize(edges, relative, weights), u @ vt
    np.testing.assert_allclose(found @ found[0].T, expected @ expected[0].T, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"relative": [np.diag([1.0, 1.0, -1.0])]}, "reflection"),
        ({"relative": [2 * np.eye(3)]}, "not orthogonal"),
        ({"relative": [np.full((3, 3), np.nan)]}, "NaN"),
        ({"relative": np.eye(3)}, "shape"),
        ({"weights": [0]}, "not positive"),
        ({"method": "guess"}, "choose from evm"),
        ({"max_error_deg": 0}, "max_error_deg"),
    ],
)
def test_faulty_input_is_named(change, fault):
    with pytest.raises(InputError, match=fault):
        average_rotations(**{"edges": [(0, 1)], "relative": [np.eye(3)], **change})
