from dataclasses import replace

import numpy as np

from sfmpipe import Context, ReconstructionError, stage
from sfmpipe.io.photos.collection import Collection
from sfmpipe.mapping.repair.second_pass import SecondPassOptions, Solution, best_solution
from sfmpipe.mapping.view_graph.disambiguation.filtering import Disambiguation
from sfmpipe.mapping.view_graph.line_graph import LineGraph
from sfmpipe.mapping.view_graph.rotation_averaging import Oriented
from sfmpipe.runner.context import Notes
from sfmpipe.runner.run import Upstream
from sfmpipe.scene.camera import EXIF_HOLDS, Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views

_PASS = ("second_look", "rotations", "rigidity", "bundle", "disambiguation")  # their artifacts are a Solution
_VAGUE_FOCAL = 0.005  # relative standard error; real errors are correlated, and several times as large


@stage(reads=("photos", *_PASS), version=6)
def second_pass(
    photos: Collection,
    graph: ViewGraph,
    oriented: Oriented,
    parts: tuple[LineGraph, ...],
    models: tuple[Model, ...],
    marked: Disambiguation,
    options: SecondPassOptions,
    context: Context,
    upstream: Upstream,
) -> Solution:
    """Where the first calibration misled the solvers, solve from the adjusted one, and keep the better."""
    notes_of: dict[Solution, Notes] = {}

    def solve(calibration: Views) -> Solution | None:
        """By the installed stages, so that a plug-in serves both passes. Features keep their indices."""
        context.report(kept="first")
        try:
            made, notes = upstream.replay(
                calibration=calibration, more_features=upstream.artifact("more_features")
            )
        except ReconstructionError:
            return None
        # A plug-in that owes nothing to the calibration is not run again.
        solution = Solution(*(made[name] if name in made else upstream.artifact(name) for name in _PASS))
        notes_of[solution] = notes
        return solution

    best = best_solution(Solution(graph, oriented, parts, models, marked), solve, options)
    if best in notes_of:
        context.report(kept="second")
        context.notes.superseded.update(notes_of[best].superseded)
    best = replace(best, models=tuple(_credited(model, photos) for model in best.models))
    _warn_of_open_focals(best.models, photos, context)
    return best


def _credited(model: Model, photos: Collection) -> Model:
    """A focal length comes from the photos once the adjustment has replaced a guess or overruled EXIF."""
    views, cameras = model.views, list(model.views.cameras)
    for photo in np.flatnonzero(views.placed).tolist():
        stated, camera = photos.cameras[photos.camera_of[photo]], views.camera(photo)
        leeway = EXIF_HOLDS if stated.source == "exif" else 0
        if abs(np.log(camera.focal / stated.focal)) > leeway:
            cameras[views.camera_of[photo]] = replace(camera, source="photos")
    return replace(model, views=replace(views, cameras=tuple(cameras)))


def _is_open(camera: Camera) -> bool:
    vague = not camera.free_focal or camera.focal_error > _VAGUE_FOCAL
    return camera.source == "guess" or (camera.source == "photos" and vague)


def _warn_of_open_focals(models: tuple[Model, ...], photos: Collection, context: Context) -> None:
    names = [
        photos.names[photo]
        for model in models
        for photo in np.flatnonzero(model.views.placed).tolist()
        if _is_open(model.views.camera(photo))
    ]
    if names:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        context.warn(
            f"The photos do not fix the focal length of {names[0]}{others}, so the model may be stretched "
            "along the line of sight. Moving without turning does that, as does a flat or distant subject. "
            "Give --intrinsics, or add photos that are turned and tilted."
        )
