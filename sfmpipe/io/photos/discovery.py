"""Which files in a folder are photos and videos."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.photos.suffixes import CAMERA_SUFFIXES, PHOTO_SUFFIXES, VIDEO_SUFFIXES, why_unread
from sfmpipe.io.publishing.swap import is_below
from sfmpipe.scene.names import natural_order

MAX_PHOTOS = 10_000  # memory grows with them; see docs/limits.md
EXPORT_MANIFEST = "sfmpipe-export.json"  # lists the files of an export, whose pictures are copies

_DEPTH_MAPS = (".depth.png", ".depth.proj.png", ".depth.pgm")  # RGB-D captures keep them among the photos
_SYSTEM_FOLDERS = ("@eaDir", "__MACOSX", "$RECYCLE.BIN", "#recycle")  # thumbnails and deleted files


def is_video(name: str) -> bool:
    return name.lower().endswith(VIDEO_SUFFIXES)


def find_files(folder: Path, ignore: Iterable[Path]) -> list[str]:
    """The paths of the photos and videos below `folder`, with forward slashes and IMG_9 before IMG_10."""
    return survey_folder(folder, ignore)[0]


def survey_folder(folder: Path, ignore: Iterable[Path]) -> tuple[list[str], dict[str, str]]:
    """Those of `find_files`, and the other files that look like pictures, each with why it is not read."""
    names, unread = list[str](), {}
    for name in walk(folder, ignore):
        if name.lower().endswith(_DEPTH_MAPS):
            continue
        if name.lower().endswith(PHOTO_SUFFIXES + VIDEO_SUFFIXES):
            names.append(name)
            check_count(folder, len(names))
        elif reason := why_unread(folder / name):
            unread[name] = reason
    return sorted(names, key=natural_order), unread


def first_photo(folder: Path, ignore: Iterable[Path]) -> str | None:
    found = walk(folder, ignore)
    return next((name for name in found if name.lower().endswith(PHOTO_SUFFIXES + VIDEO_SUFFIXES)), None)


def walk(folder: Path, ignore: Iterable[Path]) -> Iterator[str]:
    """The files below `folder` that are neither hidden nor our own copies."""
    return _walk(folder, "", {path.resolve() for path in (folder, *ignore)})


def exported_files(folder: Path) -> set[str]:
    """What an export wrote to `folder`, by its manifest."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / EXPORT_MANIFEST).read_bytes())["files"]
        return {name for name in listed if is_below(name)}
    return set()


def check_count(source: Path, photos: int) -> None:
    if photos > MAX_PHOTOS:
        raise InputError(f"{source} holds more than {MAX_PHOTOS:,} photos, the most for one run. Split it.")


def _walk(
    folder: Path, prefix: str, visited: set[Path], copies: frozenset[Path] = frozenset()
) -> Iterator[str]:
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: (entry.is_symlink(), entry.name))
    except OSError as error:
        if prefix:  # a locked subfolder, such as lost+found, is not where the photos are
            return
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    names = [Path(entry.name.lower()) for entry in entries]
    if prefix and Path(EXPORT_MANIFEST) in names:  # with the copies that splatting's trainers make of it
        copies |= {*(folder / name for name in exported_files(folder)), *folder.glob("images_*_png")}
    live_clips = {f"{name.stem}.mov" for name in names if name.suffix in CAMERA_SUFFIXES}

    summarised = _summarised_photos(folder)
    if summarised is not None:  # an output folder, which may have been its own photo folder as well
        if prefix and summarised and not any((folder / name).exists() for name in summarised):
            return
        ours = [folder / "cache/sfmpipe", *(path for path in folder.glob("frames/**") if is_video(path.name))]
        visited.update(path.resolve() for path in ours)

    for entry in entries:
        if entry.name.startswith(".") or entry.name in _SYSTEM_FOLDERS or entry.name.lower() in live_clips:
            continue
        if Path(entry.path) in copies:
            continue
        if not Path(entry.path).is_dir():
            yield prefix + entry.name
        elif (real := Path(entry.path).resolve()) not in visited:
            visited.add(real)
            yield from _walk(Path(entry.path), f"{prefix}{entry.name}/", visited, copies)


def _summarised_photos(folder: Path) -> list[str] | None:
    """The photos of the last run that wrote to `folder`; None if no run did."""
    for file in ("summary.json", "failed/summary.json"):
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            summary = json.loads((folder / file).read_bytes())
            if "sfmpipe" in summary:
                return [photo.get("source", name) for name, photo in summary["photos"].items()]
    with suppress(OSError):
        if (folder / "cache/sfmpipe").is_dir():
            return []
    return None
