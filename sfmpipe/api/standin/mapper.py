"""`mapper`: the rest of the run, and its models in the database's camera model."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pycolmap

from sfmpipe.api.pipeline import run_pipeline
from sfmpipe.api.standin.adjuster import adjust
from sfmpipe.api.standin.lenses import NO_PANORAMAS, SETTINGS, can_hold, widened
from sfmpipe.api.standin.model_files import stage_model
from sfmpipe.api.standin.recipe import TABLES
from sfmpipe.api.standin.workspace import Contents, contents_of, listing_of, workspace_of
from sfmpipe.errors import InputError
from sfmpipe.io.colmap import encode_model, from_reconstruction
from sfmpipe.io.database import StoredImage
from sfmpipe.io.publishing.holding import publishing
from sfmpipe.runner.output_folder import OutputFolder
from sfmpipe.runner.summary import Summary
from sfmpipe.scene.camera import MODELS
from sfmpipe_files.colmap import read_model

_HOLDING = "--Mapper.ba_refine_focal_length 0 and --Mapper.ba_refine_extra_params 0"


@dataclass(frozen=True)
class MapperOptions:
    refine_focal_length: bool = True
    refine_extra_params: bool = True
    refine_principal_point: bool = True  # where the photos call for it
    most_models: int | None = None
    least_photos: int = 0  # of a model after the first


def build_models(
    database: Path, photos: Path, out: Path, mapper: MapperOptions, options: Mapping[str, object]
) -> tuple[Summary, list[Path]]:
    """Write `out`/0 and so on. Gives the run's summary, and the folders of its first models."""
    contents = contents_of(database)
    images = contents.images.values()
    if not images:
        raise InputError(f"{database} holds no images. Run feature_extractor and a matcher first.")
    if not photos.is_dir():
        raise InputError(f"--image_path {photos} is not a folder.")
    held = _is_held(images, mapper, database)
    model = None if held else _common_model(images, database)
    # The tools that read its models take the photos as they are, with a global shutter.
    options = {
        "bundle.rolling_shutter": "never",
        "second_pass.overrule_intrinsics": False,
        **_source(contents, database, photos),
        **options,
        **NO_PANORAMAS,
    }
    with publishing(out) as staging:
        workspace = workspace_of(database)
        if not os.access(database.parent, os.W_OK):
            workspace = OutputFolder(staging.scratch / "run")
        if model is None:
            given = {"photos.intrinsics": _write_cameras(images, staging.scratch / "cameras.txt")}
            summary = run_pipeline(photos, workspace, options | given, progress=True)
        else:
            summary = _estimate(photos, workspace, options, model)

        kept = [
            each for k, each in enumerate(summary.models) if not k or each["photos"] >= mapper.least_photos
        ]
        folders = [out / str(k) for k in range(len(kept))][: mapper.most_models]
        for described, folder in zip(kept, folders, strict=False):
            scene = read_model(workspace.path / described["path"])
            if not (held or mapper.refine_principal_point):
                _centre(scene)
            stage_model(staging, folder.name, _encoded(scene, model))
    return summary, folders


def _source(contents: Contents, database: Path, photos: Path) -> dict[str, object]:
    """The options that go on with our own run, or else those that import the database."""
    recipe = contents.recipe
    if (
        recipe
        and recipe.matched
        and not recipe.calibrated  # only the import takes a camera as a start
        and contents.untouched.issuperset(TABLES)
        and listing_of(photos, database) == recipe.listing
    ):
        return recipe.options
    cameras = {image.camera_id for image in contents.images.values()}
    own = recipe.options if recipe else {}
    return {**own, "photos.database": database, "photos.single_camera": len(cameras) == 1}


def _estimate(photos: Path, workspace: OutputFolder, options: Mapping[str, object], model: str) -> Summary:
    for setting in SETTINGS[model]:
        summary = run_pipeline(photos, workspace, {**options, "calibration.model": setting}, progress=True)
        if all(can_hold(model, camera["model"]) for each in summary.models for camera in each["cameras"]):
            break
    return summary


def _is_held(images: Collection[StoredImage], mapper: MapperOptions, database: Path) -> bool:
    distorted = any(MODELS[image.model].extra_params_idxs() for image in images if image.model)
    if distorted and mapper.refine_focal_length != mapper.refine_extra_params:
        name = "extra_params" if mapper.refine_focal_length else "focal_length"
        raise InputError(
            f"--Mapper.ba_refine_{name} 0 is not supported alone: a camera is refined or held as a whole. "
            f"Give {_HOLDING}, or neither."
        )
    if not mapper.refine_focal_length and not all(image.prior for image in images):
        raise InputError(
            f"--Mapper.ba_refine_focal_length 0 would hold a focal length that {database} only guesses. "
            "Give --ImageReader.camera_params to feature_extractor."
        )
    return not mapper.refine_focal_length


def _common_model(images: Collection[StoredImage], database: Path) -> str:
    model, *others = sorted({image.model or "an unknown model" for image in images})
    if others or model not in SETTINGS:
        raise InputError(
            f"{database} has cameras of {' and '.join([model, *others])}. sfmpipe estimates one of "
            f"{', '.join(SETTINGS)} for all photos. To hold the cameras as they are, give {_HOLDING}."
        )
    return model


def _write_cameras(images: Collection[StoredImage], path: Path) -> Path:
    cameras = {image.camera_id: image.prior for image in images if image.prior}
    rows = ((k, each.model, each.width, each.height, *each.params) for k, each in cameras.items())
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return path


def _centre(scene: pycolmap.Reconstruction) -> None:
    """Put the principal points that the run moved back in the middle, and let the rest follow."""
    moved = False
    for camera in scene.cameras.values():
        middle = camera.width / 2, camera.height / 2
        moved |= (camera.principal_point_x, camera.principal_point_y) != middle
        camera.principal_point_x, camera.principal_point_y = middle
    if moved:
        adjust(scene, {"refine_principal_point": False})


def _encoded(scene: pycolmap.Reconstruction, lens: str | None) -> dict[str, bytes]:
    """With ids from 1 and without gaps: LLFF takes an image's id for its position."""
    model, colours, names = from_reconstruction(scene)
    cameras = tuple(widened(camera, lens or camera.model) for camera in model.views.cameras)
    model = replace(model, views=replace(model.views, cameras=cameras))
    return encode_model(model, names, colours)
