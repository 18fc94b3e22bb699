import numpy as np
import pytest

from sfmpipe.errors import InputError
from sfmpipe.solvers.transitive import synchronize_distributed, synchronize_transforms
from sfmpipe_datasets.transformations import rooted_graph, transform_problem

every_method = pytest.mark.parametrize("method", ["h-matrix", "z-matrix"])


def planted(group="orthogonal", *, size=20, density=0.4, **noise):
    rng = np.random.default_rng(0)
    problem = transform_problem(rooted_graph(size, density, rng), rng, group=group, **noise)
    return problem, rng.uniform(0.5, 2, len(problem.edges))


@every_method
@pytest.mark.parametrize(("dim", "density"), [(1, 0.3), (3, 0), (3, 0.3), (6, 1)])
def test_exact_measurements_give_exact_transforms(method, dim, density):
    problem, weights = planted(dim=dim, density=density)
    result = synchronize_distributed(problem.edges, problem.relative, method, weights=weights)
    assert result.converged
    np.testing.assert_allclose(result.transforms, problem.transforms @ problem.transforms[0].T, atol=1e-7)


@pytest.mark.parametrize("group", ["orthogonal", "linear"])
def test_the_symmetric_iteration_reaches_the_central_answer(group):
    problem, weights = planted(group, sigma=0.3)
    arguments = {"edges": problem.edges, "relative": problem.relative, "group": group, "weights": weights}
    result, central = synchronize_distributed(**arguments), synchronize_transforms(**arguments, refine=False)
    assert result.converged
    np.testing.assert_allclose(result.transforms, central.transforms, atol=1e-8)


def test_the_seed_changes_the_start_and_not_the_answer():
    problem, _ = planted()
    early, late = (
        [synchronize_distributed(problem.edges, problem.relative, max_rounds=rounds, seed=k) for k in (0, 1)]
        for rounds in (1, 10_000)
    )
    assert 1 < early[0].cost != early[1].cost
    for result in late:
        np.testing.assert_allclose(result.transforms, problem.transforms @ problem.transforms[0].T, atol=1e-7)


def test_the_directed_iteration_finds_the_eigenvectors_of_z_and_nearly_the_central_cost():
    problem, _ = planted(sigma=0.1)
    W = np.zeros((20, 3, 20, 3))
    W[problem.edges[:, 1], :, problem.edges[:, 0]] = problem.relative
    Z = np.diag(np.repeat(np.bincount(problem.edges[:, 1], minlength=20), 3)) - W.reshape(60, 60)
    values, vectors = np.linalg.eig(Z)
    lowest = vectors[:, np.argsort(values.real)[:3]]
    span = np.linalg.svd(np.hstack([lowest.real, lowest.imag])).U[:, :3]
    u, _, vt = np.linalg.svd(span.reshape(20, 3, 3))

    result = synchronize_distributed(problem.edges, problem.relative, "z-matrix")
    np.testing.assert_allclose(result.transforms, u @ vt @ (u @ vt)[0].T, atol=1e-8)
    central = synchronize_transforms(
        problem.edges, problem.relative, "z-matrix", group="orthogonal", refine=False
    )
    assert result.cost == pytest.approx(central.cost, rel=0.01)


@pytest.mark.parametrize(
    ("method", "reached"), [("h-matrix", range(12, 20)), ("z-matrix", range(16, 20))], ids=["both", "forward"]
)
def test_news_of_an_edge_travels_one_hop_a_round(method, reached):
    """Four rounds after edge (15, 16) changes, the other nodes still agree with what they held before."""
    chain = np.column_stack([np.arange(29), np.arange(1, 30)])
    relative = transform_problem(chain, np.random.default_rng(1), group="orthogonal").relative
    changed = relative * np.where(np.arange(29) == 15, -1, 1)[:, None, None]
    before, after = (
        synchronize_distributed(chain, each, method, group="linear", max_rounds=4)
        for each in (relative, changed)
    )
    assert (before.rounds, before.converged) == (4, False)
    differs = np.abs(before.transforms - after.transforms).max(axis=(1, 2)) > 1e-9
    assert np.flatnonzero(differs).tolist() == list(reached)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"edges": [(0, 1), (2, 3)]}, "disconnected"),
        ({"edges": [(0, 1), (2, 1)], "method": "z-matrix"}, "no root"),
        ({"relative": np.ones((2, 2, 2))}, "singular"),
        ({"relative": [2 * np.eye(2)] * 2, "method": "z-matrix"}, "not orthogonal"),
        ({"group": "affine"}, "choose from orthogonal, linear"),
        ({"max_rounds": 0}, "max_rounds"),
    ],
)
def test_faulty_input_is_named(change, fault):
    with pytest.raises(InputError, match=fault):
        synchronize_distributed(**{"edges": [(0, 1), (1, 2)], "relative": [np.eye(2)] * 2, **change})
