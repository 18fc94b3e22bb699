import numpy as np
import pytest
from scipy.spatial import KDTree

from sfmpipe.errors import InputError
from sfmpipe.solvers.locations import METHODS, formation, refine_locations, solve_locations
from sfmpipe.solvers.locations.certificate import Relaxation, certify
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, orbits, paper_problem, street, uniform_graph

every_method = pytest.mark.parametrize("method", METHODS)


def uniform_problem(size, degree, seed=0, **noise):
    rng = np.random.default_rng(seed)
    return gaussian_problem(uniform_graph(size, degree, rng), rng, **noise)


def solve(problem, method="auto", **options):
    """Solve with the lines' signs hidden from every method that can do without them."""
    signs = np.random.default_rng(0).choice([-1, 1], (len(problem.edges), 1))
    lines = problem.lines if method == "l-infinity" else signs * problem.lines
    return solve_locations(problem.edges, lines, method, weights=problem.weights, **options)


def camera_error(positions, problem):
    return nrmse(positions[: problem.cameras], problem.positions[: problem.cameras])


def error_from_the_truth(problem):
    """What the noise leaves of the truth: no start can be expected to do better."""
    refined = refine_locations(problem.edges, problem.lines, problem.positions, weights=problem.weights)
    return camera_error(refined, problem)


@every_method
@pytest.mark.parametrize("dim", [2, 3, 4])
def test_exact_lines_give_exact_positions(method, dim):
    problem = uniform_problem(10, 7, dim=dim)
    result = solve(problem, method)
    assert nrmse(result.relaxed, problem.positions) < 1e-3
    assert nrmse(result.positions, problem.positions) < 1e-7
    assert result.residuals.max() < 1e-7
    if method in ("linear", "least-squares", "l-infinity"):
        assert result.certificate is None
    else:
        assert result.certificate.spectral_gap > 0.999


@every_method
def test_nodes_outside_the_largest_rigid_component_are_nan(method):
    edges = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 1), (1, 2), (2, 1)])
    problem = gaussian_problem(edges, np.random.default_rng(0))
    result = solve(problem, method, size=6)
    assert np.isnan(result.positions[[0, 5]]).all()
    assert nrmse(result.positions[1:5], problem.positions[1:5]) < 1e-6
    assert np.isnan(result.residuals).tolist() == [True] + [False] * 6


@every_method
def test_two_cameras_lie_along_their_line(method):
    first, second = solve_locations([(0, 1)], [(0, 0, 2)], method, signed=True).positions
    np.testing.assert_allclose(first - second, (0, 0, 1), atol=1e-6)


def test_the_truth_is_not_certified_as_the_optimum_of_noisy_lines():
    problem = uniform_problem(16, 8, sigma=0.1)
    lengths = np.linalg.norm(np.subtract(*problem.positions[problem.edges.T]), axis=1)
    guess = Relaxation(problem.positions[:, :, None], multipliers=1.0 * (lengths < np.median(lengths)))
    certificate = certify(formation.Formation(problem.edges, problem.lines, problem.weights), guess)
    assert certificate.status == "uncertified"
    assert (
        0 < certificate.lower_bound < solve(problem, "low-rank").certificate.objective < certificate.objective
    )


@pytest.mark.parametrize(("noise", "published"), [({"sigma": 0.05}, 0.0752), ({"outliers": 0.05}, 0.2458)])
def test_the_plain_relaxation_is_about_as_good_as_published(noise, published):
    problems = [paper_problem(100, **noise, seed=seed) for seed in range(3)]
    errors = [camera_error(solve(p, refine=False, reweight=False).positions, p) for p in problems]
    assert np.mean(errors) < 1.25 * published


@pytest.mark.parametrize(
    ("noise", "bound"),
    [({"sigma": 0.05}, 0.033), ({"outliers": 0.05}, 1e-4), ({"sigma": 0.01, "outliers": 0.2}, 0.01)],
)
def test_refinement_removes_the_bias_of_the_relaxation(noise, bound):
    problems = [uniform_problem(100, 25, seed, **noise) for seed in range(3)]
    assert np.mean([camera_error(solve(p).positions, p) for p in problems]) < bound


def test_tracks_space_cameras_that_stand_in_a_row():
    problems = [street(51, 300, seed=seed) for seed in range(5)]
    assert np.median([camera_error(solve(p).positions, p) for p in problems]) < 0.01


