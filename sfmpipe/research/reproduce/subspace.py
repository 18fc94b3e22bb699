"""§2.5 of Huroyan's thesis: robust subspaces over a network. Errors are largest principal angles.

Problems follow the thesis's published code, except where a note names the model of its text.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import TYPE_CHECKING

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import row_norms
from sfmpipe.research.reproduce.experiment import Section, Settings, new_figure
from sfmpipe.research.reproduce.line_errors import compare_line_estimators
from sfmpipe.solvers.subspace import (
    fit_subspace,
    fit_subspace_distributed,
    geometric_median,
    geometric_median_distributed,
)
from sfmpipe.solvers.subspace.central import RULES
from sfmpipe.solvers.subspace.consensus import Consensus
from sfmpipe.solvers.subspace.distributed import METHODS
from sfmpipe.solvers.subspace.lyapunov import descend_gms
from sfmpipe.solvers.subspace.network import Network
from sfmpipe.solvers.subspace.reweighting import rounded
from sfmpipe.tasks import map_serially
from sfmpipe_datasets.subspaces import SHAPES, Model, Shape, SubspaceProblem, recovery_error, subspace_problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIM = 3
ROUNDS, ROUNDS_APART = 250, 10  # of the convergence curves, and between their points
DIVERGED = 1e6  # an entry of Q, whose trace is 1


@dataclass(frozen=True)
class Scale:
    """The thesis's sizes, or a share of them."""

    ambient: int
    divisor: int  # of the numbers of nodes and points
    trials: int

    def problem(
        self,
        nodes: int,
        inliers: int,
        outliers: int,
        sigma: float,
        shape: Shape = "random",
        model: Model = "code",
        seed: int = 0,
    ) -> SubspaceProblem:
        counts = (max(1, each // self.divisor) for each in (nodes, inliers, outliers))
        return subspace_problem(
            *counts, sigma=sigma, ambient=self.ambient, shape=shape, model=model, seed=seed
        )

    def topology(self, shape: Shape) -> SubspaceProblem:
        """The problem of §2.5.3 and §2.5.4."""
        return self.problem(10, 200, 2000, 0.1, shape)


def run(settings: Settings) -> Iterator[Section]:
    scale = Scale(30, 2, 1) if settings.quick else Scale(50, 1, 3)
    yield _against_central(scale)
    yield _where_pca_fails(scale)
    yield _convergence(scale, settings)
    yield _recovery(scale, settings)
    yield compare_line_estimators(settings)


def _against_central(scale: Scale) -> Section:
    rows: dict[str, dict[str, str]] = {}

    def note(method: str, shape: Shape, gap: float, iterations: int, converged: bool) -> None:
        cell = f"{gap:.0e} ({iterations}{'' if converged else ', unsettled'})"
        rows.setdefault(method, {"method": method})[shape] = cell

    for shape in SHAPES:
        problem = scale.topology(shape)
        for method in METHODS:
            central = fit_subspace(problem.pooled, DIM, method.rpartition("-")[2])
            fit = fit_subspace_distributed(problem.edges, problem.points, DIM, method)
            note(method, shape, recovery_error(fit.basis, central.basis).max(), fit.iterations, fit.converged)
        for method in ("cbga", "cadmm"):
            median = geometric_median_distributed(problem.edges, problem.points, method)
            gap = row_norms(median.point - geometric_median(problem.pooled).point).max()
            note(f"median by {method}", shape, gap, median.iterations, median.converged)
    text = (
        f"The worst node's angle or distance, with the iterations in brackets. {_described(problem)} "
        "σ = 0.1, and 91% are outliers. The thesis says that the two are similar, and gives no figure."
    )
    return Section("Distributed against central, on three networks", list(rows.values()), [text])


def _where_pca_fails(scale: Scale) -> Section:
    rows = []
    for sigma in (0.0, 0.05):
        problem = scale.problem(10, 4400, 600, sigma, model="text")
        row = {"σ": f"{sigma:g}"}
        for method in METHODS:
            fit = fit_subspace_distributed(problem.edges, problem.points, DIM, method)
            row[method] = f"{recovery_error(fit.basis, problem.basis).max():.2g}"
        rows.append(row)
    text = (
        f"The worst node's error, with 12% outliers in the model of the thesis's text. {_described(problem)}"
    )
    return Section("The distributed forms where PCA fails", rows, [text])


def _convergence(scale: Scale, settings: Settings) -> Section:
    random, larger = scale.topology("random"), scale.problem(5, 500, 5000, 0.05)
    steps = (10, 50) if settings.quick else (10, 30, 50, 100, 200)
    panels: dict[str, list[tuple[str, SubspaceProblem, bool, float | None]]] = {
        "a": [(shape, scale.topology(shape), False, step) for step in (30, 100) for shape in SHAPES],
        "b": [("CBGA", random, False, step) for step in (*steps, None)],
        "c": [(name, larger, name == "CADMM", step) for step in steps[-3:] for name in ("CBGA", "CADMM")],
    }
    figure, rows = new_figure(11, 3.4), []
    for axes, (panel, runs) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for name, problem, admm, step in runs:
            errors = _curve(problem, Consensus(descend_gms, admm, step))
            central = recovery_error(fit_subspace(problem.pooled, DIM, "gms").basis, problem.basis)
            row = {"panel": panel, "run": name, "step": str(step or "default")}
            for rounds in (10, 50, ROUNDS):
                at = rounds // ROUNDS_APART
                row[f"{rounds} rounds"] = f"{errors[at]:.4f}" if at < len(errors) else "diverged"
            rows.append(row | {"central": f"{central:.4f}"})
            label = f"{name}, step {row['step']}" + (": diverged" if "diverged" in row.values() else "")
            axes.plot(ROUNDS_APART * np.arange(len(errors)), errors, "--" if admm else "-", label=label)
        axes.axhline(central, color="k", linestyle=":", label="central")
        _label(axes, f"({panel})", "round")
    notes = [
        "The mean error over the nodes, in one trial. Published: denser networks converge faster; so do "
        "longer steps, up to 200; CBGA diverges on very long ones; CBGA and CADMM are about as fast.",
        settings.save(figure, "subspace-figure-2.2abc"),
    ]
    return Section("Figure 2.2a to c: how fast GMS converges", rows, notes, label_columns=3)


def _curve(problem: SubspaceProblem, consensus: Consensus) -> Floats:
    """The nodes' mean error every few rounds, until the estimates diverge."""
    estimates = consensus.estimates(Network.checked(problem.edges, problem.points, map_serially))
    sampled = islice(takewhile(lambda Q: np.abs(Q).max() < DIVERGED, estimates), 0, ROUNDS + 1, ROUNDS_APART)
    return np.array([recovery_error(rounded(Q, DIM), problem.basis).mean() for Q in sampled])


def _recovery(scale: Scale, settings: Settings) -> Section:
    percents = (30, 55, 90) if settings.quick else (30, 40, 50, 55, 60, 70, 80, 90, 95)
    inliers = {percent: 5000 * (100 - percent) // percent for percent in percents}
    panels: dict[str, tuple[str, Model, Mapping[float, tuple[int, int, float]]]] = {
        "d": ("σ", "code", {sigma: (1000, 3000, sigma) for sigma in (0, 0.05, 0.1, 0.2)}),
        "e": ("% outliers, σ = 0", "code", {p: (inliers[p], 5000, 0) for p in percents}),
        "f": ("% outliers, σ = 0.05", "code", {p: (inliers[p], 5000, 0.05) for p in percents}),
        "text": ("% outliers, σ = 0", "text", {p: (30 * (100 - p), 30 * p, 0) for p in (10, 20, 30, 55, 90)}),
    }
    figure, rows = new_figure(13, 3.4), []
    for axes, (panel, (varied, model, cases)) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        means = []
        for value, case in cases.items():
            problems = [scale.problem(1, *case, model=model, seed=seed) for seed in range(scale.trials)]
            *errors, cost = np.mean([_errors(problem) for problem in problems], axis=0)
            cells = {method: f"{error:.2g}" for method, error in zip(RULES, errors, strict=True)}
            rows.append(
                {"panel": panel, "varied": varied, "value": f"{value:g}"}
                | cells
                | {"fms's cost": f"{cost:.4f}"}
            )
            means.append(errors)
        axes.plot(list(cases), means, "o-", label=list(RULES))
        _label(axes, f"({panel})", varied)
    notes = [
        f"Central solvers, mean of {scale.trials}. Published: PCA is the worst throughout, and far worse "
        "beyond 65% outliers; FMS is the best; without noise GMS is exact up to 55% outliers, FMS up to 90%, "
        "and Reaper nowhere. The last column is the sum of distances to FMS's answer over that to the truth: "
        "below 1, the truth is not what FMS seeks. The last panel has the model of the thesis's text.",
        settings.save(figure, "subspace-figure-2.2def"),
    ]
    return Section("Figure 2.2d to f: recovery under noise and outliers", rows, notes, label_columns=3)


def _errors(problem: SubspaceProblem) -> list[float]:
    """Each estimator's error, and then the cost of FMS's answer as a share of the truth's."""
    points = problem.pooled
    bases = {method: fit_subspace(points, DIM, method).basis for method in RULES}
    found, true = (row_norms(points - points @ each @ each.T).sum() for each in (bases["fms"], problem.basis))
    return [*(float(recovery_error(basis, problem.basis)) for basis in bases.values()), found / true]


def _described(problem: SubspaceProblem) -> str:
    nodes, each, ambient = problem.points.shape
    return f"{nodes} nodes have {each} points each, D = {ambient} and d = {DIM}."


def _label(axes: "Axes", title: str, varied: str) -> None:
    axes.set(title=title, xlabel=varied, ylabel="error, rad")
    axes.legend(fontsize="small")
