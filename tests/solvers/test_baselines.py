import numpy as np
import pytest
from scipy import linalg, optimize

from sfmpipe.errors import InputError
from sfmpipe.solvers.locations import formation
from sfmpipe.solvers.locations.l_infinity import solve_l_infinity
from sfmpipe.solvers.locations.least_squares import solve_least_squares
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, uniform_graph


def uniform_problem(size=20, degree=10, **noise):
    rng = np.random.default_rng(0)
    return gaussian_problem(uniform_graph(size, degree, rng), rng, **noise)


def solve(baseline, problem):
    return baseline(formation.Formation(problem.edges, problem.lines, problem.weights))


def incidence(problem):
    return np.subtract(*np.eye(problem.cameras)[problem.edges.T])


@pytest.mark.parametrize("baseline", [solve_least_squares, solve_l_infinity])
@pytest.mark.parametrize("dim", [2, 3, 4])
def test_exact_lines_give_exact_positions_that_are_not_mirrored(baseline, dim):
    problem = uniform_problem(dim=dim)
    positions = solve(baseline, problem)
    assert nrmse(positions, problem.positions) < 1e-6
    assert np.vdot(positions, problem.positions) > 0


@pytest.mark.parametrize("dense_unknowns", [3000, 0], ids=["factored", "iterated"])
def test_least_squares_finds_the_smallest_singular_vector_off_the_translations(monkeypatch, dense_unknowns):
    monkeypatch.setattr(formation, "MAX_DENSE_UNKNOWNS", dense_unknowns)
    problem = uniform_problem(sigma=0.1)
    projectors = np.eye(3) - problem.lines[:, :, None] * problem.lines[:, None, :]
    residuals = np.vstack([np.kron(row, Q) for row, Q in zip(incidence(problem), projectors, strict=True)])
    expected = linalg.svd(residuals)[2][-4].reshape(-1, 3)
    assert nrmse(solve(solve_least_squares, problem), expected) < 1e-6


def test_l_infinity_reaches_the_least_angle_that_a_linear_program_allows():
    problem = uniform_problem(sigma=0.05, dim=2)
    baselines = incidence(problem) @ solve(solve_l_infinity, problem)
    largest = np.arccos(np.vecdot(baselines, problem.lines) / np.linalg.norm(baselines, axis=1)).max()

    def attainable(angle):  # in the plane, a cone is two half-planes
        along, across = (
            (incidence(problem)[:, :, None] * each[:, None, :]).reshape(len(each), -1)
            for each in (problem.lines, problem.lines[:, ::-1] * (1, -1))
        )
        sides = np.vstack([across - np.tan(angle) * along, -across - np.tan(angle) * along])
        return optimize.linprog(np.zeros(40), sides, -np.ones(len(sides)), bounds=(None, None)).success

    assert attainable(1.01 * largest)
    assert not attainable(0.97 * largest)


def test_l_infinity_gives_positions_though_no_placement_fits_the_lines():
    assert np.isfinite(solve(solve_l_infinity, uniform_problem(degree=16, outliers=0.8))).all()


def test_l_infinity_refuses_a_large_graph_and_states_its_limit():
    with pytest.raises(InputError, match="at most 1,000 nodes"):
        solve(solve_l_infinity, uniform_problem(1100, 20))
