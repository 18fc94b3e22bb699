"""The pictures that several stages look at, of which a run decodes as few twice as it can."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import Image

from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.head_start import claim
from sfmpipe.scene.picture import Picture

_KEPT_BYTES = 192 << 20  # of the grey ones, and as much of those in colour


class Pictures:
    """Gives what `read_picture` does, and keeps the first that fit."""

    def __init__(self) -> None:
        self._kept = dict[tuple[Path, bool], tuple[int, Picture]]()
        self._room, self._lock, self._asked = [_KEPT_BYTES] * 2, threading.Lock(), threading.Event()

    def read(self, file: Path, max_size: int, *, colour: bool) -> Picture:
        self._asked.set()
        return self._read(file, max_size, colour)

    @contextmanager
    def reading_ahead(self, files: Iterable[Path], max_size: int) -> Iterator[None]:
        """Grey ones, in the background, until the first is asked for."""

        def ahead() -> None:
            with suppress(Exception):  # whoever asks for that photo meets the error again
                for file in files:
                    if self._asked.is_set() or self._room[False] <= 0:
                        break
                    self._read(file, max_size, colour=False)

        self._asked.clear()
        (thread := threading.Thread(target=ahead, name="sfmpipe-read-ahead", daemon=True)).start()
        try:
            yield
        finally:
            self._asked.set()
            thread.join()

    def _read(self, file: Path, max_size: int, colour: bool) -> Picture:
        if (kept := self._kept.get((file, colour))) and kept[0] == max_size:
            return kept[1]
        picture = None if colour else self._from_colour(file, max_size)
        picture = picture or claim(file, max_size, colour) or read_picture(file, max_size, colour=colour)
        with self._lock:
            if (file, colour) not in self._kept:
                self._room[colour] -= picture.pixels.nbytes
                if self._room[colour] > 0:
                    self._kept[file, colour] = max_size, picture
        return picture

    def _from_colour(self, file: Path, max_size: int) -> Picture | None:
        """Only for a PNG. A JPEG's own grey differs a little from its colours', and is quick to decode."""
        _, whole = self._kept.get((file, True), (0, None))
        if (
            not whole
            or (whole.scale != 1).any()
            or whole.visible is not None
            or max(whole.pixels.shape) > max_size
        ):
            return None
        with file.open("rb") as stream:
            is_png = stream.read(4) == b"\x89PNG"
        return (
            Picture(np.asarray(Image.fromarray(whole.pixels).convert("L")), whole.scale) if is_png else None
        )
