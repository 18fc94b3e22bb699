"""The mapper's retry: where the first calibration misled it, solve again from the adjusted one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.options import Options
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views


class SecondPassOptions(Options):
    far_off: float = Field(
        0.2, gt=0, description="solve again if the first calibration's field of view was off by this share"
    )
    min_share: float = Field(
        0.25, ge=0, le=1, description="of the photos that must be so far off; the rest hold fewer in place"
    )


@dataclass(frozen=True, eq=False)
class Solution:
    """One pass from a calibration to models, with what the report shows of its way."""

    graph: ViewGraph
    oriented: Oriented
    parts: tuple[LineGraph, ...]
    models: tuple[Model, ...]
    marked: Disambiguation


def best_solution(
    first: Solution, solve: Callable[[Views], Solution | None], options: SecondPassOptions
) -> Solution:
    """`solve` goes from a calibration to models, and gives None where it finds none."""
    start = first.oriented.views
    adjusted = _adjusted_calibration(start, first.models)
    placed = np.flatnonzero(np.any([model.views.placed for model in first.models], axis=0)).tolist()
    changes = np.array([_change(start.camera(photo), adjusted.camera(photo)) for photo in placed])
    far_off = np.mean(changes > options.far_off) >= options.min_share
    if not (first.oriented.reliable and (far_off or (changes.any() and _cut_a_loop(first)))):
        return first
    second = solve(adjusted)
    return second if second and _merit(second.models) > _merit(first.models) else first


def _cut_a_loop(solution: Solution) -> bool:
    """Whether rotation averaging dropped a pair beyond doubt. A focal length 5% off opens a ring by 18°."""
    sure = (solution.marked.trust > 1) & ~solution.marked.false
    return bool((sure & ~solution.graph.among(solution.oriented.graph)).any())


def _adjusted_calibration(first: Views, models: tuple[Model, ...]) -> Views:
    """Each photo's camera in its model. One in none borrows from a photo that it began with, if any."""
    own = {p: model.views.camera(p) for model in models for p in np.flatnonzero(model.views.placed).tolist()}
    lent = {first.camera_of[photo]: camera for photo, camera in reversed(own.items())}
    chosen = [own.get(p) or lent.get(first.camera_of[p], first.camera(p)) for p in range(len(first))]
    index_of = {camera: index for index, camera in enumerate(dict.fromkeys(chosen))}
    return Views.unplaced(tuple(index_of), np.array([index_of[each] for each in chosen]), first.pixel)


def _change(before: Camera, after: Camera) -> float:
    """The log ratio of the angles that the frame's longer axis spans."""
    return 0.0 if before == after else abs(np.log(after.field_of_view / before.field_of_view))


def _merit(models: tuple[Model, ...]) -> tuple[int, float]:
    return int(models[0].views.placed.sum()), sum(model.merit for model in models)
