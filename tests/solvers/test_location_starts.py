"""Each step of a location method on a problem that is wrong before it, so that an idle step fails."""

from dataclasses import replace

import numpy as np
import pytest

from sfmpipe.solvers.locations import METHODS, adm, linear, low_rank, refine_locations, solve_locations
from sfmpipe.solvers.locations.certificate import Relaxation
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.rounding import rounded_locally
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, street, uniform_graph


def uniform_problem(size, degree, **noise):
    rng = np.random.default_rng(0)
    return gaussian_problem(uniform_graph(size, degree, rng), rng, **noise)


def with_exact_lines(problem):
    baselines = np.subtract(*problem.positions[problem.edges.T])
    lines = baselines / np.linalg.norm(baselines, axis=1, keepdims=True)
    return replace(problem, lines=lines, weights=np.ones(len(lines)))


def formation_of(problem):
    return Formation(problem.edges, problem.lines, problem.weights)


def unrefined(problem, method, **options):
    return solve_locations(problem.edges, problem.lines, method, False, signed=True, **options).positions


def error(positions, problem):
    return nrmse(positions, problem.positions)


@pytest.mark.parametrize("method", ["auto", "low-rank", "patches"])
def test_the_low_rank_solver_mends_a_start_that_evens_out_the_baselines(method):
    problem = with_exact_lines(street(12, 20))
    start = Relaxation(low_rank._start(formation_of(problem)).reshape(32, 3, -1), np.empty(0))
    assert error(start.rounded(), problem) > 0.1
    assert error(unrefined(problem, method), problem) < 0.01


def test_adm_goes_from_its_start_to_the_optimum_that_another_solver_finds():
    problem = uniform_problem(16, 6, sigma=0.1)
    optimum = unrefined(problem, "low-rank")
    assert nrmse(adm.solve_adm(formation_of(problem), rounds=1, steps=0).rounded(), optimum) > 0.15
    assert nrmse(unrefined(problem, "adm"), optimum) < 0.05


@pytest.mark.parametrize("method", ["auto", "patches"])
def test_reweighting_mends_the_sdr_that_false_lines_bend(method):
    problem = uniform_problem(40, 20, sigma=0.002, outliers=0.05)
    assert error(unrefined(problem, method, patch_size=34, reweight=False), problem) > 0.1
    assert error(unrefined(problem, method, patch_size=34), problem) < 0.01


def test_the_linear_method_mends_its_first_round(monkeypatch):
    problem = uniform_problem(50, 20, sigma=0.002, outliers=0.05)
    assert error(unrefined(problem, "linear"), problem) < 0.02
    monkeypatch.setattr(linear, "ROUNDS", 1)
    assert error(unrefined(problem, "linear"), problem) > 0.1


def test_l_infinity_mends_the_worst_line_of_its_linear_start():
    problem = uniform_problem(20, 10, sigma=0.02)
    start, solved = (formation_of(problem).angles(unrefined(problem, m)) for m in ("linear", "l-infinity"))
    assert solved.max() < 0.8 * start.max()


def test_refinement_mends_a_stretched_start():
    problem = uniform_problem(20, 10)
    start = problem.positions * (1, 1.5, 0.7)
    assert error(start, problem) > 0.2
    assert error(refine_locations(problem.edges, problem.lines, start), problem) < 1e-6


def test_local_rounding_mends_a_chain_whose_halves_lie_in_different_columns():
    edges = np.array([(i, j) for i in range(40) for j in range(i + 1, min(i + 4, 40))])
    problem = gaussian_problem(edges[(edges[:, 0] >= 20) | (edges[:, 1] <= 20)], np.random.default_rng(0))
    halves = np.eye(2)[(np.arange(40) > 20).astype(int)]
    factor = (problem.positions - problem.positions[20])[:, :, None] * halves[:, None, :]
    assert error(Relaxation(factor, np.empty(0)).rounded(), problem) > 0.3
    assert error(rounded_locally(formation_of(problem), factor, signed=True), problem) < 0.1


def test_each_method_gives_an_answer_of_its_own():
    problem = uniform_problem(10, 7, sigma=0.05)
    answers = [unrefined(problem, method, patch_size=8) for method in METHODS]
    assert all(nrmse(ours, theirs) > 1e-7 for k, ours in enumerate(answers) for theirs in answers[:k])
