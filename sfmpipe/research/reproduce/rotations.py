"""§4 of Özyeşil, Singer and Basri: rotations by the iterated eigenvector method (EVM), then robust lines."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from sfmpipe.arrays import Bools, Floats
from sfmpipe.geometry.rays import unit
from sfmpipe.research.benchmark.peer_rotations import colmap_rotations
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, new_figure, timed
from sfmpipe.scene.accuracy import rotation_errors
from sfmpipe.solvers.lines import fit_lines
from sfmpipe.solvers.rotations import average_rotations
from sfmpipe.solvers.rotations.pruned_evm import single_evm
from sfmpipe_datasets.matlab import read_rotation_problem
from sfmpipe_datasets.poses import nearest_rotation
from sfmpipe_datasets.rotation_graphs import RotationProblem, rotation_problem
from sfmpipe_datasets.view_graphs import uniform_graph

ELLIS = "graphs/Ellis_rotations.mat"
CAMERAS, DEGREE, NOISE_DEG = 100, 25, 1.0  # of the synthetic graphs
MATCHES, FALSE_MATCHES = 30, 0.1  # for each pair, and their share
RAY_NOISE = 1e-3  # radians: a pixel at a focal length of 1,000
FAR_OFF = np.pi / 8  # where Figure 6's histograms end
PUBLISHED_FAR_OFF = {"iterated EVM and S-REAPER": 0.037, "single EVM and PCA": 0.115}


def run(settings: Settings) -> Iterator[Section]:
    yield _outliers(trials=2 if settings.quick else 10)
    if path := settings.find(ELLIS):
        ellis = read_rotation_problem(path)
        yield _figure_6(ellis, "the measured rotations of Ellis Island", settings)
        yield _against_colmap(ellis)
    else:
        yield _figure_6(_synthetic(0.2, seed=0), "synthetic rotations, a fifth of them false", settings)
        yield Section.skipped("Ellis Island against COLMAP", ELLIS)


def _outliers(trials: int) -> Section:
    rows = []
    for outliers in (0.0, 0.1, 0.2, 0.4, 0.6):
        problems = [_synthetic(outliers, seed) for seed in range(trials)]
        for method in ("single", "pruned-evm", "evm"):
            errors = np.concatenate([_errors_deg(_solve(problem, method), problem) for problem in problems])
            rows.append({
                "outliers": f"{outliers:.0%}",
                "method": method,
                "median": f"{np.median(errors):.2f}",
                "mean": f"{errors.mean():.2f}",
                "cameras kept": f"{len(errors) / (trials * CAMERAS):.1%}",
            })  # fmt: skip
    note = (
        f"{trials} trials of {CAMERAS} cameras with mean degree {DEGREE}, and {NOISE_DEG:g}° of noise about "
        "each axis. `pruned-evm` is the paper's iteration, and `evm` ours, which reweights. "
        "The paper publishes no figures for this step alone."
    )
    return Section("Rotation error in degrees: single against iterated EVM", rows, [note], label_columns=2)


def _figure_6(problem: RotationProblem, source: str, settings: Settings) -> Section:
    iterated, single = (_aligned(_solve(problem, method), problem) for method in ("evm", "single"))
    edges = problem.edges[_scored(iterated, problem)[problem.edges].all(axis=1)]
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((len(problem.rotations), 3))[edges]  # (m, 2, 3)
    points = rng.normal((0, 0, 6), 2, (len(edges), 1, MATCHES, 3))
    rays = unit(points - centres[:, :, None])
    rays += rng.normal(0, RAY_NOISE, rays.shape)
    false = rng.random((len(edges), MATCHES)) < FALSE_MATCHES
    rays[:, 1][false] = np.roll(rays[:, 1], 1, axis=1)[false]  # the ray to another point
    seen = rays @ problem.rotations[edges].mT  # in each camera's own axes

    def normals(rotations: Floats) -> Floats:
        return unit(np.cross(*(seen @ rotations[edges]).swapaxes(0, 1)))

    robust = fit_lines(normals(iterated).reshape(-1, 3), MATCHES * np.arange(len(edges) + 1)).directions
    simple = np.linalg.svd(normals(single), full_matrices=False).Vh[:, -1]

    figure, rows = new_figure(8, 3.2), []
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (name, published), lines in zip(
        panels, PUBLISHED_FAR_OFF.items(), (robust, simple), strict=True
    ):
        errors = np.arccos(np.minimum(np.abs(np.vecdot(lines, unit(centres[:, 0] - centres[:, 1]))), 1))
        axes.hist(errors, bins=50, range=(0, FAR_OFF))
        axes.set(title=name, xlabel="error, radians", ylabel="lines")
        rows.append({
            "estimator": name,
            "median error, °": f"{np.degrees(np.median(errors)):.2f}",
            "beyond π/8": f"{np.mean(errors > FAR_OFF):.1%}",
            "published": f"{published:.1%}",
        })  # fmt: skip
    note = (
        f"The paper uses the photos of Notre-Dame. These {len(edges):,} lines rest on {source}, with "
        f"simulated positions and {MATCHES} simulated matches a pair, {FALSE_MATCHES:.0%} of them false. "
        "So the ranking can be compared with the paper's, and the percentages cannot."
    )
    return Section("Figure 6: errors of the lines", rows, [note, settings.save(figure, "rotations-figure-6")])


def _against_colmap(problem: RotationProblem) -> Section:
    with threadpool_limits(1):  # idle threads spin, which would count against their solver
        results = {
            "sfmpipe, evm": timed(_solve, problem, "evm"),
            "sfmpipe, pruned-evm": timed(_solve, problem, "pruned-evm"),
            "COLMAP": colmap_rotations(problem.edges, problem.relative),
        }
    shared = np.all([_scored(rotations, problem) for rotations, _ in results.values()], axis=0)
    rows = []
    for name, (rotations, seconds) in results.items():
        errors = rotation_errors(rotations[shared], problem.rotations[shared])
        rows.append({
            "solver": name,
            "cameras with a reference": str(_scored(rotations, problem).sum()),
            "median, °": f"{np.median(errors):.2f}",
            "mean, °": f"{errors.mean():.2f}",
            "CPU s": Cost(f"{seconds:.2f}"),
        })  # fmt: skip
    note = (
        f"All get the same {len(problem.edges):,} edges, unweighted, their default options and one thread. "
        f"Errors are over the {shared.sum()} cameras that all orient, after a least-squares change of axes."
    )
    return Section("Ellis Island against COLMAP", rows, [note])


def _synthetic(outliers: float, seed: int) -> RotationProblem:
    rng = np.random.default_rng(seed)
    return rotation_problem(uniform_graph(CAMERAS, DEGREE, rng), rng, noise_deg=NOISE_DEG, outliers=outliers)


def _solve(problem: RotationProblem, method: str) -> Floats:
    if method == "single":
        return single_evm(problem.edges, problem.relative)
    return average_rotations(problem.edges, problem.relative, method).rotations


def _scored(rotations: Floats, problem: RotationProblem) -> Bools:
    return np.asarray(np.isfinite(rotations + problem.rotations).all(axis=(1, 2)))


def _errors_deg(rotations: Floats, problem: RotationProblem) -> Floats:
    scored = _scored(rotations, problem)
    return rotation_errors(rotations[scored], problem.rotations[scored])


def _aligned(rotations: Floats, problem: RotationProblem) -> Floats:
    """The same rotations in the world axes of the truth."""
    return rotations @ nearest_rotation(np.nansum(rotations.mT @ problem.rotations, axis=0))