@pytest.mark.parametrize(
    ("problem", "leeway"),
    [
        (orbits(300, 1000), 1.5),
        (street(300, 1200, outliers=0.03, seed=1), 2.5),
        (street(1000, 4000, turn_deg=360), 1.5),
    ],
    ids=["orbits", "street", "loop"],
)
def test_long_paths_come_out_about_as_well_as_from_the_truth(problem, leeway):
    # The lines hardly fix the drift of scale along an open street, so some of the start's remains.
    assert camera_error(solve(problem).positions, problem) < leeway * error_from_the_truth(problem)


def test_signed_lines_are_not_mirrored():
    problem = street(25, 150, turn_deg=60, seed=1)
    result = solve_locations(problem.edges, problem.lines, weights=problem.weights, signed=True)
    assert camera_error(result.positions, problem) < 0.01
    assert (result.positions[24] - result.positions[0]) @ (problem.positions[24] - problem.positions[0]) > 0


def test_a_graph_too_large_to_factor_is_solved_by_iteration(monkeypatch):
    monkeypatch.setattr(formation, "MAX_DENSE_UNKNOWNS", 0)
    problem = uniform_problem(100, 25, sigma=0.01, outliers=0.05)
    result = solve(problem)
    assert camera_error(result.positions, problem) < 0.01
    assert (result.certificate.status, result.certificate.lower_bound) == ("uncertified", 0)


def test_results_repeat_exactly():
    problem = orbits(25, 100, laps=1)
    np.testing.assert_array_equal(solve(problem).positions, solve(problem).positions)


@pytest.mark.parametrize("method", ["auto", "patches", "least-squares"])
def test_every_random_choice_follows_the_seed(monkeypatch, method):
    problem, seeds, default_rng = uniform_problem(50, 8, sigma=0.01), [], np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: seeds.append(seed) or default_rng(seed))
    solve_locations(problem.edges, problem.lines, method, patch_size=45, seed=7)
    assert {seed for seed in seeds if isinstance(seed, int)} == {7}  # SciPy makes generators of its own


def test_signed_refinement_pulls_a_point_from_behind_its_cameras():
    problem = orbits(25, 100, laps=1, outliers=0)
    point, start = 25, problem.positions.copy()
    start[point] = 2 * start[problem.edges[problem.edges[:, 0] == point, 1]].mean(axis=0) - start[point]
    refined = refine_locations(problem.edges, problem.lines, start, weights=problem.weights, signed=True)
    rays = problem.edges[:, 0] == point
    baselines = refined[point] - refined[problem.edges[rays, 1]]
    assert ((baselines * problem.lines[rays]).sum(axis=1) > 0.999 * np.linalg.norm(baselines, axis=1)).all()


def test_refinement_keeps_the_frame_and_the_unplaced_rows():
    problem = uniform_problem(20, 10)
    start = 3 + 2 * problem.positions + np.random.default_rng(1).normal(0, 0.05, (20, 3))
    start[7] = np.nan
    refined = refine_locations(problem.edges, problem.lines, start)
    placed = np.arange(20) != 7
    assert np.isnan(refined[7]).all()
    assert nrmse(refined[placed], problem.positions[placed]) < 1e-7
    np.testing.assert_allclose(refined[placed], start[placed], atol=0.25)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"lines": [(0, 0, 0)]}, r"lines\[0\] is zero"),
        ({"lines": [(np.nan, 0, 1)]}, "NaN"),
        ({"lines": [(1,)]}, "two or more dimensions"),
        ({"lines": np.eye(3)}, r"shape \(1, d\)"),
        ({"edges": [(1, 1)]}, "self-loop"),
        ({"edges": []}, "empty"),
        ({"weights": [-1]}, "not positive"),
        ({"method": "guess"}, "choose from auto"),
    ],
)
def test_faulty_input_is_named(change, fault):
    with pytest.raises(InputError, match=fault):
        solve_locations(**{"edges": [(0, 1)], "lines": [(0, 0, 1)], **change})


def test_a_network_of_streets_is_factored_and_a_random_graph_of_its_size_is_not():
    """Conjugate gradients leave such a network bent, since its far ends barely feel each other."""
    rng, cells = np.random.default_rng(0), np.indices((120, 120)).reshape(2, -1).T
    spots = cells[(cells % 8 == 0).any(axis=1)]
    streets = KDTree(spots).query_pairs(5, output_type="ndarray")
    random = uniform_graph(len(spots), 2 * len(streets) // len(spots), rng)
    factorable = [
        formation.Formation(edges, np.ones((len(edges), 3)), np.ones(len(edges))).factorable
        for edges in (streets, random)
    ]
    assert factorable == [True, False]
