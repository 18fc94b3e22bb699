import numpy as np
import pytest
from scipy import linalg, optimize

from sfmpipe.errors import InputError
from sfmpipe.solvers.transitive import synchronize_transforms
from sfmpipe_datasets.transformations import rooted_graph, transform_problem

every_method = pytest.mark.parametrize("method", ["h-matrix", "z-matrix", "spanning-tree"])
spectral_methods = pytest.mark.parametrize("method", ["h-matrix", "z-matrix"])
every_group = pytest.mark.parametrize("group", ["linear", "affine", "euclidean", "orthogonal"])


def planted(group, *, size=12, density=0.4, seed=0, **noise):
    rng = np.random.default_rng(seed)
    problem = transform_problem(rooted_graph(size, density, rng), rng, group=group, stretch=0.5, **noise)
    return problem, rng.uniform(0.2, 5, len(problem.edges))


def from_first(X):
    return X @ np.linalg.inv(X[0])


def residuals(problem, weights, X):
    predicted = X[problem.edges[:, 1]] @ np.linalg.inv(X[problem.edges[:, 0]])
    return (np.sqrt(weights)[:, None, None] * (problem.relative - predicted)).ravel()


@every_method
@every_group
@pytest.mark.parametrize(
    ("dim", "size", "density"), [(1, 9, 0.3), (2, 2, 0), (3, 40, 0), (3, 12, 1), (5, 9, 0.3)]
)
@pytest.mark.parametrize("refine", [False, True])
def test_exact_measurements_give_exact_transforms(method, group, dim, size, density, refine):
    problem, weights = planted(group, dim=dim, size=size, density=density)
    result = synchronize_transforms(
        problem.edges, problem.relative, method, group=group, refine=refine, weights=weights
    )
    np.testing.assert_allclose(result.transforms, from_first(problem.transforms), atol=1e-9)
    assert result.cost < 1e-16


@every_method
def test_a_chain_too_long_for_a_dense_solver_is_exact(method):
    steps = np.column_stack([np.arange(4999), np.arange(1, 5000)])
    problem = transform_problem(np.vstack([steps, steps[:, ::-1]]), np.random.default_rng(1), group="linear")
    result = synchronize_transforms(problem.edges, problem.relative, method, refine=False)
    np.testing.assert_allclose(result.transforms, from_first(problem.transforms), atol=1e-7)


@spectral_methods
@pytest.mark.parametrize("density", [0.1, 0.8])
def test_the_spectral_methods_find_the_singular_vectors_of_a_dense_solver(method, density):
    problem, weights = planted("linear", size=20, density=density, sigma=0.1)
    rows = np.zeros((len(weights), 3, 20, 3))  # X[j] − relative[k] X[i]
    for k, (i, j) in enumerate(problem.edges):
        rows[k, :, j], rows[k, :, i] = np.eye(3), -problem.relative[k]
    into = weights * (problem.edges[:, 1] == np.arange(20)[:, None])
    matrix = np.tensordot(into if method == "z-matrix" else np.diag(np.sqrt(weights)), rows, 1)
    lowest = np.linalg.svd(matrix.reshape(-1, 60), full_matrices=False).Vh[-3:].T

    result = synchronize_transforms(problem.edges, problem.relative, method, refine=False, weights=weights)
    np.testing.assert_allclose(result.transforms, from_first(lowest.reshape(20, 3, 3)), atol=1e-8)


@spectral_methods
@every_group
def test_refinement_finds_the_minimum_that_a_general_solver_finds_from_the_truth(method, group):
    problem, weights = planted(group, size=6, density=0.6, sigma=0.1)
    size, dim, _ = problem.transforms.shape

    def moved(parameters):
        E = np.zeros((size, dim, dim))
        E[1:, :3] = parameters.reshape(size - 1, 3, dim)
        if group in ("euclidean", "orthogonal"):
            E[:, :3, :3] -= E[:, :3, :3].mT.copy()
        return linalg.expm(E) @ problem.transforms

    best = optimize.least_squares(lambda p: residuals(problem, weights, moved(p)), np.zeros(15 * dim))
    plain, refined = (
        synchronize_transforms(
            problem.edges, problem.relative, method, group=group, refine=each, weights=weights
        )
        for each in (False, True)
    )
    assert refined.cost == pytest.approx(best.cost, rel=1e-6)
    assert refined.cost == pytest.approx(np.sum(residuals(problem, weights, refined.transforms) ** 2) / 2)
    assert plain.cost > refined.cost
    np.testing.assert_allclose(refined.transforms, from_first(moved(best.x)), atol=2e-3)


@pytest.mark.parametrize("group", ["affine", "euclidean", "orthogonal"])
@pytest.mark.parametrize("refine", [False, True])
def test_the_answer_is_in_the_group_though_the_measurements_are_not(group, refine):
    problem, _ = planted("linear" if group == "orthogonal" else "affine", sigma=0.2)
    X = synchronize_transforms(problem.edges, problem.relative, group=group, refine=refine).transforms
    if group != "orthogonal":
        assert (X[:, 3] == [0, 0, 0, 1]).all()
    if group != "affine":
        assert np.abs(X[:, :3, :3] @ X[:, :3, :3].mT - np.eye(3)).max() < 1e-12


