"""Reasons to try a repair although the model may be right: it lacks photos or links, or fits loosely."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.graphs import connected_components
from sfmpipe.mapping.adjustment.noise import MIN_BIAS
from sfmpipe.mapping.cameras.unmodelled_effects import FAINT_PATTERN, ResidualPattern
from sfmpipe.mapping.repair.solution import Solution
from sfmpipe.mapping.verdict.problems import Problem
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.regions import ENOUGH_MATCHES
from sfmpipe.scene.views import Views


class RepairOptions(Options):
    max_tries: int = Field(5, ge=0, description="repairs; each can take as long as the first solution did")
    overrule_intrinsics: bool = Field(
        True, description="estimate a calibration that was given, where the photos contradict it"
    )
    far_off: float = Field(
        0.2, gt=0, description="solve again if the first calibration's field of view was off by this share"
    )
    min_share: float = Field(
        0.25, ge=0, le=1, description="of the photos that must be so far off; the rest constrain fewer"
    )
    max_lost: float = Field(
        0.1,
        ge=0,
        le=1,
        description="of the photos or matches; if the largest model lacks more, repairs are tried",
    )
    max_left_out: float = Field(
        0.2, ge=0, le=1, description="of the largest model's photos: the most that repairs may cost"
    )


def suspicions(solution: Solution, keyframes: Ints | None, options: RepairOptions) -> Iterator[Problem]:
    graph, registered = solution.graph, solution.models[0].views.placed
    linked = max(
        connected_components(graph.edges, len(registered)), key=lambda photos: registered[photos].sum()
    )
    lacking = linked[~registered[linked]]
    lost = len(lacking) or solution.oriented.graph.counts.sum() < (1 - options.max_lost) * graph.counts.sum()
    if _drift_fits_poorly(solution.models[0]):
        yield Problem.of("drift_or_shutter")
    if lost and np.mean(calibration_changes(solution) > options.far_off) >= options.min_share:
        yield Problem.of("miscalibrated")
    if len(breaks := gaps(solution, keyframes)):
        yield Problem.of("gap", breaks[0])
    if len(lacking) > options.max_lost * len(linked):
        yield Problem.of("split", lacking)


def _drift_fits_poorly(model: Model) -> bool:
    drifts = any(each.per_frame and each.per_frame.shift for each in model.views.cameras)
    if not drifts or model.views.shutter is not None:
        return False
    pattern = ResidualPattern.of(model.matched.with_finite_errors())
    return pattern.share > FAINT_PATTERN and pattern.size > MIN_BIAS


def gaps(solution: Solution, keyframes: Ints | None) -> Ints:
    """(n, 2): neighbouring keyframes that share few points or none, and have other frames between them."""
    if keyframes is None:
        return np.empty((0, 2), np.int64)
    ends = np.column_stack([keyframes[:-1], keyframes[1:]])
    shared = np.max([model.shared_points[tuple(ends.T)] for model in solution.models], axis=0)
    between = np.array([solution.placed[first + 1 : last].all() for first, last in ends.tolist()], bool)
    return ends[(shared < ENOUGH_MATCHES) & ~between]


def adjusted_calibration(solution: Solution) -> Views:
    """Each photo's adjusted camera. An unregistered one borrows from a photo of its initial camera."""
    first = solution.oriented.views
    own = {p: m.views.camera(p) for m in solution.models for p in np.flatnonzero(m.views.placed).tolist()}
    lent = {first.camera_of[photo]: camera for photo, camera in reversed(own.items())}
    chosen = [own.get(p) or lent.get(first.camera_of[p], first.camera(p)) for p in range(len(first))]
    index_of = {camera: index for index, camera in enumerate(dict.fromkeys(chosen))}
    return Views.unplaced(tuple(index_of), np.array([index_of[each] for each in chosen]), first.pixel)


def calibration_changes(solution: Solution) -> Floats:
    """In the largest model, the log ratio of each photo's field of view to that which its pairs assumed."""
    first, last = solution.oriented.views, solution.models[0].views
    pairs = ((first.camera(photo), last.camera(photo)) for photo in np.flatnonzero(last.placed).tolist())
    return np.abs([0 if old == new else np.log(new.field_of_view / old.field_of_view) for old, new in pairs])
