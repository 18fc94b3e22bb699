import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import io, sparse

from sfmpipe.errors import InputError
from sfmpipe.solvers.locations import formation, solve_locations
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.patches import Patch, partition, stitch
from sfmpipe.solvers.locations.placement import with_leftovers
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, paper_problem, street, uniform_graph


def placed(positions):
    return ~np.isnan(positions[:, 0])


def with_fringe(core, fringe, rng, **noise):
    """A dense graph, and one more node for each (true lines, false lines) of `fringe`."""
    edges, false = uniform_graph(core, 20, rng).tolist(), []
    for node, (true_count, false_count) in enumerate(fringe, core):
        edges += [(node, other) for other in rng.choice(core, true_count + false_count, replace=False)]
        false += range(len(edges) - false_count, len(edges))
    problem = gaussian_problem(np.array(edges), rng, **noise)
    wrong = rng.standard_normal((len(false), 3))
    problem.lines[false] = wrong / np.linalg.norm(wrong, axis=1, keepdims=True)
    return problem


@pytest.mark.parametrize("dim", [2, 3])
def test_exact_lines_of_either_sign_are_recovered_exactly_without_refinement(dim):
    rng = np.random.default_rng(dim)
    problem = gaussian_problem(uniform_graph(120, 24, rng), rng, dim=dim)
    lines = problem.lines * rng.choice([-1, 1], (len(problem.lines), 1))
    result = solve_locations(problem.edges, lines, "patches", refine=False, patch_size=40)
    assert result.patches > 4
    assert nrmse(result.positions, problem.positions) < 1e-5
    assert result.certificate.status == "uncertified"


@pytest.mark.parametrize("cap", [8, 30, 70])
def test_patches_overlap_within_the_cap(cap):
    patches = partition(paper_problem(200).edges, 200, cap)
    counts = np.bincount(np.concatenate(patches), minlength=200)
    assert max(map(len, patches)) <= cap
    assert (counts > 0).mean() > 0.9
    assert all((counts[patch] > 1).sum() >= 2 for patch in patches)


def test_tight_clusters_are_joined_across_their_seam():
    rng = np.random.default_rng(0)
    cluster = uniform_graph(60, 40, rng)
    seam = uniform_graph(12, 6, rng) + np.array([0, 60])
    problem = gaussian_problem(np.vstack([cluster, cluster + 60, seam]), rng)
    patches = partition(problem.edges, 120, 30)
    exact = stitch([Patch(nodes, problem.positions[nodes]) for nodes in patches], 120)
    assert nrmse(exact, problem.positions) < 1e-4


def test_stitching_undoes_signs_scales_and_shifts_despite_an_outlier():
    rng = np.random.default_rng(0)
    truth, patches = rng.standard_normal((60, 3)), []
    for start, scale in zip(range(0, 60, 10), [1, -3, 0.01, -0.5, -100, 7], strict=True):
        nodes = np.arange(start, start + 30) % 60
        patches.append(Patch(nodes, scale * (truth[nodes] + rng.standard_normal(3))))
    patches[1].positions[4] += 15
    assert nrmse(stitch(patches, 60), truth) < 1e-4


def test_a_patch_that_shares_one_node_is_left_out():
    truth = np.random.default_rng(0).standard_normal((20, 3))
    spans = np.arange(10), np.arange(5, 15), np.arange(14, 20)
    positions = stitch([Patch(nodes, truth[nodes]) for nodes in spans], 20)
    assert placed(positions).tolist() == [True] * 15 + [False] * 5
    assert nrmse(positions[:15], truth[:15]) < 1e-4


def test_leftovers_are_placed_only_where_two_true_lines_cross():
    problem = with_fringe(40, [(2, 0), (2, 1), (4, 3), (1, 1), (1, 0)], np.random.default_rng(1), sigma=1e-4)
    known = np.where(np.arange(45)[:, None] < 40, problem.positions, np.nan)
    positions = with_leftovers(Formation(problem.edges, problem.lines, problem.weights), known, signed=False)
    assert positions[40:43] == pytest.approx(problem.positions[40:43], abs=0.01)
    assert not placed(positions)[43:].any()


@pytest.mark.parametrize("method", ["auto", "patches"])
def test_nodes_with_a_false_line_do_not_fly_off(method):
    problem = with_fringe(80, [(3, 1)] * 5 + [(1, 1)] * 5, np.random.default_rng(0), sigma=0.001)
    positions = solve_locations(problem.edges, problem.lines, method, patch_size=50).positions
    assert placed(positions).tolist() == [True] * 85 + [False] * 5
    assert nrmse(positions[:85], problem.positions[:85]) < 0.005


def test_threads_and_pickling_change_nothing():
    def in_threads(function, tasks, total, label):
        function, tasks = pickle.loads(pickle.dumps((function, list(tasks))))
        assert len(tasks) == total > 1
        with ThreadPoolExecutor(3) as pool:
            return list(pool.map(lambda task: function(*task), tasks))

    problem = paper_problem(100, sigma=0.01, outliers=0.05)
    serial = solve_locations(problem.edges, problem.lines, "patches", patch_size=50)
    threaded = solve_locations(problem.edges, problem.lines, "patches", patch_size=50, map_tasks=in_threads)
    np.testing.assert_array_equal(threaded.positions, serial.positions)


@pytest.mark.parametrize("patch_size", [100, 1000])
def test_a_street_with_tracks_keeps_its_side_in_many_patches_or_one(patch_size):
    problem = street(50, 250)
    options = {"weights": problem.weights, "signed": True, "patch_size": patch_size}
    result = solve_locations(problem.edges, problem.lines, "patches", **options)
    cameras, truth = result.positions[:50], problem.positions[:50]
    assert (result.patches == 1) == (patch_size == 1000)
    assert nrmse(cameras, truth) < 0.02
    assert (cameras[-1] - cameras[0]) @ (truth[-1] - truth[0]) > 0


@pytest.mark.parametrize(("degree", "expected"), [(60, "patches"), (20, "low-rank")])
def test_auto_takes_patches_for_a_dense_graph_too_large_to_factor(monkeypatch, degree, expected):
    monkeypatch.setattr(formation, "MAX_DENSE_UNKNOWNS", 250)
    rng = np.random.default_rng(0)
    problem = gaussian_problem(uniform_graph(120, degree, rng), rng, sigma=0.01)
    result = solve_locations(problem.edges, problem.lines, patch_size=60)
    assert result.method == expected
    assert nrmse(result.positions, problem.positions) < 0.01


def test_a_tiny_patch_size_is_refused():
    with pytest.raises(InputError, match="patch_size"):
        solve_locations([(0, 1)], [(0, 0, 1)], "patches", patch_size=2)


def test_notre_dame_in_patches(shared):
    graph = io.loadmat(shared / "data" / "graphs" / "Notre_Dame.mat")["A"]
    edges = np.column_stack(sparse.triu(graph, 1).nonzero())
    problem = gaussian_problem(edges, np.random.default_rng(0), sigma=0.01, outliers=0.05)
    positions = solve_locations(edges, problem.lines, "patches").positions
    kept = placed(positions)
    assert kept.mean() >= 0.99
    assert nrmse(positions[kept], problem.positions[kept]) < 0.01