def test_the_flow_spreads_a_loop_s_error_evenly():
    size, miss = 500, 1.0
    edges = np.column_stack([np.arange(size), np.roll(np.arange(size), -1)])
    relative = np.tile(np.eye(2), (size, 1, 1))
    relative[0] = [[np.cos(miss), -np.sin(miss)], [np.sin(miss), np.cos(miss)]]
    weights = np.random.default_rng(2).uniform(1, 9, size)
    X = synchronize_transforms(edges, relative, "z-matrix", group="orthogonal", weights=weights).transforms
    sines = (X[edges[:, 1]].mT @ relative @ X[edges[:, 0]])[:, 1, 0]
    assert np.arcsin(sines).sum() == pytest.approx(miss)
    np.testing.assert_allclose(weights * sines, weights[0] * sines[0], rtol=1e-4)  # springs in series


@pytest.mark.parametrize("group", ["affine", "euclidean"])
def test_translations_of_kilometres_in_millimetres_are_not_taken_for_singular(group):
    problem, _ = planted(group)
    units = np.diag([1e6, 1e6, 1e6, 1])
    result = synchronize_transforms(
        problem.edges, units @ problem.relative @ np.linalg.inv(units), group=group
    )
    found = np.linalg.inv(units) @ result.transforms @ units
    np.testing.assert_allclose(found, from_first(problem.transforms), atol=1e-8)


def test_the_baseline_fits_a_tree_that_leads_away_from_a_root_and_the_seed_draws_it():
    problem, _ = planted("linear", sigma=0.1)

    def fitted(seed):
        X = synchronize_transforms(
            problem.edges, problem.relative, "spanning-tree", refine=False, seed=seed
        ).transforms
        misfits = residuals(problem, np.ones(len(problem.edges)), X).reshape(-1, 9)
        return problem.edges[np.abs(misfits).max(axis=1) < 1e-9].tolist()

    tree = fitted(1)
    assert len(tree) == len({head for _, head in tree}) == 11
    assert tree == fitted(1) != fitted(2)


def test_products_that_overflow_along_the_tree_are_refused():
    chain = np.column_stack([np.arange(20), np.arange(1, 21)])
    with pytest.raises(InputError, match="overflow"):
        synchronize_transforms(chain, [1e20 * np.eye(2)] * 20, "spanning-tree")


@pytest.mark.parametrize("method", ["z-matrix", "spanning-tree"])
def test_only_the_h_matrix_needs_no_root(method):
    problem = transform_problem(np.array([(0, 1), (2, 1)]), np.random.default_rng(3), group="linear")
    result = synchronize_transforms(problem.edges, problem.relative)
    np.testing.assert_allclose(result.transforms, from_first(problem.transforms), atol=1e-12)
    with pytest.raises(InputError, match="no node leads to both 0 and 2"):
        synchronize_transforms(problem.edges, problem.relative, method)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"edges": [(0, 1), (2, 3), (3, 2)], "relative": [np.eye(2)] * 3}, "no path joins nodes 0 and 2"),
        ({"edges": [(0, 1), (1, 10**15)]}, "disconnected"),
        ({"edges": [], "relative": []}, "empty"),
        ({"relative": [np.eye(2), [[1, 2], [2, 4]]]}, r"relative\[1\] is singular"),
        ({"relative": [np.eye(2), np.zeros((2, 2))], "group": "orthogonal"}, r"relative\[1\] is singular"),
        ({"relative": [np.eye(2), [[0, 1], [0, 1]]], "group": "affine"}, r"relative\[1\] is singular"),
        ({"edges": [(0, 1), (0, 1)], "relative": [2 * np.eye(2), -2 * np.eye(2)]}, "comes out singular"),
        ({"relative": [np.eye(2), [[1, 0], [1, 1]]], "group": "affine"}, r"relative\[1\] is not affine"),
        ({"relative": np.ones((2, 1, 1)), "group": "euclidean"}, "homogeneous"),
        ({"relative": np.ones((2, 2, 3))}, "square"),
        ({"relative": np.full((2, 2, 2), np.nan)}, "NaN"),
        ({"relative": [1e200 * np.eye(2)] * 2}, "beyond"),
        ({"relative": [np.eye(60)] * 2}, "limit is 20,000,000; pass refine=False"),
        ({"weights": [1, -1]}, "not positive"),
        ({"method": "guess"}, "choose from h-matrix"),
        ({"seed": -1}, "seed must be"),
        ({"group": "projective"}, "choose from linear"),
    ],
)
def test_faulty_input_is_named(change, fault):
    with pytest.raises(InputError, match=fault):
        synchronize_transforms(**{"edges": [(0, 1), (1, 2)], "relative": [np.eye(2)] * 2, **change})
