"""Decoding photos on an idle core, while the command still imports the pipeline that will ask for them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.discovery import walk
from sfmpipe.scene.picture import DETECTION_SIZE, MEASURING_SIZE, Picture

_PLAIN = (".jpg", ".jpeg", ".png")  # other formats would import their libraries
_MOST_BYTES = 192 << 20
_LARGEST_FILE = 20 << 20  # bytes; an error in the call waits for the photo in hand

_asked = threading.Event()
_ready: dict[tuple[object, ...], Picture] = {}


@contextmanager
def decoding_ahead(folder: Path, out: Path) -> Iterator[None]:
    """As the default options will want them, until the first is claimed."""
    _asked.clear()
    (thread := threading.Thread(target=_decode, args=(folder, out), name="sfmpipe-head-start")).start()
    try:
        yield
    finally:
        _asked.set()
        thread.join()
        _ready.clear()


def claim(file: Path, max_size: int, colour: bool) -> Picture | None:
    """What `read_picture` would give, if it is ready and the file has not changed since."""
    _asked.set()
    return _ready.pop(_key(file, max_size, colour), None) if _ready else None


def _decode(folder: Path, out: Path) -> None:
    with suppress(Exception):  # the run meets the error again, and explains it
        room = _MOST_BYTES
        for file, max_size, colour in _wanted(folder, out):
            if room < 0 or _asked.is_set():
                break
            key = _key(file, max_size, colour)
            _ready[key] = picture = read_picture(file, max_size, colour=colour)
            room -= picture.pixels.nbytes


def _wanted(folder: Path, out: Path) -> Iterator[tuple[Path, int, bool]]:
    jpegs = []
    for file in map(folder.joinpath, takewhile(lambda _: not _asked.is_set(), walk(folder, [out]))):
        if file.suffix.lower() in _PLAIN and file.is_file() and file.stat().st_size < _LARGEST_FILE:
            yield file, DETECTION_SIZE, True
            jpegs += [file] * (file.suffix.lower() != ".png")  # a PNG's grey is made from its colours
    yield from ((file, MEASURING_SIZE, False) for file in jpegs)


def _key(file: Path, max_size: int, colour: bool) -> tuple[object, ...]:
    status = file.stat()
    return status.st_dev, status.st_ino, status.st_ctime_ns, status.st_size, max_size, colour
