"""Splitting unstitched 360° pictures into the photos of their two lenses."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sfmpipe.io.photos.dual_fisheye import LENSES, halves, is_dual_fisheye
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.gpano import has_sphere_shape
from sfmpipe.io.photos.header import Header
from sfmpipe.runner.context import Context, FrameNote
from sfmpipe_stages.photos.reading import frame_file

_SECOND = ".right.jpg"  # tools that pair photos with a reference by file name must find only one lens


def as_rig(names: Sequence[str]) -> list[str]:
    """The lenses' photos under names that are equal for one instant."""
    return [name.removesuffix(_SECOND) for name in names]


def split_into_lenses(
    headers: Mapping[str, Header], file_of: Callable[[str], Path], context: Context
) -> dict[str, Header] | None:
    """If all usable photos are dual fisheyes: two for each, in `left/` and `right/`, saved as frames are."""
    usable = [name for name, header in headers.items() if not header.fault]
    if not usable or not all(has_sphere_shape(headers[name].width, headers[name].height) for name in usable):
        return None
    try:
        if not all(is_dual_fisheye(file_of(name)) for name in (usable[0], usable[-1])):
            return None
        tasks = [(file_of(name), headers[name].width) for name in usable]
        found = {name: header for name, header in headers.items() if header.fault}
        for name, pictures in zip(usable, context.map(halves, tasks, len(tasks), "lenses"), strict=True):
            whole, frame = headers[name], context.notes.frames.pop(name, FrameNote(name, 0.0, ""))
            for lens, jpeg in zip(LENSES, pictures, strict=True):
                exif = replace(whole.exif, device=f"{whole.exif.device} {lens}", focal=None)
                half = Header(hashlib.sha256(jpeg).hexdigest(), whole.width // 2, whole.height, exif)
                own, file = f"{lens}/{name}{_SECOND * (lens != LENSES[0])}", frame_file(half, context)
                found[own] = half
                context.cache.write(file, jpeg)
                context.add_frame(own, frame.source, frame.time, file)
    except UnreadablePhotoError:
        return None
    context.warn(
        "The photos are the unstitched pictures of a 360° camera. Each was split into its two lenses, which "
        "are solved as a rig. The model's photos are in the folder frames."
    )
    return dict(sorted(found.items(), key=lambda each: each[0].partition("/")[0]))
