"""The solvers of the SDR against one another, and against dense algebra from the paper's equations."""

import numpy as np
import pytest
from scipy import linalg

from sfmpipe.errors import InputError
from sfmpipe.solvers.locations.adm import EdgeForms, solve_adm
from sfmpipe.solvers.locations.certificate import certify
from sfmpipe.solvers.locations.conic import solve_conic
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.low_rank import solve_low_rank
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, uniform_graph


def noisy_formation(size=14, degree=8, **noise):
    rng = np.random.default_rng(0)
    problem = gaussian_problem(uniform_graph(size, degree, rng), rng, **noise)
    return Formation(problem.edges, problem.lines, rng.uniform(50, 200, len(problem.edges)))


def edge_matrices(formation):
    """The C[k] of eq. 6."""
    ends = np.eye(formation.size)[formation.edges]
    return np.array([np.kron(np.outer(i - j, i - j), np.eye(formation.dim)) for i, j in ends])


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("noise", [{"sigma": 0.05}, {"outliers": 0.2}], ids=str)
def test_the_three_solvers_reach_the_same_optimum(noise, dim):
    formation = noisy_formation(**noise, dim=dim)
    relaxations = [solve(formation) for solve in (solve_conic, solve_low_rank, solve_adm)]
    certificates = [certify(formation, relaxation) for relaxation in relaxations]
    for relaxation, certificate in zip(relaxations, certificates, strict=True):
        assert certificate.status == "certified"
        assert certificate.objective == pytest.approx(certificates[0].objective, rel=0.01)
        assert certificate.lower_bound <= min(other.objective for other in certificates)
        assert nrmse(relaxation.rounded(), relaxations[0].rounded()) < 0.1


@pytest.mark.parametrize("solve", [solve_low_rank, solve_adm])
def test_a_solver_cut_short_is_certified_only_once_it_is_near_the_optimum(solve):
    formation = noisy_formation(sigma=0.1)
    optimum = certify(formation, solve_conic(formation)).objective
    statuses = set()
    for rounds in (1, 2, 4, 8, 16, 64):
        certificate = certify(formation, solve(formation, rounds=rounds, steps=20))
        statuses.add(certificate.status)
        assert certificate.lower_bound <= optimum <= 1.001 * certificate.objective
        assert certificate.status == "uncertified" or 0.99 * certificate.objective <= optimum
    assert statuses == {"certified", "uncertified"}


def test_the_bound_from_the_multipliers_of_adm_is_that_of_a_dense_eigensolver():
    formation = noisy_formation(sigma=0.1)
    relaxation = solve_adm(formation)
    z, L = relaxation.multipliers, formation.cost.toarray()
    repulsion = np.tensordot(z, edge_matrices(formation), 1)
    bound = z.sum() / linalg.eigvalsh(repulsion[3:, 3:], L[3:, 3:])[-1]  # with node 0 at the origin
    assert z.min() >= 0
    assert 0.999 * bound < certify(formation, relaxation).lower_bound <= bound


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("repeats", [[], [0, 0, 3]], ids=["distinct", "repeated pairs"])
def test_lemma_8_inverts_the_dense_operator(dim, repeats):
    rng = np.random.default_rng(dim)
    edges = uniform_graph(9, 5, rng)
    problem = gaussian_problem(np.vstack([edges, edges[repeats, ::-1]]), rng, dim=dim)
    formation = Formation(problem.edges, problem.lines, problem.weights)
    forms, B = EdgeForms(formation), edge_matrices(formation).reshape(len(problem.edges), -1)
    z, T = rng.standard_normal(len(B)), np.cov(rng.standard_normal((9 * dim, 5)))
    np.testing.assert_allclose(forms(T), B @ T.ravel())
    np.testing.assert_allclose(forms.adjoint(z).ravel(), z @ B, atol=1e-12)
    np.testing.assert_allclose(forms.solve(z), np.linalg.solve(B @ B.T + np.eye(len(B)), z))


def test_adm_refuses_a_large_graph_and_states_its_limit():
    with pytest.raises(InputError, match="at most 333 nodes"):
        solve_adm(noisy_formation(400, 20))
