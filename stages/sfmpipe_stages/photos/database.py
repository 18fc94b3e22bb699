"""Pairing the photos of a run with the images of a COLMAP database."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.database import Database, database_files, open_database
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.importing import Entry, Imported, stated_camera, turns_between
from sfmpipe.runner.context import Context
from sfmpipe.scene.lenses import PERSPECTIVE
from sfmpipe.scene.names import match_names
from sfmpipe_stages.photos.reading import hash_files


@contextmanager
def opened(imported: Imported, context: Context) -> Iterator[Database]:
    """The database, as it was when the run began: all that is cached rests on that."""
    path = Path(imported.path)
    try:
        with open_database(path, context.cache.scratch) as database:
            yield database
    finally:
        if hash_files(database_files(path), context) != imported.content:
            raise SfmpipeError(f"{path} changed during the run. Let its writer finish, and run again.")


def with_database(
    headers: Mapping[str, Header], path: Path, context: Context, *, calibrated: bool
) -> tuple[dict[str, Header], Imported]:
    """The headers, with a fault for each photo that the database cannot serve, and the others' entries."""
    imported = Imported(str(path.absolute()), hash_files(database_files(path), context), {})
    with opened(imported, context) as database:
        images = database.images()
    known_as = match_names(headers, images)
    if not known_as:
        held = f"images such as {next(iter(images))}" if images else "no images"
        raise InputError(
            f"{path} has none of the photos in {context.photo_folder}, such as {next(iter(headers))}: "
            f"it holds {held}. Give the folder from which the database was made."
        )
    unpaired = images.keys() - known_as.values()  # a list may have left out a photo that is there
    if absent := sorted(name for name in unpaired if not (context.photo_folder / name).is_file()):
        context.warn(
            f"{context.photo_folder} lacks {len(absent)} of the images in {path.name}, such as {absent[0]}. "
            "Their matches are not used."
        )
    other_lenses = {image.prior.model for image in images.values() if image.prior} - set(PERSPECTIVE)
    if other_lenses and not calibrated:
        context.warn(
            f"Only the focal length is taken from the {min(other_lenses)} cameras in {path.name}. "
            "To use the whole calibration, give it to --intrinsics as a cameras.txt. "
            "To estimate a fisheye lens, set calibration.model=fisheye."
        )

    uses = Counter(image.camera_id for image in images.values())
    checked, entries = dict(headers), {}
    for name, header in headers.items():
        if header.fault:
            continue
        if name not in known_as:
            checked[name] = replace(header, fault=f"it is not in the database {path.name}.")
            continue
        image = images[known_as[name]]
        turns = turns_between(image.size, header)
        if turns is None:
            sizes = "it is {}×{}, but {}×{}".format(header.width, header.height, *image.size)
            checked[name] = replace(header, fault=f"{sizes} in the database, which no resizing explains.")
            continue
        shared = image.camera_id if uses[image.camera_id] > 1 else None
        entries[name] = Entry(image.image_id, image.size, turns, shared, stated_camera(image, turns, header))
    return checked, replace(imported, entries=entries)
