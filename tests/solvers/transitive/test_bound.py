import itertools

import numpy as np
import pytest
from scipy import linalg, sparse

from sfmpipe.errors import InputError
from sfmpipe.solvers.transitive import bound_gap, synchronize_transforms
from sfmpipe.solvers.transitive.bound import confirmed_eigenvalues
from sfmpipe_datasets.transformations import gap_problem, rooted_graph, transform_problem


def hostile(seed, size, dim, *, density=0.5, sigma=0.3, outliers=0.2):
    """Edges, measurements of which some are false, and weights over two orders of magnitude."""
    rng = np.random.default_rng(seed)
    edges = rooted_graph(size, density, rng)
    sound, false = (transform_problem(edges, rng, group="orthogonal", dim=dim, sigma=s) for s in (sigma, 9))
    chosen = rng.random((len(edges), 1, 1)) < outliers
    return edges, np.where(chosen, false.relative, sound.relative), 10 ** rng.uniform(1, 3, len(edges))


def solved(edges, relative, weights=None, refine=True):
    X = synchronize_transforms(edges, relative, group="orthogonal", weights=weights, refine=refine).transforms
    return X, bound_gap(edges, relative, X, weights=weights)


def least_cost(candidates, edges, relative, weights):
    errors = relative - candidates[:, edges[:, 1]] @ candidates[:, edges[:, 0]].mT
    return ((errors**2).sum(axis=(2, 3)) @ weights).min() / 2


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_on_the_paper_s_graph_is_as_published(seed):
    problem = gap_problem(seed)
    _, bound = solved(problem.edges, problem.relative, refine=False)
    assert 3e-4 < bound.gap < 1e-3


@pytest.mark.parametrize("seed", range(15))
def test_no_choice_of_signs_costs_less_than_the_bound(seed):
    problem = hostile(seed, 9, 1, outliers=0.5)
    optimum = least_cost(np.reshape(list(itertools.product([-1, 1], repeat=9)), (-1, 9, 1, 1)), *problem)
    _, bound = solved(*problem)
    assert 0 < bound.lower_bound <= optimum <= bound.cost * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_a_grid_over_turns_and_mirrors_costs_less_than_the_bound(seed):
    problem = hostile(seed, 3, 2, density=1)
    turns = linalg.expm(np.radians(np.arange(0, 360, 4))[:, None, None] * np.array([[0, -1], [1, 0]]))
    members = np.concatenate([turns, turns * [1, -1]])
    candidates = members[np.indices((1, len(members), len(members))).reshape(3, -1).T]
    _, bound = solved(*problem)
    assert 0 < bound.lower_bound <= least_cost(candidates, *problem)


@pytest.mark.parametrize(("size", "density"), [(15, 0.6), (80, 0.03)], ids=["dense", "sparse"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_lies_below_a_certified_optimum(seed, size, density):
    """If Λ − C ≽ 0 for the multipliers Λ of X, then X is the global maximum of trace(Xᵀ C X), by duality."""
    edges, relative, weights = hostile(seed, size, 3, density=density, sigma=0.05, outliers=0.1 * density)
    X, bound = solved(edges, relative, weights)
    C = np.zeros((size, 3, size, 3))
    C[edges[:, 1], :, edges[:, 0]] = weights[:, None, None] * relative
    C = C.reshape(3 * size, -1) + C.reshape(3 * size, -1).T
    multipliers = (C @ X.reshape(-1, 3)).reshape(size, 3, 3) @ X.mT
    assert np.linalg.eigvalsh(linalg.block_diag(*(multipliers + multipliers.mT) / 2) - C)[0] > -1e-7
    assert bound.lower_bound < least_cost(X[None], edges, relative, weights) == pytest.approx(bound.cost)

    H = np.diag(np.repeat(np.bincount(edges.ravel(), np.repeat(weights, 2)), 3)) - C
    assert bound.lower_bound == pytest.approx(size / 2 * np.linalg.eigvalsh(H)[:3].sum(), rel=1e-6)


@pytest.mark.parametrize("size", [10, 200], ids=["dense", "sparse"])
@pytest.mark.parametrize("found", [[0, 1, 2], [1, 2, 3], [0, 0, 9], [7, 8, 9]])
def test_an_eigensolver_that_misses_some_cannot_raise_the_bound(size, found):
    string = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    spectrum = 4 * np.sin(np.arange(1, size + 1) * np.pi / (2 * size + 2)) ** 2
    assert (confirmed_eigenvalues(string, 1.001 * spectrum[found], 1e-13) <= spectrum[:3]).all()


def test_consistent_measurements_leave_no_gap_and_a_wrong_answer_to_them_an_endless_one():
    edges, relative, weights = hostile(0, 10, 3, sigma=0, outliers=0)
    X, bound = solved(edges, relative, weights)
    assert (bound.lower_bound, bound.gap) == (0, 0)
    assert bound_gap(edges, relative, X[::-1], weights=weights).gap == np.inf


def test_only_orthogonal_transforms_have_a_bound():
    with pytest.raises(InputError, match=r"transforms\[1\] is not orthogonal"):
        bound_gap([(0, 1)], [np.eye(2)], [np.eye(2), 2 * np.eye(2)])
