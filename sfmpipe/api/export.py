"""A whole export: the model as a consumer's cameras see it, written aside and then moved in."""

import tempfile
from pathlib import Path

from sfmpipe.api.source import Source
from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.exports.destination import Destination
from sfmpipe.io.exports.layouts import LAYOUTS
from sfmpipe.io.exports.names import plain_stems
from sfmpipe.io.exports.pictures import seen_through, write_picture
from sfmpipe.runner.progress import log, showing_progress
from sfmpipe.runner.settings import suggestion
from sfmpipe.runner.workers import started_workers

_LOSSLESS = (".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm")


def export(
    source: Source, dest: Path, layout_name: str, photos: Path | None = None, *, progress: bool = False
) -> dict[str, str]:
    """Write the model and its pictures to `dest`, and give each photo's name in `dest`/images."""
    if layout_name not in LAYOUTS:
        raise InputError(f"There is no format {layout_name}. {suggestion(str(layout_name), LAYOUTS)}")
    layout, originals = LAYOUTS[layout_name], source.files(photos)
    _refuse_photo_folder(dest, photos or source.origin.photo_folder)
    model, kept = seen_through(source.model, tuple(map(layout.camera, source.model.views.cameras)))
    suffixes = [".png" if file.suffix.lower() in _LOSSLESS else ".jpg" for file in originals]
    names = [stem + suffix for stem, suffix in zip(plain_stems(source.names), suffixes, strict=True)]
    renamed = dict(zip(source.names, names, strict=True))
    files = layout.files(model, names, source.colours[kept])
    written = [*(f"images/{name}" for name in names), *files]

    try:
        destination = Destination(dest, written)
        destination.refuse_to_overwrite(source.origin.model_folder)
        dest.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.TemporaryDirectory(dir=dest, prefix=".export-") as scratch,
            started_workers() as workers,
            showing_progress(progress) as shown,
        ):
            aside = Path(scratch)
            for name in written:
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (aside / name).write_bytes(content)
            tasks = [
                (file, source.model.views.camera(k), model.views.camera(k), aside / "images" / names[k])
                for k, file in enumerate(originals)
            ]
            list(shown.track(workers.map(write_picture, tasks, len(tasks)), len(tasks), "pictures"))
            description = {"layout": layout_name, "names": renamed}
            for warning in destination.move_in(aside, description, layout.derived):
                log.warning("Warning: %s", warning)
    except OSError as error:
        raise SfmpipeError(f"Cannot export to {dest}: {error.strerror or error}.") from None
    return renamed


def _refuse_photo_folder(dest: Path, photos: Path) -> None:
    if photos.resolve() in (dest.resolve(), (dest / "images").resolve()):
        raise InputError(
            f"{photos} holds the run's photos, and the next run would take the exported ones for more. "
            f"Choose another folder, such as {dest / 'export'}."
        )
