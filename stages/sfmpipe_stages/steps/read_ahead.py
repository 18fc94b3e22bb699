"""Decoding photos on an idle core before they are needed, and keeping as many as fit."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from sfmpipe.scene.picture import Picture

_KEPT_BYTES = 256 << 20


@contextmanager
def reading_ahead(
    read: Callable[[int], Picture], photos: Iterable[int]
) -> Iterator[Callable[[int], Picture]]:
    """`read`, from memory where it can be. `photos` are read in the background until one is asked for."""
    kept, room, asked, lock = dict[int, Picture](), _KEPT_BYTES, threading.Event(), threading.Lock()

    def keeping(photo: int) -> Picture:
        nonlocal room
        if photo in kept:
            return kept[photo]
        picture = read(photo)
        with lock:
            if (room := room - picture.pixels.nbytes) > 0:
                kept[photo] = picture
        return picture

    def ahead() -> None:
        with suppress(Exception):  # whoever asks for that photo meets the error again
            for photo in photos:
                if asked.is_set() or room <= 0:
                    break
                keeping(photo)

    def on_demand(photo: int) -> Picture:
        asked.set()
        return keeping(photo)

    (thread := threading.Thread(target=ahead, name="sfmpipe-read-ahead", daemon=True)).start()
    try:
        yield on_demand
    finally:
        asked.set()
        thread.join()
