"""Stitched patches against the whole-graph SDR (Table 3), and on the largest public view graphs."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, timed
from sfmpipe.solvers.locations import solve_locations
from sfmpipe.solvers.rigidity import rigid_components
from sfmpipe_datasets.matlab import read_view_graph
from sfmpipe_datasets.view_graphs import gaussian_problem, nrmse, paper_problem

SIZE, PATCH_SIZE = 200, 70
TRIALS, QUICK_TRIALS = 10, 1
# (σ, share of outliers) → the NRMSE of the whole graph and of patches, as published in Table 3
PUBLISHED = {
    (0.01, 0.01): (0.1089, 0.1175),
    (0.01, 0.02): (0.1255, 0.1342),
    (0.01, 0.05): (0.1957, 0.1852),
    (0.02, 0.01): (0.1174, 0.1207),
    (0.02, 0.02): (0.1381, 0.1364),
    (0.02, 0.05): (0.2064, 0.1960),
    (0.05, 0.01): (0.1426, 0.1385),
    (0.05, 0.02): (0.1490, 0.1523),
    (0.05, 0.05): (0.2137, 0.2058),
}

VIEW_GRAPHS = ("graphs/Notre_Dame.mat", "graphs/Piccadilly.mat", "graphs/Trafalgar.mat")
ALSO_WHOLE = "Piccadilly"
SIGMA, OUTLIERS = 0.01, 0.05


def run(settings: Settings) -> Iterator[Section]:
    yield from _table_3(QUICK_TRIALS if settings.quick else TRIALS)
    yield _view_graphs(settings)


def _table_3(trials: int) -> Iterator[Section]:
    plain, refined, placed = [], [], []
    for (sigma, outliers), published in PUBLISHED.items():
        scores = np.array([_trial(sigma, outliers, seed) for seed in range(trials)])
        errors = scores[..., 0].mean(axis=0)
        cell = {"σ": f"{sigma}", "outliers": f"{outliers:.0%}"}
        paper = {"published whole": f"{published[0]:.4f}", "published patches": f"{published[1]:.4f}"}
        plain.append(cell | _compared(*errors[:, 0]) | paper)
        refined.append(cell | _compared(*errors[:, 1]))
        placed.append(scores[..., 1])

    least = np.min(placed, axis=(0, 1, 2))
    setup = f"Mean NRMSE; trials a cell: {trials}; n = {SIZE}; patches of at most {PATCH_SIZE}."
    for title, rows, share in zip(("the plain SDR", "refined"), (plain, refined), least, strict=True):
        notes = [f"{setup} Every run placed at least {share:.1%} of the nodes."]
        yield Section(f"Table 3: {title}", rows, notes, label_columns=2)


def _trial(sigma: float, outliers: float, seed: int) -> list[list[tuple[float, float]]]:
    """The scores of the whole graph and of patches, each plain and refined."""
    problem = paper_problem(SIZE, sigma=sigma, outliers=outliers, seed=seed)
    results = (
        solve_locations(problem.edges, problem.lines, method, reweight=False, patch_size=PATCH_SIZE)
        for method in ("auto", "patches")
    )
    return [[_score(t, problem.positions) for t in (result.relaxed, result.positions)] for result in results]


def _compared(whole: float, patches: float) -> dict[str, str]:
    return {"whole": f"{whole:.4f}", "patches": f"{patches:.4f}", "ratio": f"{patches / whole:.2f}"}


def _view_graphs(settings: Settings) -> Section:
    title = "Gaussian cameras on public view graphs"
    paths = [path for name in VIEW_GRAPHS if (path := settings.find(name))]
    if not paths:
        return Section.skipped(title, *VIEW_GRAPHS)
    note = (
        f"σ = {SIGMA}, {OUTLIERS:.0%} outliers, method `auto`, one trial. The share placed is of the largest "
        "rigid component, and NRMSE is over the cameras placed. Memory is the process's peak up to that row. "
        f"{ALSO_WHOLE} is solved a second time, with a patch size that leaves it whole."
    )
    rows = []
    for path in paths:
        rows.append(_view_graph_row(path))
        if path.stem == ALSO_WHOLE:
            rows.append(_view_graph_row(path, patch_size=sys.maxsize))
    return Section(title, rows, [note], label_columns=2)


def _view_graph_row(path: Path, **options: Any) -> dict[str, str]:
    edges = read_view_graph(path)
    problem = gaussian_problem(edges, np.random.default_rng(0), sigma=SIGMA, outliers=OUTLIERS)
    result, seconds = timed(solve_locations, edges, problem.lines, **options)
    rigid = sorted(rigid_components(edges)[0])
    error, placed = _score(result.positions[rigid], problem.positions[rigid])
    return {
        "graph": path.stem,
        "method": f"{result.patches} patches" if result.patches else result.method,
        "rigid cameras": f"{len(rigid):,}",
        "edges": f"{len(edges):,}",
        "placed": f"{placed:.1%}",
        "unrefined NRMSE": f"{_score(result.relaxed, problem.positions)[0]:.4f}",
        "refined NRMSE": f"{error:.4f}",
        "CPU s": Cost(f"{seconds:.1f}"),
        "peak GiB": Cost(_peak_memory()),
    }


def _score(positions: Floats, truth: Floats) -> tuple[float, float]:
    """The NRMSE of the nodes that were placed, and their share."""
    placed = ~np.isnan(positions[:, 0])
    return nrmse(positions[placed], truth[placed]), float(placed.mean())


def _peak_memory() -> str:
    if sys.platform == "win32":
        return "unknown"
    import resource  # absent on Windows

    unit = 1 if sys.platform == "darwin" else 1024  # bytes
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30:.2f}"
