from dataclasses import replace

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, ReconstructionError, stage
from sfmpipe.frontend.calibration.from_pairs import EXIF_HOLDS
from sfmpipe.io.photos.collection import Collection
from sfmpipe.runner.run import Upstream
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views

_FAR_OFF_SHARE = 0.25  # of the placed photos; the rest hold fewer in place
_VAGUE_FOCAL = 0.005  # relative standard error; real errors are correlated, and several times as large


class SecondPassOptions(Options):
    far_off: float = Field(
        0.2, gt=0, description="solve again if the first calibration's field of view was off by this share"
    )


@stage(reads=("photos", "calibration", "bundle"), version=3)
def second_pass(
    photos: Collection,
    first: Views,
    models: tuple[Model, ...],
    options: SecondPassOptions,
    context: Context,
    upstream: Upstream,
) -> tuple[Model, ...]:
    """Where the first calibration was far off, solve again from the adjusted one, and keep the better."""
    adjusted = _adjusted_calibration(first, models)
    placed = np.any([model.views.placed for model in models], axis=0)
    changes = np.array(
        [_change(first.camera(p), adjusted.camera(p)) for p in np.flatnonzero(placed).tolist()]
    )
    if np.mean(changes > options.far_off) >= _FAR_OFF_SHARE:
        models = _better_of_two(models, adjusted, context, upstream)
    models = tuple(_credited(model, photos) for model in models)
    _warn_of_open_focals(models, photos, context)
    return models


def _adjusted_calibration(first: Views, models: tuple[Model, ...]) -> Views:
    """Each photo's camera in its model. One in none borrows from a photo that it began with, if any."""
    own = {p: model.views.camera(p) for model in models for p in np.flatnonzero(model.views.placed).tolist()}
    lent = {first.camera_of[photo]: camera for photo, camera in reversed(own.items())}
    chosen = [own.get(p) or lent.get(first.camera_of[p], first.camera(p)) for p in range(len(first))]
    index_of = {camera: index for index, camera in enumerate(dict.fromkeys(chosen))}
    return replace(first, cameras=tuple(index_of), camera_of=np.array([index_of[each] for each in chosen]))


def _change(before: Camera, after: Camera) -> float:
    """The log ratio of the angles that the frame's longer axis spans."""
    return 0.0 if before == after else abs(np.log(after.field_of_view / before.field_of_view))


def _better_of_two(
    models: tuple[Model, ...], calibration: Views, context: Context, upstream: Upstream
) -> tuple[Model, ...]:
    try:
        # Later stages know a feature by its index, so both passes must use the same ones.
        artifacts, notes = upstream.replay(
            calibration=calibration, more_features=upstream.artifact("more_features")
        )
    except ReconstructionError:
        context.report(kept="first")
        return models
    if _merit(artifacts["bundle"]) <= _merit(models):
        context.report(kept="first")
        return models
    context.report(kept="second")
    context.notes.left_out.update(notes.left_out)
    context.notes.warnings.extend(notes.warnings)
    return tuple(artifacts["bundle"])


def _merit(models: tuple[Model, ...]) -> tuple[int, float]:
    """The photos in the largest model, then all observations, each counting for less the further off."""
    errors = np.concatenate([model.errors / model.views.pixel[model.tracks.photo] for model in models])
    return int(models[0].views.placed.sum()), float(np.nansum(1 / (1 + errors**2)))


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
