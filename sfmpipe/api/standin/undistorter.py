"""`image_undistorter`: pinhole pictures in images/, and their model in sparse/."""

from pathlib import Path, PurePath

from sfmpipe.api.source import Origin, Source, origin_of_folder
from sfmpipe.api.standin.model_files import open_model, stage_model
from sfmpipe.errors import InputError
from sfmpipe.io.colmap import encode_model
from sfmpipe.io.exports.pictures import Original, seen_through, survey, write_pictures
from sfmpipe.io.photos.levels import alike
from sfmpipe.io.photos.undistortion import as_pinhole, without_rims
from sfmpipe.io.publishing.holding import publishing
from sfmpipe.runner.progress import showing_progress
from sfmpipe.runner.workers import started_workers

_KEPT_SUFFIXES = (".jpg", ".jpeg", ".png")  # a picture of any other format gains .png


def undistort(folder: Path, photos: Path, out: Path, max_size: int | None, workers: int | None) -> int:
    """Gives the number of pictures. Their principal point is central, as Gaussian splatting assumes."""
    scene, pictures = open_model(folder), out / "images"
    stated = origin_of_folder(folder, 0).rolling_shutter
    source = Source(Origin(out, 0, folder, photos, rolling_shutter=stated), scene)
    for given, written in ((photos, pictures), (folder, out / "sparse")):
        if given.resolve() == written.resolve():
            raise InputError(f"{given} would be overwritten. Choose another --output_path.")
    for name in source.names:
        if PurePath(name).anchor or ".." in PurePath(name).parts:
            raise InputError(f"The image {name} of {folder} would be written outside {pictures}.")
        if not (photos / name).is_file():
            raise InputError(f"{photos / name} is missing. Give the --image_path of the model's photos.")
    before = source.model.views
    if before.panoramic.any():
        raise InputError(f"{folder} holds panoramas. `sfmpipe export` cuts those into pinhole pictures.")
    limit = [max_size] if max_size else []
    model, kept = seen_through(
        source.model, tuple(as_pinhole(each, *limit) for each in without_rims(before, source.shutters))
    )
    names = [name if name.lower().endswith(_KEPT_SUFFIXES) else f"{name}.png" for name in source.names]

    with (
        publishing(out, source.inputs()) as staging,
        started_workers(workers) as pool,
        showing_progress(True) as shown,
    ):
        drafts = [staging.place(Path(pictures.name, name)) for name in names]
        stage_model(staging, "sparse", encode_model(model, names, source.colours[kept]))
        files = [photos / name for name in source.names]
        levels = alike([own for own, _ in pool.map(survey, zip(files), len(files))])
        originals = [
            Original(file, before.camera(k), None, levels[k], shutter=source.shutters[k])
            for k, file in enumerate(files)
        ]
        tasks = [(each, model.views.camera(k), {1: (drafts[k], None)}) for k, each in enumerate(originals)]
        list(shown.track(pool.map(write_pictures, tasks, len(tasks)), len(tasks), "pictures"))
    return len(names)
