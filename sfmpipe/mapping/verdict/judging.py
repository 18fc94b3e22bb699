"""The verdict on a model: each sign that it is wrong, as a sentence that names the cause and what to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.mapping.repair.second_pass import Solution
from sfmpipe.mapping.verdict.camera_fit import CameraFitOptions, camera_problems
from sfmpipe.mapping.verdict.contradictions import ContradictionOptions, contradicted_pairs
from sfmpipe.mapping.verdict.georeference import GeoreferenceOptions
from sfmpipe.mapping.verdict.missing_matches import FoldOptions, folds
from sfmpipe.mapping.verdict.priors import PriorOptions, against_known_poses, against_rig, open_rig
from sfmpipe.mapping.verdict.uncertainty import camera_uncertainty
from sfmpipe.mapping.verdict.weakness import WeaknessOptions, loose_cameras, weak_points
from sfmpipe.scene.model import Model
from sfmpipe.tasks import in_parallel


class VerdictOptions(
    WeaknessOptions, GeoreferenceOptions, ContradictionOptions, FoldOptions, PriorOptions, CameraFitOptions
):
    """The thresholds of all checks."""


@dataclass(frozen=True)
class Verdict:
    problems: tuple[str, ...]  # none where the model is sound
    uncertainty: Floats  # each camera's standard error over the most that is allowed; NaN where unknown


def judge(
    model: Model,
    misplacements: Iterator[str],
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: VerdictOptions,
    seed: int,
) -> Verdict:
    """`model` is one of the `solution`'s, in any frame. `positions` are each photo's features.

    `misplacements` is the check against GPS and control points, not yet run.
    """
    uncertainty = np.full(len(names), np.nan)

    def uncertain() -> Iterator[str]:
        errors = camera_uncertainty(model, seed)
        uncertainty[:] = np.maximum(
            errors.position / options.max_position_error,
            errors.rotation / np.radians(options.max_rotation_error_deg),
        )
        if not np.isfinite(uncertainty[model.support > 0]).all():
            raise FloatingPointError("its standard errors are not numbers")
        yield from open_rig(model, errors.scale, uncertainty, options)
        yield from loose_cameras(uncertainty, names)

    checks = {
        "agreement with the given poses": against_known_poses(model, solution, positions, names, options),
        "agreement with its rig": against_rig(model, solution, positions, names, options),
        "the fit of its cameras": camera_problems(model, names, options),
        "folds": folds(model, names, options),
        "contradicted pairs": contradicted_pairs(model, solution, positions, names, options),
        "its place on the earth": misplacements,
        "weak points": weak_points(model, options),
        "loose cameras": uncertain(),
    }
    found = in_parallel(lambda check: list(_attempted(*check)), list(checks.items()))
    return Verdict(tuple(problem for each in found for problem in each), uncertainty)


def _attempted(subject: str, check: Iterator[str]) -> Iterator[str]:
    """A check that breaks down is a doubt. It neither costs the model nor lets it pass."""
    try:
        yield from check
    except Exception as error:  # a degenerate model can break the arithmetic in many ways
        yield (
            f"It could not be checked for {subject} ({type(error).__name__}: {error}). "
            "A degenerate model does this, so look at it before you use it."
        )
