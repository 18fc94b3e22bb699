from itertools import islice, pairwise, starmap

import numpy as np
import pytest

from sfmpipe.errors import InputError
from sfmpipe.runner.workers import Portable, started_workers
from sfmpipe.solvers.subspace import (
    fit_subspace,
    fit_subspace_distributed,
    geometric_median,
    geometric_median_distributed,
)
from sfmpipe.solvers.subspace.consensus import Consensus
from sfmpipe.solvers.subspace.distributed import METHODS
from sfmpipe.solvers.subspace.lyapunov import descend_gms
from sfmpipe.solvers.subspace.network import Network
from sfmpipe.tasks import map_serially
from sfmpipe_datasets.subspaces import SHAPES, recovery_error, subspace_problem

each_method = pytest.mark.parametrize("method", METHODS)


def small(nodes=5, shape="path"):
    return subspace_problem(
        nodes, 20 * nodes, 30 * nodes, sigma=0.1, ambient=8, dim=2, shape=shape, model="code"
    )


def central(problem, method):
    return fit_subspace(problem.pooled, problem.basis.shape[1], method.rpartition("-")[2]).basis


def recorded(solve, *arguments, **options):
    """Each round's tasks and what they gave."""
    rounds = []

    def map_tasks(function, tasks, total, label):
        tasks = list(tasks)
        rounds.append((tasks, list(starmap(function, tasks))))
        return rounds[-1][1]

    solve(*arguments, map_tasks=map_tasks, **options)
    return rounds


@each_method
@pytest.mark.parametrize("shape", SHAPES)
def test_every_node_reaches_the_central_answer(method, shape):
    problem = small(shape=shape)
    fit = fit_subspace_distributed(problem.edges, problem.points, 2, method)
    assert fit.converged
    assert fit.basis.shape == (5, 8, 2)
    assert recovery_error(fit.basis, central(problem, method)).max() < 1e-5


@pytest.mark.parametrize("method", ["gms", "cbga-gms", "cadmm-gms", "reaper", "fms"])
def test_every_node_recovers_what_pca_misses_even_one_with_only_outliers(method):
    problem = subspace_problem(4, 800, 140, sigma=0, ambient=30)
    points = [problem.points[0, 200:], *problem.points[1:]]  # the first 200 of each are its inliers
    pca, robust = (fit_subspace_distributed(problem.edges, points, 3, each) for each in ("pca", method))
    assert recovery_error(pca.basis, problem.basis).min() > 0.5
    assert robust.converged
    assert recovery_error(robust.basis, problem.basis).max() < 1e-5


@pytest.mark.parametrize(("method", "step"), [("cbga-gms", 10), ("cadmm-gms", 300)])
def test_one_fixed_step_reaches_the_central_answer_too(method, step):
    problem = small(3)
    fit = fit_subspace_distributed(problem.edges, problem.points, 2, method, step=step)
    assert recovery_error(fit.basis, central(problem, method)).max() < 1e-4


@pytest.mark.parametrize("method", ["cbga-pca", "cbga-gms"])
@pytest.mark.parametrize("step", [300, 1e4, 1e30])
def test_too_long_a_step_is_reported(method, step):
    problem = small()
    with pytest.raises(InputError, match="diverged"):
        fit_subspace_distributed(problem.edges, problem.points, 2, method, step=step)


@pytest.mark.parametrize("method", ["reaper", "cbga-gms"])
def test_a_run_that_is_cut_short_says_so(method):
    problem = small()
    fit = fit_subspace_distributed(problem.edges, problem.points, 2, method, max_iterations=2)
    assert (fit.iterations, fit.converged) == (2, False)


@each_method
def test_a_lone_node_is_a_network(method):
    problem = small(1)
    fit = fit_subspace_distributed([], problem.points, 2, method)
    assert recovery_error(fit.basis, central(problem, method)).max() < 1e-5


def test_flooding_takes_nodes_with_few_points_or_none():
    problem = small()
    points = np.split(problem.pooled, [0, 1, 4, 100])
    fit = fit_subspace_distributed(problem.edges, points, 2, "gms")
    assert recovery_error(fit.basis, central(problem, "gms")).max() < 1e-7


