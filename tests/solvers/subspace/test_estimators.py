import cvxpy as cp
import numpy as np
import pytest

from sfmpipe.errors import InputError
from sfmpipe.solvers.subspace import fit_subspace, geometric_median
from sfmpipe_datasets.subspaces import recovery_error, subspace_problem

ROBUST = ("gms", "reaper", "fms")
each_robust_method = pytest.mark.parametrize("method", ROBUST)


def small(sigma=0.05, seed=0):
    return subspace_problem(1, 40, 30, sigma=sigma, ambient=6, dim=2, seed=seed)


@each_robust_method
@pytest.mark.parametrize("seed", range(3))
def test_the_subspace_is_exact_where_pca_misses_a_direction(method, seed):
    problem = subspace_problem(1, 880, 120, sigma=0, seed=seed)
    fit = fit_subspace(problem.pooled, 3, method)
    assert fit.converged
    assert recovery_error(fit.basis, problem.basis) < 1e-5
    assert recovery_error(fit_subspace(problem.pooled, 3, "pca").basis, problem.basis) > 1
    np.testing.assert_allclose(fit.basis.T @ fit.basis, np.eye(3), atol=1e-12)


def test_fms_is_not_trapped_where_pca_would_start_it():
    problem = subspace_problem(10, 4400, 600, sigma=0.05)
    assert recovery_error(fit_subspace(problem.pooled, 3, "fms").basis, problem.basis) < 0.05


def test_fms_mends_the_subspace_that_reaper_misses():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((200, 3))
    points[:60, 2] = 0
    plane = np.eye(3)[:, :2]
    assert recovery_error(fit_subspace(points, 2, "reaper").basis, plane) > 0.01
    assert recovery_error(fit_subspace(points, 2, "fms").basis, plane) < 1e-5


def test_pca_gives_the_top_singular_vectors():
    points = small().pooled
    assert recovery_error(fit_subspace(points, 2, "pca").basis, np.linalg.svd(points).Vh[:2].T) < 1e-10


@pytest.mark.parametrize("method", ["gms", "reaper"])
def test_the_convex_estimators_match_their_programs_in_cvxpy(method):
    points, Q = small().pooled, cp.Variable((6, 6), symmetric=True)
    allowed = [cp.trace(Q) == 1] if method == "gms" else [cp.trace(Q) == 4, Q >> 0, Q << np.eye(6)]
    cp.Problem(cp.Minimize(cp.sum(cp.norm(points @ Q, axis=1))), allowed).solve(cp.SCS, eps=1e-9)
    expected = np.linalg.eigh(Q.value).eigenvectors[:, :2]
    assert recovery_error(fit_subspace(points, 2, method).basis, expected) < 1e-5


def test_no_nearby_subspace_is_closer_to_the_points_than_that_of_fms():
    points = small().pooled
    basis = fit_subspace(points, 2, "fms").basis
    nearby = np.linalg.qr(basis + 1e-4 * np.random.default_rng(0).standard_normal((200, 6, 2))).Q

    def distances(bases):
        return np.linalg.norm(points - points @ bases @ bases.mT, axis=-1).sum(axis=-1)

    assert distances(basis) < distances(nearby).min()


@each_robust_method
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_neither_the_unit_nor_points_at_the_origin_matter(method, scale):
    points = small().pooled
    changed = fit_subspace(np.vstack([scale * points, np.zeros((3, 6))]), 2, method)
    assert recovery_error(changed.basis, fit_subspace(points, 2, method).basis) < 1e-7


@each_robust_method
def test_points_that_span_only_the_subspace_give_it(method):
    problem = subspace_problem(1, 20, 0, sigma=0, ambient=6, dim=2)
    assert recovery_error(fit_subspace(problem.pooled, 2, method).basis, problem.basis) < 1e-5


@pytest.mark.parametrize(
    ("points", "dim", "method", "fault"),
    [
        (np.eye(3), 1, "svd", "choose from pca, gms"),
        (np.eye(3), 3, "fms", "below the points' 3"),
        (np.eye(3), 1.0, "fms", "whole number"),
        (np.ones(3), 1, "fms", "shape"),
        (np.ones((2, 2001)), 1, "fms", "2,000 coordinates"),
        ([(1, 0), (np.nan, 1)], 1, "fms", r"points\[1\] holds NaN"),
        (1e200 * np.eye(3), 1, "fms", "beyond"),
        (np.ones((5, 3)), 2, "reaper", "span 1 dimensions"),
        (np.empty((0, 3)), 1, "pca", "span 0 dimensions"),
        (np.eye(4)[:3], 2, "gms", "gms needs all"),
    ],
)
def test_faulty_input_is_named(points, dim, method, fault):
    with pytest.raises(InputError, match=fault):
        fit_subspace(points, dim, method)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([(0, 0), (4, 0), (5, 5), (0, 4)], (2, 2)),  # where a quadrilateral's diagonals cross
        ([(0, 0), (1, 0), (0, 1)], [(3 - 3**0.5) / 6] * 2),  # Fermat's point, from a start on a corner
        ([(0, 0), (5, 1), (-5, 1)], (0, 0)),  # a corner of over 120°
        ([(9, 9), (1, 2), (1, 2)], (1, 2)),
        ([(1,), (2,), (1e9,)], (2,)),
    ],
)
@pytest.mark.parametrize("shift", [0, 1e8])
def test_geometric_medians_known_from_geometry(points, expected, shift):
    median = geometric_median(np.add(points, shift))
    assert median.converged
    np.testing.assert_allclose(median.point - shift, expected, atol=1e-6)


def test_no_points_have_no_median():
    with pytest.raises(InputError, match="empty"):
        geometric_median(np.empty((0, 2)))
