"""§5 of Özyeşil, Singer and Basri: the relaxation (SDR) against least squares (LS) and ℓ∞."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sfmpipe.api.evaluation import evaluate
from sfmpipe.api.pipeline import reconstruct
from sfmpipe.arrays import Floats
from sfmpipe.errors import ReconstructionError
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, new_figure, timed
from sfmpipe.solvers.locations import refine_locations, solve_locations
from sfmpipe.solvers.locations.certificate import certify
from sfmpipe.solvers.locations.conic import solve_conic
from sfmpipe.solvers.locations.formation import Formation
from sfmpipe.solvers.locations.low_rank import solve_low_rank
from sfmpipe_datasets.view_graphs import LineProblem, gaussian_problem, nrmse, paper_problem, uniform_graph

# (n, σ, p) → the NRMSE of the SDR, LS and ℓ∞
PUBLISHED_TABLE_2 = {
    (100, 0.01, 0.0): (0.0209, 0.0417, 0.0619),
    (100, 0.05, 0.0): (0.0752, 1.1947, 0.3742),
    (100, 0.1, 0.0): (0.1936, 1.2704, 1.0247),
    (100, 0.0, 0.01): (0.1049, 1.1584, 1.1350),
    (100, 0.0, 0.02): (0.1481, 1.1994, 1.0876),
    (100, 0.0, 0.05): (0.2458, 1.2248, 1.0689),
    (200, 0.01, 0.0): (0.0178, 0.0525, 0.0194),
    (200, 0.05, 0.0): (0.0368, 1.0760, 0.7448),
    (200, 0.1, 0.0): (0.1453, 1.3870, 0.8976),
    (200, 0.0, 0.01): (0.1189, 1.1063, 0.8326),
    (200, 0.0, 0.02): (0.1333, 1.1226, 1.0825),
    (200, 0.0, 0.05): (0.2064, 1.3848, 1.1163),
}
# scene → method → millimetres
PUBLISHED_TABLE_4 = {
    "fountain-P11": {"SDR": 0.2, "LS": 4.8, "ℓ∞": 6.4},
    "Herz-Jesus-P25": {"SDR": 5.3, "LS": 5.4, "ℓ∞": 25.3},
}
METHODS = {"SDR": "low-rank", "LS": "least-squares", "ℓ∞": "l-infinity"}
L_INFINITY_TRIALS = 2  # each takes several interior-point solves
COLLAPSED = 0.5  # NRMSE


def run(settings: Settings) -> Iterator[Section]:
    trials = 2 if settings.quick else 10
    yield _table_2((100,), trials, slow_trials=1) if settings.quick else _table_2((100, 200), trials)
    yield _many_outliers(trials)
    yield _figure_5(trials, settings)
    yield _figure_9(trials, settings)
    for scene in PUBLISHED_TABLE_4:
        title, folder = f"Table 4: mean position error on {scene}, in millimetres", settings.find(scene)
        yield _table_4(title, folder) if folder else Section.skipped(title, scene)
    yield _against_cvxpy(size=25 if settings.quick else 100)  # last, since SCS takes minutes


def _table_2(sizes: Sequence[int], trials: int, slow_trials: int = L_INFINITY_TRIALS) -> Section:
    rows = []
    for (size, sigma, outliers), published in PUBLISHED_TABLE_2.items():
        if size not in sizes:
            continue
        problems = [paper_problem(size, sigma=sigma, outliers=outliers, seed=seed) for seed in range(trials)]
        row = {"n": str(size), "noise": f"σ = {sigma}" if sigma else f"p = {outliers}"}
        row |= _errors(problems)
        for name, chosen in (("LS", problems), ("ℓ∞", problems[:slow_trials])):
            row[name] = f"{_plain_error(chosen, METHODS[name]):.4f}"
        for name, figure in zip(METHODS, published, strict=True):
            row[name] += f" ({figure:.4f})"
        rows.append(row)
    note = (
        f"Published figures are in brackets. Ours are means of {trials} trials ({slow_trials} for "
        "ℓ∞, which is slow), each on a new graph of mean degree n/4, with 5% of the nodes at degree 3n/100. "
        "Refinement is not in the paper; starting it from the truth shows what the noise allows. "
        "Both of those columns omit the nodes that refinement left out, which are counted over all trials. "
        "We fit the scale by least squares, so our NRMSE cannot pass 1, as the paper's does."
    )
    return Section("Table 2: NRMSE under noise σ or a share p of outliers", rows, [note], label_columns=2)


def _many_outliers(trials: int) -> Section:
    row = _errors([_uniform_problem(100, 25, seed, sigma=0.01, outliers=0.2) for seed in range(trials)])
    note = f"Means of {trials} trials on uniform graphs of 100 nodes and mean degree 25. Not in the paper."
    return Section("NRMSE with σ = 0.01 and 20% outliers", [row], [note], label_columns=0)


def _figure_5(trials: int, settings: Settings) -> Section:
    size, sigmas = 50, (0.01, 0.03, 0.1, 0.2, 0.3, 0.5)
    figure, rows = new_figure(8, 3.2), []
    gap_axes, error_axes = figure.subplots(1, 2, sharex=True)
    for density in (0.5,) if settings.quick else (0.25, 0.5, 1.0):
        gaps, errors = np.empty((2, len(sigmas), trials))
        for level, seed in np.ndindex(gaps.shape):
            problem = _uniform_problem(size, density * (size - 1), seed, sigma=sigmas[level])
            relaxation = solve_low_rank(formation := _formation(problem))
            gaps[level, seed] = certify(formation, relaxation).spectral_gap
            errors[level, seed] = nrmse(relaxation.rounded(), problem.positions)
        gap_axes.semilogx(sigmas, gaps.mean(axis=1), "o-", label=f"θ = {density}")
        error_axes.loglog(sigmas, errors.mean(axis=1), "o-")
        cells = zip(sigmas, gaps.mean(axis=1), errors.mean(axis=1), strict=True)
        rows.append({"θ": str(density)} | {f"σ = {s}": f"{gap:.2f} / {error:.3f}" for s, gap, error in cells})
    gap_axes.set(xlabel="noise σ", ylabel="spectral gap")
    error_axes.set(xlabel="noise σ", ylabel="NRMSE")
    gap_axes.legend()
    notes = [
        f"Means of {trials} trials with {size} nodes and a share θ of all edges. The paper has only a plot.",
        settings.save(figure, "locations-figure-5"),
    ]
    return Section("Figure 5: spectral gap / NRMSE of the plain SDR", rows, notes)


def _figure_9(trials: int, settings: Settings) -> Section:
    figure, rows = new_figure(8, 8), []
    for panels, sigma in zip(figure.subplots(2, 2, sharex=True, sharey=True), (0.05, 0.1), strict=True):
        problems = [paper_problem(100, sigma=sigma, seed=seed) for seed in range(trials)]
        errors = np.array([_plain_error([problem], METHODS["LS"]) for problem in problems])
        problem = problems[errors.argmax()]
        truth = problem.positions - problem.positions.mean(axis=0)
        row = {"σ": str(sigma), "trials that collapse": f"{(errors > COLLAPSED).sum()} of {trials}"}
        for axes, name in zip(panels, ("SDR", "LS"), strict=True):
            estimate = _plain(problem, METHODS[name])
            estimate = estimate * np.vdot(estimate, truth) / np.vdot(estimate, estimate)
            axes.plot(*np.stack([truth, estimate]).transpose(2, 0, 1)[:2], color="0.8", linewidth=0.7)
            axes.plot(*truth.T[:2], "k.", label="truth")
            axes.plot(*estimate.T[:2], "o", fillstyle="none", label=name)
            axes.set(aspect="equal", title=f"{name}, σ = {sigma}", xlabel="x", ylabel="y")
            axes.legend()
            row[f"{name}, plotted"] = f"{nrmse(estimate, truth):.4f}"
        rows.append(row)
    notes = [
        f"n = 100. A collapse is an NRMSE above {COLLAPSED}, and the plot shows the worst trial for LS. "
        "The paper shows one at σ = 0.05; on our graphs it takes more noise.",
        settings.save(figure, "locations-figure-9"),
    ]
    return Section("Figure 9: least squares collapses", rows, notes)


def _against_cvxpy(size: int) -> Section:
    import_module("cvxpy")  # so that the import is not timed
    problem = paper_problem(size, sigma=0.05)
    rows, times = [], []
    for name, solve in (("low-rank", solve_low_rank), ("cvxpy with SCS", solve_conic)):
        relaxation, seconds = timed(solve, formation := _formation(problem))
        certificate = certify(formation, relaxation)
        times.append(seconds)
        rows.append({
            "solver": name,
            "status": certificate.status,
            "objective": f"{certificate.objective:.2f}",
            "lower bound": f"{certificate.lower_bound:.2f}",
            "CPU s": Cost(f"{seconds:.2f}"),
        })  # fmt: skip
    note = f"Low rank is {times[1] / times[0]:.0f} times as fast."
    return Section(f"Low rank against cvxpy, n = {size} and σ = 0.05", rows, [note], label_columns=2)


def _table_4(title: str, scene: Path) -> Section:
    rows = []
    with TemporaryDirectory() as out:  # one folder, so that the stages before the locations run once
        for name, method in METHODS.items():
            row = {"method": name, "published": f"{PUBLISHED_TABLE_4[scene.name][name]:.1f}"}
            row["plain"] = _pipeline_error(scene, out, method, refine=False, adjust=False)
            if name == "SDR":
                row["refined"] = _pipeline_error(scene, out, method, refine=True, adjust=False)
                row["adjusted"] = _pipeline_error(scene, out, method, refine=True, adjust=True)
            rows.append(row)
    note = "As in the paper, the calibration is known, and only lines between cameras place them."
    return Section(title, rows, [note])


def _pipeline_error(scene: Path, out: str, method: str, *, refine: bool, adjust: bool) -> str:
    options = {
        "lines.tracks_per_photo": 0,
        "locations.method": method,
        "locations.reweight": False,
        "locations.refine": refine,
        "bundle.adjust": adjust,
    }
    try:
        reconstruct(scene / "images", out, intrinsics=scene / "K.txt", options=options)
    except ReconstructionError:
        return "no model"
    accuracy = evaluate(out, scene).accuracy
    if accuracy is None or accuracy.position_mean is None:
        return "too few photos"
    missing = f" ({accuracy.registered} of {accuracy.of} photos)" if accuracy.registered < accuracy.of else ""
    return f"{1000 * accuracy.position_mean:.1f}{missing}"


def _errors(problems: Sequence[LineProblem]) -> dict[str, str]:
    """The mean NRMSE of the plain SDR, of its refinement, and of refinement that starts at the truth."""
    errors, left_out = [], 0
    for problem in problems:
        result = solve_locations(problem.edges, problem.lines, METHODS["SDR"])
        ideal = refine_locations(problem.edges, problem.lines, problem.positions)
        placed = np.isfinite(result.positions).all(axis=1)
        refined = [nrmse(each[placed], problem.positions[placed]) for each in (result.positions, ideal)]
        errors.append([nrmse(result.relaxed, problem.positions), *refined])
        left_out += int((~placed).sum())
    means = zip(("SDR", "refined", "from the truth"), np.mean(errors, axis=0), strict=True)
    return {name: f"{error:.4f}" for name, error in means} | {"left out": str(left_out)}


def _plain_error(problems: Sequence[LineProblem], method: str) -> float:
    return float(np.mean([nrmse(_plain(problem, method), problem.positions) for problem in problems]))


def _plain(problem: LineProblem, method: str) -> Floats:
    return solve_locations(problem.edges, problem.lines, method, refine=False).positions


def _formation(problem: LineProblem) -> Formation:
    return Formation(problem.edges, problem.lines, problem.weights)


def _uniform_problem(
    size: int, degree: float, seed: int, *, sigma: float, outliers: float = 0.0
) -> LineProblem:
    rng = np.random.default_rng(seed)
    return gaussian_problem(uniform_graph(size, degree, rng), rng, sigma=sigma, outliers=outliers)
