"""A whole export. All is written aside first, and only an earlier export's files are replaced."""

import json
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sfmpipe.api.source import open_source
from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.exports.layouts import LAYOUTS
from sfmpipe.io.exports.names import plain_stems
from sfmpipe.io.exports.pictures import seen_through, write_picture
from sfmpipe.io.photos.discovery import EXPORT_MANIFEST
from sfmpipe.runner.progress import showing_progress
from sfmpipe.runner.workers import started_workers

_LOSSLESS = (".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm")


def export(
    out: Path, dest: Path, layout_name: str, index: int = 0, photos: Path | None = None
) -> dict[str, str]:
    """Write model `index` of the run in `out` to `dest`, and give each photo's name in `dest`/images."""
    layout, source = LAYOUTS[layout_name], open_source(out, index)
    originals = source.files(photos)
    if (folder := photos or source.photo_folder).resolve() in (dest.resolve(), (dest / "images").resolve()):
        raise InputError(
            f"{folder} holds the run's photos, and the next run would take the exported ones for more. "
            f"Choose another folder, such as {dest / 'export'}."
        )
    model, kept = seen_through(source.model, tuple(map(layout.camera, source.model.views.cameras)))
    suffixes = [".png" if file.suffix.lower() in _LOSSLESS else ".jpg" for file in originals]
    names = [stem + suffix for stem, suffix in zip(plain_stems(source.names), suffixes, strict=True)]
    files, renamed = (
        layout.files(model, names, source.colours[kept]),
        dict(zip(source.names, names, strict=True)),
    )
    written, earlier = [*(f"images/{name}" for name in names), *files], _earlier_files(dest)
    for name in written:
        if name not in earlier and (dest / name).exists():
            raise InputError(
                f"{dest / name} is not from an earlier export, and would be replaced. Choose another folder."
            )

    try:
        dest.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=dest, prefix=".export-") as name, started_workers() as workers:
            aside = Path(name)
            for each in written:
                (aside / each).parent.mkdir(parents=True, exist_ok=True)
            for each, content in files.items():
                (aside / each).write_bytes(content)
            tasks = [
                (file, source.model.views.camera(k), model.views.camera(k), aside / "images" / names[k])
                for k, file in enumerate(originals)
            ]
            with showing_progress(True) as progress:
                list(progress.track(workers.map(write_picture, tasks, len(tasks)), len(tasks), "pictures"))

            _record(aside, dest, layout_name, renamed, {*earlier, *written})
            for each in {*earlier, *(layout.derived if earlier else ())} - set(written):
                (dest / each).unlink(missing_ok=True)
            for each in written:
                (dest / each).parent.mkdir(parents=True, exist_ok=True)
                (aside / each).replace(dest / each)
            _record(aside, dest, layout_name, renamed, written)
    except OSError as error:
        raise SfmpipeError(f"Cannot export to {dest}: {error.strerror or error}.") from None
    return renamed


def _earlier_files(dest: Path) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((dest / EXPORT_MANIFEST).read_bytes())["files"]
        return {name for name in listed if (dest / name).resolve().is_relative_to(dest.resolve())}
    return set()


def _record(
    aside: Path, dest: Path, layout_name: str, renamed: dict[str, str], files: Collection[str]
) -> None:
    manifest = {"format": 1, "layout": layout_name, "names": renamed, "files": sorted(files)}
    (aside / EXPORT_MANIFEST).write_text(json.dumps(manifest, indent=1))
    (aside / EXPORT_MANIFEST).replace(dest / EXPORT_MANIFEST)
