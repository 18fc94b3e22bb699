"""Replacing files and folders so that a kill at any moment leaves the old or the new, whole."""

import ctypes
import os
import sys
import uuid
from pathlib import Path

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def write_file(path: Path, content: bytes, scratch: Path, *, durable: bool = False) -> None:
    """Write in `scratch`, which is on the same disk, and rename. A `durable` file outlives a power cut."""
    aside = scratch / uuid.uuid4().hex
    try:
        with aside.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        aside.replace(path)
    except BaseException:
        aside.unlink(missing_ok=True)
        raise


def swap_in(new: Path, folder: Path) -> None:
    """Put the folder `new` in the place of `folder`. The old one is left in the parent of `new`.

    Where the system cannot exchange two names at once, there is an instant with neither in place.
    """
    if folder.exists():
        if _exchange(new, folder):
            return
        folder.rename(new.with_name(uuid.uuid4().hex))
    folder.parent.mkdir(parents=True, exist_ok=True)
    new.rename(folder)


def _exchange(first: Path, second: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0
