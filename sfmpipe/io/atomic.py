"""Replacing files and folders so that a kill at any moment leaves the old or the new, whole."""

import ctypes
import os
import shutil
import sys
import uuid
from pathlib import Path

_AT_FDCWD = -100
_EXCHANGE = 2  # Linux's RENAME_EXCHANGE, and macOS's RENAME_SWAP
_RETIRED = ".sfmpipe-old"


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
    """Put the folder `new` in the place of `folder`. The old one, if any, takes the place of `new`.

    Where the system cannot exchange two names at once, as on Windows, there is an instant with neither in
    place. The old one then waits beside its place, from where `undo_broken_swaps` brings it back.
    """
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        new.rename(folder)
    elif not _exchange(new, folder):
        retired = folder.rename(folder.with_name(f".{folder.name}{_RETIRED}"))
        try:
            new.rename(folder)
        except BaseException:
            retired.rename(folder)
            raise
        retired.rename(new)


def undo_broken_swaps(parent: Path) -> None:
    """Tidy up after a process that was killed in `swap_in` of a folder in `parent`."""
    for retired in parent.glob(f".*{_RETIRED}"):
        folder = parent / retired.name[1:].removesuffix(_RETIRED)
        if folder.exists():
            shutil.rmtree(retired, ignore_errors=True)
        else:
            retired.rename(folder)


def _exchange(first: Path, second: Path) -> bool:
    """False where the system or the disk cannot do it."""
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renamex_np"):
        return libc.renamex_np(one, other, _EXCHANGE) == 0
    return hasattr(libc, "renameat2") and libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
