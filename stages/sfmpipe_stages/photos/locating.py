"""Positions that come in files of their own: a video's subtitles, and geo.txt."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sfmpipe import Context, InputError
from sfmpipe.io.geo.geo_txt import read_positions
from sfmpipe.io.geo.subtitles import read_track
from sfmpipe.io.photos.exif import Exif
from sfmpipe.io.photos.header import Header
from sfmpipe_files.text import DataError


def with_positions(
    headers: Mapping[str, Header], files: Mapping[str, Path], geo: Path | None, context: Context
) -> dict[str, Header]:
    """`files` has each video's path. `geo` is looked for among the photos unless it is given."""
    tags = {name: header.exif for name, header in headers.items() if not header.fault}
    for video in sorted({frame.source for frame in context.notes.frames.values()}):
        if subtitles := _first_file(*map(files[video].with_suffix, (".SRT", ".srt"))):
            tags |= _along_track(subtitles, video, tags, context)
    if tags and (path := geo or _beside_photos(context.photo_folder)):
        try:
            tags |= read_positions(path, tags, context.warn)
        except (InputError, DataError) as error:
            if geo:
                raise
            context.warn(f"{error} The run went on without that file.")
    return {name: replace(header, exif=tags.get(name, header.exif)) for name, header in headers.items()}


def _beside_photos(folder: Path) -> Path | None:
    """OpenDroneMap's projects keep it next to their folder `images`."""
    return _first_file(folder / "geo.txt", *[folder.parent / "geo.txt"] * (folder.name == "images"))


def _first_file(*paths: Path) -> Path | None:
    return next(filter(Path.is_file, paths), None)


def _along_track(subtitles: Path, video: str, tags: Mapping[str, Exif], context: Context) -> dict[str, Exif]:
    frames = context.notes.frames.items()
    times = {name: frame.time for name, frame in frames if frame.source == video and name in tags}
    try:
        fixes = read_track(subtitles, list(times.values())).tolist()
    except DataError as error:
        context.warn(f"{error} {video} is used without GPS.")
        return {}
    located = {
        name: replace(tags[name], gps=(latitude, longitude, _known(height)), barometer=_known(barometer))
        for name, (latitude, longitude, height, barometer) in zip(times, fixes, strict=True)
        if not math.isnan(latitude)
    }
    if not located:
        context.warn(f"{subtitles} gives no GPS fix for any frame of {video}.")
    return located


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
