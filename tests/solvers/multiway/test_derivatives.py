from functools import partial

import numpy as np
import pytest
from scipy import sparse

from sfmpipe.solvers.multiway.eigenspace import dominant_eigenspace
from sfmpipe.solvers.multiway.match_admm import expand_proximal
from sfmpipe.solvers.multiway.match_rtr import expand_regularised
from sfmpipe.solvers.multiway.multinomial import Multinomial
from sfmpipe.solvers.multiway.problem import Problem
from sfmpipe.solvers.multiway.trust_region import Euclidean, Expansion, minimise
from sfmpipe_datasets.matchings import planted

H = 1e-4


@pytest.fixture(params=range(3))
def case(request):
    matching, rng = (
        planted(4, 6, observed=0.8, error=0.3, seed=request.param),
        np.random.default_rng(request.param),
    )
    affinity = matching.affinity.toarray() + np.eye(matching.sizes.sum())
    x = rng.dirichlet(np.full(6, 5.0), len(affinity))
    u, v = (Multinomial().project(x, x * rng.normal(size=x.shape)) for _ in range(2))
    return Problem(affinity, np.r_[0, np.cumsum(matching.sizes)], 6), x, u, v


def misfit(problem, x):
    return np.sum((problem.affinity - x @ x.T) ** 2) / 4


def regularised(problem, x):
    blocks = np.split(x, problem.offsets[1:-1])
    return misfit(problem, x) + 0.7 * sum(np.sum((np.eye(len(b)) - b @ b.T) ** 2) / 4 for b in blocks)


def geodesic(x, u, t):
    """Under the Fisher metric the square roots of a row lie on a sphere, and move along its great circles."""
    velocity = u / (2 * np.sqrt(x))
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    return (np.sqrt(x) * np.cos(speed * t) + velocity / speed * np.sin(speed * t)) ** 2


def test_the_riemannian_gradient_and_hessian_match_the_objective_along_geodesics(case):
    (problem, x, u, v), manifold = case, Multinomial()
    here = manifold.riemannian(x, expand_regularised(problem, 0.7, x))
    before, at, after = (regularised(problem, geodesic(x, u, t)) for t in (-H, 0, H))
    assert manifold.inner(x, here.gradient, u) == pytest.approx((after - before) / (2 * H), rel=1e-5)
    assert manifold.inner(x, here.hessian(u), u) == pytest.approx((after - 2 * at + before) / H**2, rel=1e-4)
    assert manifold.inner(x, here.hessian(u), v) == pytest.approx(manifold.inner(x, here.hessian(v), u))
    np.testing.assert_allclose(here.hessian(u).sum(axis=1), 0, atol=1e-12)
    moved = manifold.retract(x, u)
    assert expand_regularised(problem, 0.7, moved).value - here.value == pytest.approx(
        regularised(problem, moved) - at
    )


def test_the_derivatives_of_the_admm_step_match_finite_differences(case):
    problem, x, u, target = case
    expand = partial(expand_proximal, problem, 2.0, target)
    before, after = (misfit(problem, x + t * u) + np.sum((x + t * u - target) ** 2) for t in (-H, H))
    assert np.vdot(expand(x).gradient, u) == pytest.approx((after - before) / (2 * H), rel=1e-5)
    np.testing.assert_allclose(
        expand(x).hessian(u), (expand(x + H * u).gradient - expand(x - H * u).gradient) / (2 * H), atol=1e-6
    )


@pytest.mark.parametrize("manifold", [Euclidean(), Multinomial()])
def test_trust_regions_reach_a_known_minimum(case, manifold):
    _, x, _, _ = case
    target = x[::-1, ::-1]

    def expand(point):
        return Expansion(np.sum((point - target) ** 2) / 2, point - target, lambda v: v)

    np.testing.assert_allclose(minimise(manifold, expand, x, steps=30, tolerance=1e-16), target, atol=1e-6)


def test_an_eigenvalue_is_found_as_often_as_it_is_repeated():
    values, _ = dominant_eigenspace(sparse.block_diag([np.ones((60, 60))] * 10, "csr"), 11, seed=0)
    np.testing.assert_allclose(values, [60] * 10 + [0], atol=1e-6)