@pytest.mark.parametrize("method", ["cbga", "cadmm"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_node_reaches_the_geometric_median(method, shape):
    problem = small(shape=shape)
    points = problem.points + np.random.default_rng(0).standard_normal((5, 1, 8))
    median = geometric_median_distributed(problem.edges, points, method)
    assert median.converged
    assert np.abs(median.point - geometric_median(np.concatenate(points)).point).max() < 1e-6


@pytest.mark.parametrize(
    ("solve", "arguments"),
    [*((fit_subspace_distributed, (2, method)) for method in METHODS), (geometric_median_distributed, ())],
)
def test_a_step_is_given_only_its_own_points_and_its_neighbours_messages(solve, arguments):
    problem = small()
    rounds = recorded(solve, problem.edges, problem.points, *arguments, max_iterations=3)
    assert len(rounds) > 3
    assert not any(inbox for _, _, inbox in rounds[0][0])
    for (_, given), (tasks, _) in pairwise(rounds):
        for k, (node, state, inbox) in enumerate(tasks):
            np.testing.assert_array_equal(node.points, problem.points[k])
            if inbox:
                assert state is given[k][0]
                assert list(map(id, inbox)) == [id(given[j][1]) for j in (k - 1, k + 1) if 0 <= j < 5]
            else:  # FMS starts afresh, from the node's own answer to Reaper
                assert arguments == (2, "fms")
                assert not state.known
                np.testing.assert_array_equal(state.Q, given[k][0].Q)


def test_a_change_of_points_spreads_one_edge_a_round():
    problem = small()
    changed = [2 * problem.points[0, 1:], *problem.points[1:]]
    before, after = (
        list(islice(Consensus(descend_gms).estimates(Network.checked(problem.edges, each, map_serially)), 5))
        for each in (problem.points, changed)
    )
    np.testing.assert_array_equal(np.not_equal(before, after).any(axis=(2, 3)), np.tri(5, dtype=bool))


def test_threads_and_dask_give_the_serial_answer(dask, tmp_path):
    problem = small(3)

    def solve_all(workers):
        def map_tasks(function, tasks, total, label):
            return workers.map(function, tasks, total, Portable())

        options = {"max_iterations": 2, "map_tasks": map_tasks if workers else map_serially}
        fits = [
            fit_subspace_distributed(problem.edges, problem.points, 2, method, **options).basis
            for method in ("reaper", "cadmm-gms")
        ]
        return np.dstack(
            [*fits, geometric_median_distributed(problem.edges, problem.points, **options).point]
        )

    expected = solve_all(None)
    with started_workers(2) as workers:
        np.testing.assert_array_equal(solve_all(workers), expected)
    with (
        dask.LocalCluster(
            n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=tmp_path
        ) as cluster,
        started_workers(1, cluster.scheduler_address) as workers,
    ):
        np.testing.assert_allclose(solve_all(workers), expected, atol=1e-12)
        assert cluster.scheduler.n_tasks >= 3 * (7 + 3 + 3)  # nodes × rounds


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"edges": [(0, 1)]}, "no edges lead from node 0 to 2"),
        ({"edges": [(0, 1), (1, 3)]}, "beyond the 3 nodes"),
        ({"points": []}, "one for each node"),
        ({"points": 7}, "one for each node"),
        ({"points": [np.eye(3), np.eye(4), np.eye(3)]}, r"points\[1\] must have shape \(N, 3\)"),
        ({"points": [np.eye(3), np.eye(3), np.ones((4, 3))]}, r"points\[2\] spans 1 of 3"),
        ({"points": np.ones((3, 4, 3)), "method": "fms"}, "span 1 dimensions"),
        ({"method": "fms", "step": 1.0}, "takes no step"),
        ({"method": "gossip"}, "choose from"),
        ({"step": -1}, "positive"),
        ({"max_iterations": 2.5}, "whole number"),
        (
            {"edges": [(0, k) for k in range(1, 101)], "points": np.ones((101, 1, 100)), "method": "pca"},
            "too many to flood",
        ),
    ],
)
def test_faulty_input_is_named(change, fault):
    sound = {"edges": [(0, 1), (1, 2)], "points": [np.eye(3)] * 3, "dim": 2, "method": "cbga-gms"}
    with pytest.raises(InputError, match=fault):
        fit_subspace_distributed(**sound | change)


@pytest.mark.parametrize("points", [np.empty((0, 3)), np.ones((1, 3)), np.eye(3)[[0, 0, 0, 1, 2]]])
def test_a_node_too_poor_for_the_median_is_named(points):
    with pytest.raises(InputError, match=r"points\[1\] lies on one line"):
        geometric_median_distributed([(0, 1)], [np.eye(3), points])
