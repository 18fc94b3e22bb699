"""§4 and §5 of Thunberg, Bernard and Gonçalves: transitively consistent transformations."""

from collections.abc import Iterator

import numpy as np

from sfmpipe.research.reproduce.experiment import Section, Settings, new_figure
from sfmpipe.research.reproduce.measured_rotations import compare_with_evm
from sfmpipe.solvers.transitive import bound_gap, synchronize_distributed, synchronize_transforms
from sfmpipe_datasets.transformations import TransformProblem, gap_problem, rooted_graph, transform_problem

PUBLISHED_GAP = 6e-4  # the largest of 1,000 trials
FULL_TRIALS, QUICK_TRIALS = (1000, 20), (10, 3)  # of the gap, and of each other row
SIZE, DENSITY, SIGMA = 30, 0.5, 0.3  # of the problems of §5
METHODS = {"Z": "z-matrix", "H": "h-matrix"}
BASELINE = {"spanning tree": "spanning-tree"}
PLOTTED_ROUNDS = (1, 2, 5, 10, 15, 20, 30, 50, 100)


def run(settings: Settings) -> Iterator[Section]:
    gap_trials, trials = QUICK_TRIALS if settings.quick else FULL_TRIALS
    yield _gap(gap_trials)
    yield _figure_1(trials)
    yield _central(trials)
    yield _distributed(trials, settings)
    yield compare_with_evm(settings)


def _gap(trials: int) -> Section:
    gaps = [_gap_of(gap_problem(seed), refine=False) for seed in range(trials)]
    row = {
        "trials": f"{trials:,}",
        "mean": f"{np.mean(gaps):.2e}",
        "largest": f"{max(gaps):.2e}",
        "published, largest of 1,000": f"{PUBLISHED_GAP:.0e}",
    }
    note = "Algorithm 5 with n = 100 and d = 3, on all ordered pairs but 100, each turned by up to π/4."
    return Section("§4: the bound on the optimality gap", [row], [note], label_columns=0)


def _figure_1(trials: int) -> Section:
    rows = []
    for size in (5, 15, 50):
        problems = _problems("orthogonal", trials, size=size, density=1.0)
        row = {"n": str(size)}
        for name, refine in (("Algorithm 5", False), ("after the gradient flow", True)):
            row[name] = f"{np.mean([_gap_of(problem, refine=refine) for problem in problems]):.3e}"
        rows.append(row)
    note = (
        f"Means of {trials} complete graphs with d = 3 and noise σ = {SIGMA} on each entry. "
        "The paper has only a plot, and calls the flow's gain marginal."
    )
    return Section("Figure 1: the gap before and after the gradient flow", rows, [note])


def _central(trials: int) -> Section:
    rows = []
    for group in ("orthogonal", "linear", "affine", "euclidean"):
        for dim, density in ((3, 0.1), (3, DENSITY), (5, DENSITY)):
            problems = _problems(group, trials, dim=dim, density=density)
            row = {"group": group, "d": str(dim), "density": str(density)}
            for name, method in (BASELINE | METHODS).items():
                errors = [_error(each, method, group, refine=False) for each in problems]
                row[name] = f"{np.median(errors):.4f}"
            refined = [_error(each, "h-matrix", group, refine=True) for each in problems]
            rows.append(row | {"H, refined": f"{np.median(refined):.4f}"})
    note = (
        f"Medians of {trials} trials with n = {SIZE} and σ = {SIGMA}. The paper has only plots. Its text "
        "puts H a little below Z, more so on sparse graphs, and the tree above both, by far on linear "
        "matrices. It finds that Gauss-Newton gains much on affine and Euclidean ones."
    )
    return Section(
        "Figures 3 and 5 to 8: mean squared error on an edge (eq. 23)", rows, [note], label_columns=3
    )


def _distributed(trials: int, settings: Settings) -> Section:
    figure, rows = new_figure(8, 3.2), []
    for axes, (name, method) in zip(figure.subplots(1, 2, sharey=True), METHODS.items(), strict=True):
        for sigma in (0.0, 0.1, SIGMA):
            problems = _problems("orthogonal", trials, sigma=sigma)
            rounds, errors, differences = np.mean([_consensus(each, method) for each in problems], axis=0)
            central = np.mean([_error(each, method, "orthogonal", refine=False) for each in problems])
            rows.append({
                "matrix": name,
                "σ": f"{sigma:g}",
                "rounds": f"{rounds:.0f}",
                "error": f"{errors:.5f}",
                "central error": f"{central:.5f}",
                "largest difference in an entry": f"{differences:.1e}",
            })  # fmt: skip
        edges, relative = problems[0].edges, problems[0].relative
        costs = [synchronize_distributed(edges, relative, method, max_rounds=k).cost for k in PLOTTED_ROUNDS]
        axes.loglog(PLOTTED_ROUNDS, 2 * np.array(costs) / len(edges), "o-", label="distributed")
        axes.axhline(_error(problems[0], method, "orthogonal", refine=False), color="k", label="central")
        axes.set(title=f"{name}-matrix, σ = {SIGMA}", xlabel="rounds", ylabel="mean squared error")
        axes.legend()
    notes = [
        f"Means of {trials} trials with n = {SIZE}, d = 3 and density {DENSITY}. The paper has only plots, "
        "and has both iterations approach the central answer. Under noise the directed one stays beside it: "
        "it finds eigenvectors of Z, and the central method finds singular vectors.",
        settings.save(figure, "transitive-figures-9-and-10"),
    ]
    return Section("Figures 9 and 10: distributed against central", rows, notes, label_columns=2)


def _consensus(problem: TransformProblem, method: str) -> tuple[int, float, float]:
    """The rounds taken, the error, and the distance from the central answer."""
    result = synchronize_distributed(problem.edges, problem.relative, method)
    central = synchronize_transforms(
        problem.edges, problem.relative, method, group="orthogonal", refine=False
    )
    difference = float(np.abs(result.transforms - central.transforms).max())
    return result.rounds, 2 * result.cost / len(problem.edges), difference


def _error(problem: TransformProblem, method: str, group: str, *, refine: bool) -> float:
    result = synchronize_transforms(problem.edges, problem.relative, method, group=group, refine=refine)
    return 2 * result.cost / len(problem.edges)


def _gap_of(problem: TransformProblem, *, refine: bool) -> float:
    result = synchronize_transforms(problem.edges, problem.relative, group="orthogonal", refine=refine)
    return bound_gap(problem.edges, problem.relative, result.transforms).gap


def _problems(
    group: str, trials: int, *, size: int = SIZE, dim: int = 3, density: float = DENSITY, sigma: float = SIGMA
) -> list[TransformProblem]:
    return [
        transform_problem(rooted_graph(size, density, rng), rng, group=group, dim=dim, sigma=sigma)
        for rng in map(np.random.default_rng, range(trials))
    ]
