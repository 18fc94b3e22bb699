"""`point_triangulator` and `image_registrator`: a run with known poses, under the database's ids."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sfmpipe.api.standin.adjuster import adjust
from sfmpipe.api.standin.lenses import SETTINGS, can_hold, widened
from sfmpipe.api.standin.model_files import check_folder, stage_model
from sfmpipe.api.standin.resuming import filled_contents, listed_images, resumed
from sfmpipe.api.standin.workspace import Contents
from sfmpipe.arrays import Bytes, Ints
from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.io.colmap import encode_model, from_reconstruction, save_reconstruction
from sfmpipe.io.poses import PosedPhoto, read_poses
from sfmpipe.io.publishing.holding import publishing
from sfmpipe.runner.summary import Summary
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe_files.colmap import read_model


@dataclass(frozen=True)
class PosedRequest:
    register: bool = False  # whether images without a pose join the model
    refine_intrinsics: bool = False
    names: list[str] | None = None  # of the images to use


def build_on_poses(
    database: Path,
    photos: Path | None,
    source: Path,
    out: Path,
    request: PosedRequest,
    options: Mapping[str, object],
) -> Summary:
    """Write the poses of `source` to `out` as they are, with new points. The summary has that model alone."""
    contents = filled_contents(database, photos)
    photos = photos or _noted_folder(contents, database)
    check_folder(source)
    with publishing(out) as staging:
        poses = read_poses(source)
        if len(posed := poses.keys() & contents.images.keys()) < 2:
            raise InputError(
                f"{source} has poses for {len(posed)} of the images in {database}, and two are needed. "
                f"Compare their names: {next(iter(poses))} and {next(iter(contents.images))}."
            )
        listed = listed_images(contents, request.names, database) or contents.images.keys()
        names = {*posed, *listed} if request.register else posed & set(listed)
        some = None if names == contents.images.keys() else names
        with resumed(
            database, contents, photos, some, staging.scratch, needs_cameras=names > posed
        ) as finish:
            summary = finish({**options, "photos.poses": source})

        placed = [summary.photos[name]["model"] for name in posed if "model" in summary.photos.get(name, {})]
        if not placed:
            raise ReconstructionError(f"The matches in {database} give no point for the poses in {source}.")
        described = summary.models[int(np.bincount(placed).argmax())]
        found, colours, found_names = from_reconstruction(read_model(summary.folder / described["path"]))
        strays = set(summary.stages.get("poses", {}).get("stray_poses", ()))
        model, colours, all_names = _at_given_poses(found, colours, found_names, poses, strays, contents)
        model, ids = _under_database_ids(model, all_names, contents)
        files = encode_model(model, all_names, colours, ids)
        if request.refine_intrinsics:
            files = _with_refined_lenses(files, staging.scratch / "model")
        stage_model(staging, "", files)
    return replace(summary, models=[described | {"photos": len(all_names), "points": len(model.points)}])


def _noted_folder(contents: Contents, database: Path) -> Path:
    if not (contents.recipe and Path(contents.recipe.photos).is_dir()):
        raise InputError(
            f"{database} does not say where its photos are now, and they are needed. Give --image_path."
        )
    return Path(contents.recipe.photos)


def _at_given_poses(
    found: Model,
    colours: Bytes,
    found_names: list[str],
    poses: Mapping[str, PosedPhoto],
    strays: set[str],
    contents: Contents,
) -> tuple[Model, Bytes, list[str]]:
    """With every given pose, and a camera for each photo. A photo with a stray pose sees no point."""
    every = dict(poses)
    for photo, name in enumerate(found_names):
        given, camera = poses.get(name), found.views.camera(photo)
        if given is None:
            asked = contents.images[name].model if name in contents.images else None
            lent = any(camera == each.camera for each in poses.values())
            if asked in SETTINGS and not lent and can_hold(asked, camera.model):
                camera = widened(camera, asked)
            every[name] = PosedPhoto(found.views.rotations[photo], found.views.centres[photo], camera)
        else:  # the run has scaled the camera to a photo that was resized
            every[name] = replace(given, camera=camera)
    names = list(every)
    cameras = tuple(each.camera for each in every.values() if each.camera)
    if len(cameras) < len(names):
        raise InputError("--input_path must be a COLMAP model, which has a camera for each pose.")
    rotations, centres = (
        np.array([getattr(each, part) for each in every.values()]) for part in ("rotation", "centre")
    )
    views = Views(cameras, np.arange(len(names)), np.ones(len(names)), rotations, centres)

    index_of, tracks = {name: k for k, name in enumerate(names)}, found.tracks
    seen_in = np.array([index_of[name] for name in found_names])[tracks.photo]
    model = Model(
        views, Tracks.grouped(tracks.track, seen_in, tracks.feature, tracks.xy), found.points, found.origins
    )
    model = model.observing(~np.array([name in strays for name in names])[model.tracks.photo])
    return model, colours[model.origins], names


def _under_database_ids(
    model: Model, names: list[str], contents: Contents
) -> tuple[Model, tuple[Ints, Ints]]:
    """With equal cameras as one, and the ids of its photos and cameras, new where the database has none."""
    stored = [contents.images.get(name) for name in names]
    spare_image = max(image.image_id for image in contents.images.values())
    spare_camera = max(image.camera_id for image in contents.images.values())
    image_ids = [image.image_id if image else (spare_image := spare_image + 1) for image in stored]
    id_of: dict[Camera, int] = {}
    for camera, image in zip(model.views.cameras, stored, strict=True):
        if camera not in id_of:
            free = image and image.camera_id not in id_of.values()
            id_of[camera] = image.camera_id if image and free else (spare_camera := spare_camera + 1)
    index_of = {camera: index for index, camera in enumerate(id_of)}
    camera_of = np.array([index_of[camera] for camera in model.views.cameras])
    views = replace(model.views, cameras=tuple(id_of), camera_of=camera_of)
    return replace(model, views=views), (np.array(image_ids), np.array(list(id_of.values())))


def _with_refined_lenses(files: Mapping[str, bytes], draft: Path) -> dict[str, bytes]:
    draft.mkdir()
    for name, content in files.items():
        (draft / name).write_bytes(content)
    adjust(scene := read_model(draft), {"refine_rig_from_world": False})
    (refined := draft / "refined").mkdir()
    return {file.name: file.read_bytes() for file in save_reconstruction(scene, refined)}
