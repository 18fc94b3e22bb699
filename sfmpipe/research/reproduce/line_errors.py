"""How far the lines stage's estimators are from the reference's lines between cameras."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms
from sfmpipe.research.reproduce.experiment import Section, Settings
from sfmpipe.research.reproduce.partial_runs import CALIBRATED_SCENES, partial_runs
from sfmpipe.solvers.lines.fitting import METHODS
from sfmpipe_datasets.poses import Pose
from sfmpipe_datasets.scenes import open_scene

_TITLE = "Errors of the lines between cameras, in degrees: median / mean"


def compare_line_estimators(settings: Settings) -> Section:
    folders = list(filter(None, map(settings.find, CALIBRATED_SCENES)))
    if not folders:
        return Section.skipped(_TITLE, *CALIBRATED_SCENES)
    rows = []
    for folder in folders:
        errors = line_errors(folder)
        cells = {name: f"{np.median(each):.3f} / {each.mean():.3f}" for name, each in errors.items()}
        rows.append({"scene": folder.name, "pairs": f"{len(errors['reaper']):,}"} | cells)
    note = (
        "The calibration is known. Each line is compared with the reference's in the frame of the pair's "
        "second camera. The two-view pose is the pair's own, before rotations are averaged. "
        "For a line in 3D, Reaper and GMS are one program. The thesis has no such experiment."
    )
    return Section(_TITLE, rows, [note])


def line_errors(folder: Path) -> dict[str, Floats]:
    """Each pair's error in degrees, for the two-view poses and for each `lines.method`."""
    reference, errors = open_scene(folder).reference, {}
    with partial_runs(folder) as run_until:
        for method in METHODS:
            run = run_until("lines", {"lines.method": method, "lines.tracks_per_photo": 0})
            oriented, graph = run.artifact("rotations"), run.artifact("lines")
            pairs = oriented.graph.select(oriented.graph.has_baseline)
            poses = [reference.get(name) for name in run.artifact("photos").names]
            seen = np.einsum("kab,kb->ka", oriented.views.rotations[graph.edges[:, 1]], graph.lines)
            errors["two-view pose"] = _angles(pairs.edges, pairs.translations, poses)
            errors[method] = _angles(graph.edges, seen, poses)
    return errors


def _angles(edges: Ints, lines: Floats, poses: Sequence[Pose | None]) -> Floats:
    """`lines` are in the frame of each edge's second camera. Pairs that the reference lacks are left out."""
    truths = np.full(lines.shape, np.nan)
    for k, (i, j) in enumerate(edges):
        if (first := poses[i]) and (second := poses[j]):
            truths[k] = second.rotation @ (first.center - second.center)
    angles = np.arctan2(row_norms(np.cross(lines, truths)), np.abs(np.sum(lines * truths, axis=1)))
    return np.degrees(angles[np.isfinite(angles)])
