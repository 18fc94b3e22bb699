"""The grey pictures on which observations are measured, of which a run decodes as few twice as it can."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import Image

from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.scene.picture import Picture

_KEPT_BYTES = 256 << 20


class Greys:
    """Keeps the first that fit."""

    def __init__(self) -> None:
        self._kept, self._room, self._lock = dict[Path, Picture](), _KEPT_BYTES, threading.Lock()
        self._asked = threading.Event()

    def offer(self, file: Path, colour: Picture) -> None:
        """Take a photo that was decoded for another purpose, if that gives what `read` would.

        A JPEG's own grey differs a little from that of its colours, and is quick to decode.
        """
        if file.suffix.lower() == ".png" and (colour.scale == 1).all() and colour.visible is None:
            with file.open("rb") as stream:
                is_png = stream.read(4) == b"\x89PNG"
            if is_png and self._room > 0:
                self._keep(
                    file, Picture(np.asarray(Image.fromarray(colour.pixels).convert("L")), colour.scale)
                )

    def read(self, file: Path, max_size: int) -> Picture:
        self._asked.set()
        return self._read(file, max_size)

    @contextmanager
    def reading_ahead(self, files: Iterable[Path], max_size: int) -> Iterator[None]:
        """In the background, until the first is asked for."""

        def ahead() -> None:
            with suppress(Exception):  # whoever asks for that photo meets the error again
                for file in files:
                    if self._asked.is_set() or self._room <= 0:
                        break
                    self._read(file, max_size)

        self._asked.clear()
        (thread := threading.Thread(target=ahead, name="sfmpipe-read-ahead", daemon=True)).start()
        try:
            yield
        finally:
            self._asked.set()
            thread.join()

    def _read(self, file: Path, max_size: int) -> Picture:
        if (kept := self._kept.get(file)) and max(kept.pixels.shape) <= max_size:
            return kept
        self._keep(file, picture := read_picture(file, max_size, colour=False))
        return picture

    def _keep(self, file: Path, picture: Picture) -> None:
        with self._lock:
            if file not in self._kept:
                self._room -= picture.pixels.nbytes
                if self._room > 0:
                    self._kept[file] = picture
