"""The chosen frames of a video, as upright JPEG photos."""

import hashlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from sfmpipe.arrays import Bytes
from sfmpipe.io.photos.clip import Clip, sharpest_of_each
from sfmpipe.io.photos.decoding import resized
from sfmpipe.io.photos.discovery import MAX_PHOTOS
from sfmpipe.io.photos.header import Header
from sfmpipe.io.photos.keyframes import TRACKED_SIZE, choose_keyframes
from sfmpipe.io.photos.masks import shown_by

if TYPE_CHECKING:
    from av import VideoFrame

_CONTAINERS = "mov,matroska,avi,mpegts"  # FFmpeg would also follow a playlist to other files and hosts
_PLAIN_LUMA = {
    "yuv420p",
    "yuvj420p",
    "yuv422p",
    "yuvj422p",
    "yuv444p",
    "nv12",
}  # its first plane is grey bytes
_JPEG_QUALITY = 95  # loses far less than the video's own coding has


@dataclass(frozen=True)
class Frame:
    number: int  # in the video, from 0
    time: float  # seconds after the first frame
    header: Header
    turns: int  # anticlockwise quarter turns that stood it upright


@dataclass(frozen=True)
class Video:
    frames: tuple[Frame, ...]
    damage: str | None = None  # why it could not be read to its end


def read_video(
    path: Path, save: Callable[[str, bytes], None], mask: Path | None = None, clip: Clip | None = None
) -> Video:
    """Choose frames, and `save` each one's hash and JPEG. Stops once there are too many for a run.

    What the `mask` hides has no say in the choice.
    """
    import av  # late, so that only those with a video wait for it

    frames: list[Frame] = []
    damage, turns, reduced_mask, part = None, 0, cache(shown_by), clip or Clip()

    def decoded() -> Iterator[tuple[int, float, "VideoFrame", float]]:
        nonlocal damage, turns
        try:
            options = {"format_whitelist": _CONTAINERS}
            with av.open(str(path.resolve()), options=options, metadata_errors="ignore") as container:
                if not container.streams.video:
                    damage = "it has no pictures"
                    return
                stream = container.streams.video[0]
                if stream.codec_context is None:  # PyAV 18.0 would crash on such a stream
                    damage = "its codec is unknown"
                    return
                stream.thread_type = "AUTO"
                aspect, rate = float(stream.sample_aspect_ratio or 1), float(stream.guessed_rate or 25)
                for number, frame in enumerate(container.decode(stream)):
                    time = number / rate if frame.time is None else frame.time
                    if number == 0:
                        start, turns = time, round(frame.rotation / 90) % 4
                    if part.holds(time - start):
                        yield number, time - start, frame, aspect
                    elif time - start > part.start:
                        return
        except av.FFmpegError as error:
            damage = str(error.strerror).lower()

    def with_greys() -> Iterator[tuple[tuple[int, float, "VideoFrame", float], Bytes]]:
        size = list[int]()
        for each in decoded():
            size = size or _tracked_size(each[2])
            yield each, _small_grey(each[2], size)

    def allowed(_: object, grey: Bytes) -> Bytes | None:
        return np.rot90(reduced_mask(mask, np.rot90(grey, turns).shape), -turns).copy() if mask else None

    if part.frames:  # a header's count or duration is often missing or wrong
        chosen = sharpest_of_each(with_greys(), sum(1 for _ in decoded()), part.frames)
    else:
        chosen = choose_keyframes(with_greys(), allowed)
    for number, time, frame, aspect in islice(chosen, MAX_PHOTOS + 1):
        turns = round(frame.rotation / 90) % 4
        image, file = _as_shown(frame, aspect, turns), io.BytesIO()
        image.save(file, "JPEG", quality=_JPEG_QUALITY)
        content = hashlib.sha256(file.getvalue()).hexdigest()
        save(content, file.getvalue())
        frames.append(Frame(number, round(time, 6), Header(content, *image.size), turns))
    return Video(tuple(frames), damage)


def _tracked_size(frame: "VideoFrame") -> list[int]:
    shrink = min(1, TRACKED_SIZE / max(frame.width, frame.height))
    return [max(round(side * shrink), 1) for side in (frame.width, frame.height)]


def _small_grey(frame: "VideoFrame", size: list[int]) -> Bytes:
    if frame.format.name in _PLAIN_LUMA:
        plane = frame.planes[0]
        grey = np.asarray(plane, np.uint8).reshape(-1, plane.line_size)[: frame.height, : frame.width]
    else:
        grey = np.asarray(frame.to_ndarray(format="gray"), np.uint8)
    return resized(grey[::2] if frame.interlaced_frame else grey, size)


def _as_shown(frame: "VideoFrame", aspect: float, turns: int) -> Image.Image:
    """The frame as a player shows it: with square pixels, deinterlaced, and turned."""
    pixels = _deinterlaced(frame).reformat(round(frame.width * aspect), frame.height, "rgb24").to_ndarray()
    return Image.fromarray(np.rot90(pixels, turns))


def _deinterlaced(frame: "VideoFrame") -> "VideoFrame":
    """The two fields of an interlaced frame were taken at different instants, so the upper one must do."""
    if not frame.interlaced_frame:
        return frame
    pixels = np.array(frame.to_ndarray(format="rgb24"), np.uint8)
    field = pixels[::2].astype(np.uint16)
    pixels[1::2] = ((field + np.concatenate([field[1:], field[-1:]]) + 1) // 2)[: len(pixels) // 2]
    return frame.from_ndarray(pixels, format="rgb24")
