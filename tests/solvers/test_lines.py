import cvxpy as cp
import numpy as np
import pytest

from sfmpipe.errors import InputError
from sfmpipe.solvers.lines import fit_lines
from sfmpipe.solvers.lines.fitting import METHODS
from sfmpipe.solvers.subspace import fit_subspace

each_method = pytest.mark.parametrize("method", METHODS)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def pairs(counts, noise, outliers, seed=0):
    """True lines, and normals from a narrow fan of epipolar planes about each."""
    rng = np.random.default_rng(seed)
    lines = unit(rng.standard_normal((len(counts), 3)))
    baselines = np.repeat(lines, counts, axis=0)
    rays = np.repeat(rng.standard_normal(lines.shape), counts, axis=0) + rng.standard_normal(baselines.shape)
    normals = unit(np.cross(baselines, rays)) + noise * rng.standard_normal(rays.shape)
    false = rng.random(len(rays)) < outliers
    normals[false] = rng.standard_normal((false.sum(), 3))
    return lines, unit(normals), np.cumsum([0, *counts])


def sines(a, b):
    return np.linalg.norm(np.cross(a, b), axis=-1)


def test_lines_match_the_convex_program_in_cvxpy():
    _, normals, offsets = pairs([40, 25, 60, 30], noise=0.02, outliers=0.3)
    directions = fit_lines(normals, offsets).directions
    for direction, samples in zip(directions, np.split(normals, offsets[1:-1]), strict=True):
        plane = cp.Variable((3, 3), PSD=True)
        cost = cp.sum(cp.norm(samples - samples @ plane, axis=1))
        cp.Problem(cp.Minimize(cost), [plane << np.eye(3), cp.trace(plane) == 2]).solve(cp.SCS, eps=1e-8)
        assert sines(direction, np.linalg.eigh(plane.value).eigenvectors[:, 0]) < 1e-4


@each_method
def test_lines_are_normal_to_the_planes_that_the_general_solver_finds(method):
    _, normals, offsets = pairs([40, 25, 60, 30], noise=0.02, outliers=0.3)
    directions = fit_lines(normals, offsets, method).directions
    for direction, samples in zip(directions, np.split(normals, offsets[1:-1]), strict=True):
        assert np.abs(direction @ fit_subspace(samples, 2, method).basis).max() < 1e-3


def test_fms_has_smaller_residuals_than_the_rounded_relaxation():
    _, normals, offsets = pairs([60] * 20, noise=0.02, outliers=0.4)
    fms, reaper = (fit_lines(normals, offsets, method).directions for method in ("fms", "reaper"))
    fms_cost, reaper_cost = (
        np.abs(normals.reshape(20, 60, 3) @ each[..., None]).sum() for each in (fms, reaper)
    )
    assert fms_cost < reaper_cost


@each_method
def test_exact_normals_give_exact_lines_despite_false_matches(method):
    lines, normals, offsets = pairs([300, 500, 200] * 30, noise=0, outliers=0.15)
    assert sines(fit_lines(normals, offsets, method).directions, lines).max() < 1e-5


def test_fms_mends_the_lines_that_the_relaxation_misses():
    lines, normals, offsets = pairs([200] * 10, noise=0, outliers=0.5)
    assert sines(fit_lines(normals, offsets, "reaper").directions, lines).max() > 0.01
    assert sines(fit_lines(normals, offsets, "fms").directions, lines).max() < 1e-5


@each_method
def test_two_normals_fix_a_line(method):
    lines, normals, offsets = pairs([2, 2, 3], noise=0, outliers=0)
    assert sines(fit_lines(normals, offsets, method).directions, lines).max() < 1e-8


def test_spread_is_the_median_residual():
    _, normals, offsets = pairs([50, 51], noise=0.05, outliers=0.1)
    fits = fit_lines(normals, offsets)
    medians = [np.median(abs(n @ d)) for n, d in zip(np.split(normals, [50]), fits.directions, strict=True)]
    np.testing.assert_allclose(fits.spread, medians)


@each_method
def test_normals_that_all_coincide_give_some_line_at_right_angles(method):
    normal = unit(np.array([1.0, 2.0, 3.0]))
    assert abs(fit_lines([normal] * 5, [0, 5], method).directions[0] @ normal) < 1e-6


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="choose from reaper, gms, fms"):
        fit_lines(np.eye(3), [0, 3], "pca")


def test_no_pairs_give_no_lines():
    assert fit_lines(np.empty((0, 3)), [0]).directions.shape == (0, 3)


@pytest.mark.parametrize(
    ("normals", "offsets", "fault"),
    [
        (np.eye(3), [0, 2], "run from 0 to the 3"),
        (np.eye(3), [0, 2, 3], "pair 1 fewer than"),
        (np.eye(2), [0, 2], "shape"),
        ([(1, 0, 0), (0, 0, 0)], [0, 2], r"normals\[1\] is zero"),
        ([(1, 0, 0), (np.nan, 0, 0)], [0, 2], "NaN"),
    ],
)
def test_faulty_input_is_named(normals, offsets, fault):
    with pytest.raises(InputError, match=fault):
        fit_lines(normals, offsets)
