"""The orthogonal method of transitive consistency against the iterated EVM, on measured view graphs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sfmpipe.arrays import Bools, Floats
from sfmpipe.errors import InputError
from sfmpipe.geometry import so3
from sfmpipe.geometry.graphs import connected_components, subgraph
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, timed
from sfmpipe.research.reproduce.partial_runs import CALIBRATED_SCENES, partial_runs
from sfmpipe.research.reproduce.rotations import ELLIS
from sfmpipe.scene.accuracy import rotation_errors
from sfmpipe.solvers.rotations import average_rotations
from sfmpipe.solvers.transitive import bound_gap, synchronize_transforms
from sfmpipe_datasets.matlab import read_rotation_problem
from sfmpipe_datasets.rotation_graphs import RotationProblem
from sfmpipe_datasets.scenes import open_scene

TITLE = "Measured rotations: against the iterated EVM"


def compare_with_evm(settings: Settings) -> Section:
    rows: list[dict[str, str]] = []
    if path := settings.find(ELLIS):
        ellis = read_rotation_problem(path)
        rows += _rows("Ellis Island", ellis, np.ones(len(ellis.edges)))
    for folder in filter(None, map(settings.find, CALIBRATED_SCENES)):
        rows += _rows(folder.name, *_measured(folder))
    if not rows:
        return Section.skipped(TITLE, ELLIS, *CALIBRATED_SCENES)
    note = (
        "The scenes' pairs are those that reach the rotations stage, with known calibration, weighted by "
        "their matches. Errors are over the cameras that all three orient, after the best change of axes. "
        "Each gap is for least squares on the pairs kept, which is not the cost that `evm` minimises."
    )
    return Section(TITLE, rows, [note], label_columns=2)


def _rows(name: str, problem: RotationProblem, weights: Floats) -> Iterator[dict[str, str]]:
    with threadpool_limits(1):  # idle threads spin, which would count against their solver
        results = {method: timed(_averaged, problem, weights, method) for method in ("evm", "transitive")}
        results["Algorithm 5 on all pairs"] = timed(_unscreened, problem, weights)
    scored = np.isfinite(sum((found for (found, _), _ in results.values()), problem.rotations)[:, 0, 0])
    for solver, ((rotations, kept), seconds) in results.items():
        errors = rotation_errors(rotations[scored], problem.rotations[scored])
        cameras = np.flatnonzero(np.isfinite(rotations[:, 0, 0]))
        _, edges = subgraph(problem.edges[kept], cameras, len(rotations))
        bound = bound_gap(edges, problem.relative[kept], rotations[cameras], weights=weights[kept])
        yield {
            "graph": name,
            "solver": solver,
            "cameras": str(len(cameras)),
            "pairs kept": f"{kept.sum():,}",
            "median, °": f"{np.median(errors):.3f}",
            "mean, °": f"{errors.mean():.3f}",
            "gap": f"{bound.gap:.1e}",
            "CPU s": Cost(f"{seconds:.3f}"),
        }


def _averaged(problem: RotationProblem, weights: Floats, method: str) -> tuple[Floats, Bools]:
    size = len(problem.rotations)
    result = average_rotations(problem.edges, problem.relative, method, weights=weights, size=size)
    return result.rotations, result.inliers


def _unscreened(problem: RotationProblem, weights: Floats) -> tuple[Floats, Bools]:
    rotations = np.full_like(problem.rotations, np.nan)
    cameras = connected_components(problem.edges)[0]
    kept, edges = subgraph(problem.edges, cameras, len(rotations))
    X = synchronize_transforms(
        edges, problem.relative[kept], group="orthogonal", refine=False, weights=weights[kept]
    ).transforms
    rotations[cameras] = so3.proper(X)
    return rotations, kept


def _measured(folder: Path) -> tuple[RotationProblem, Floats]:
    """What the rotations stage would be given for a scene, with the reference's rotations for its truth."""
    scene = open_scene(folder)
    with partial_runs(folder) as run_until:
        run = run_until("second_look", {})
        names, graph = run.artifact("photos").names, run.artifact("second_look")
    if missing := [photo for photo in names if photo not in scene.reference]:
        raise InputError(f"{folder} has no reference pose for {missing[0]}.")
    truth = np.array([scene.reference[photo].rotation for photo in names])
    return RotationProblem(truth, graph.edges, graph.rotations), graph.counts.astype(float)
