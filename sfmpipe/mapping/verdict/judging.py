"""The verdict on a model: each sign that it is wrong, as a sentence that names the cause and what to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import unit
from sfmpipe.mapping.second_pass import Solution
from sfmpipe.mapping.verdict.camera_fit import CameraFitOptions, camera_problems
from sfmpipe.mapping.verdict.contradictions import epipolar_errors, rivalry, torn_pairs
from sfmpipe.mapping.verdict.missing_matches import missing_matches
from sfmpipe.mapping.verdict.priors import PriorOptions, against_known_poses, against_rig, open_rig
from sfmpipe.mapping.verdict.uncertainty import camera_uncertainty
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed

_FEWEST_FOLDED = 3  # photos


class VerdictOptions(PriorOptions, CameraFitOptions):
    max_error: float = Field(
        1.0, gt=0, description="detection px on average; sound models have a fifth of it"
    )
    min_points: int = Field(50, ge=0, description="that the median photo must see")
    min_parallax_deg: float = Field(1.0, ge=0, description="of the median point's rays about their mean")
    max_epipolar_error: float = Field(
        3.0, gt=0, description="detection px; a pair whose median match is further off is contradicted"
    )
    max_rivalry: float = Field(
        0.95, gt=0, description="trust in a contradicted pair, over that in the weakest one preferred to it"
    )
    max_missing: float = Field(
        0.5, gt=0, le=1, description="of the view that two near photos have in common, without a shared point"
    )
    max_stray_fixes: float = Field(
        0.25, ge=0, le=1, description="of the photos; GPS fixes far from their camera"
    )
    max_wrong_control: float = Field(
        0.25, ge=0, le=1, description="of the control points; those that were rejected"
    )
    max_control_inflation: float = Field(
        4.0, ge=1, description="times align.control_error; the error that the control points' misses imply"
    )
    max_position_error: float = Field(
        0.02, gt=0, description="of the cameras' spread; the standard error of a camera's position"
    )
    max_rotation_error_deg: float = Field(1.5, gt=0, description="the standard error of a camera's rotation")


@dataclass(frozen=True)
class Verdict:
    problems: tuple[str, ...]  # none where the model is sound
    looseness: Floats  # each camera's standard error over the most that is allowed; NaN where unknown


def judge(
    model: Model,
    stray_fixes: Sequence[int],
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: VerdictOptions,
    seed: int,
) -> Verdict:
    """`model` is one of the `solution`'s, in any frame. `positions` are each photo's features."""
    looseness = np.full(len(names), np.nan)

    def uncertain() -> Iterator[str]:
        errors = camera_uncertainty(model, seed)
        looseness[:] = np.maximum(
            errors.position / options.max_position_error,
            errors.rotation / np.radians(options.max_rotation_error_deg),
        )
        if not np.isfinite(looseness[model.support > 0]).all():
            raise FloatingPointError("its standard errors are not numbers")
        yield from open_rig(model, errors.scale, looseness, options)
        yield from _loose_cameras(looseness, names)

    checks = {
        "agreement with the given poses": against_known_poses(model, solution, positions, names, options),
        "agreement with its rig": against_rig(model, solution, positions, names, options),
        "the fit of its cameras": camera_problems(model, names, options),
        "folds": _folds(model, names, options),
        "contradicted pairs": _contradictions(model, solution, positions, names, options),
        "agreement with GPS": _against_gps(model, np.array(stray_fixes, np.int64), names, options),
        "weak points": _weak_points(model, options),
        "loose cameras": uncertain(),
    }
    return Verdict(tuple(each for check in checks.items() for each in _attempted(*check)), looseness)


def _attempted(subject: str, check: Iterator[str]) -> Iterator[str]:
    """A check that breaks down is a doubt. It neither costs the model nor lets it pass."""
    try:
        yield from check
    except Exception as error:  # a degenerate model can break the arithmetic in many ways
        yield (
            f"It could not be checked for {subject} ({type(error).__name__}: {error}). "
            "A degenerate model does this, so look at it before you use it."
        )


def _folds(model: Model, names: Sequence[str], options: VerdictOptions) -> Iterator[str]:
    pairs, missing = missing_matches(model)
    # One such pair is common, where the light changed or a track broke. A fold has them on every side.
    if (np.bincount(pairs[missing > options.max_missing, 0]) > 1).sum() >= _FEWEST_FOLDED:
        yield (
            f"It may be folded: it has {listed(pairs[missing.argmax()], names)} look at one place from "
            f"nearly one spot, yet they share nothing in {missing.max():.0%} of that view. Two copies of a "
            "thing do this. Mask one copy, or add photos that lead from one to the other."
        )


def _contradictions(
    model: Model,
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: VerdictOptions,
) -> Iterator[str]:
    graph, errors = solution.graph, epipolar_errors(model.views, solution.graph, positions)
    kept, dropped = errors <= options.max_epipolar_error, errors > options.max_epipolar_error
    rivals = rivalry(graph.edges, solution.marked.trust, kept, dropped, len(names))
    torn = torn_pairs(model, solution.oriented.graph, np.array([len(each) for each in positions]))
    if len(torn) or (rivals > options.max_rivalry).any():
        yield (
            f"It may be bent or folded: it contradicts the matches of "
            f"{listed(torn[0] if len(torn) else graph.edges[rivals.argmax()], names)}, which are as good as "
            f"those that it rests on, and {max(dropped.sum(), len(torn))} of {(kept | dropped).sum()} pairs "
            "in all. Look at it there. Repeated structure or things that moved do this; masks or more "
            "photos help."
        )


def _against_gps(model: Model, strays: Ints, names: Sequence[str], options: VerdictOptions) -> Iterator[str]:
    if len(strays) > options.max_stray_fixes * model.views.placed.sum():
        yield (
            f"It disagrees with the GPS fixes of {listed(strays, names)}. Either it is bent or folded there, "
            "or those fixes are wrong; then set align.gps=false."
        )


def _weak_points(model: Model, options: VerdictOptions) -> Iterator[str]:
    views, tracks = model.views, model.tracks
    if (model.errors / views.pixel[tracks.photo]).mean() > options.max_error:
        yield (
            f"It fits its photos poorly ({model.errors.mean():.1f} px on average). "
            "The calibration may be wrong, or the lens may need another model."
        )
    if (typical := np.median(model.support[views.placed])) < options.min_points:
        yield f"It rests on few points, {typical:.0f} in a typical photo. Take photos that overlap more."
    rays = unit(model.points[tracks.track] - views.centres[tracks.photo])
    if np.median(tracks.mean_length(rays)) > np.cos(np.radians(options.min_parallax_deg)):
        yield "It has little parallax, so its depths are uncertain. Take wider steps sideways."


def _loose_cameras(looseness: Floats, names: Sequence[str]) -> Iterator[str]:
    if len(loose := np.flatnonzero(looseness > 1)):
        yield (
            f"Its points barely hold {listed(loose[np.argsort(-looseness[loose])], names)} in place. A long "
            "lens, a small overlap or an unknown focal length does this. Add photos between these and the "
            "rest, or give --intrinsics."
        )
