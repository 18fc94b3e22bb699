"""The steps that a kill cannot leave half done: replacing one file, and exchanging two folders."""

import ctypes
import errno
import os
import sys
import uuid
from collections.abc import Iterable
from pathlib import Path

_AT_FDCWD = -100
_EXCHANGE = 2  # Linux's RENAME_EXCHANGE, and macOS's RENAME_SWAP


def write_file(path: Path, content: bytes, scratch: Path, *, durable: bool = False) -> None:
    """Write in `scratch`, which is on the same disk, and rename. A `durable` file outlives a power cut."""
    aside = scratch / uuid.uuid4().hex
    try:
        aside.write_bytes(content)
        if durable:
            flush(aside)
        try:
            aside.replace(path)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            aside.replace(path)
    except BaseException as error:
        aside.unlink(missing_ok=True)
        if isinstance(error, OSError):  # a failed write names no file
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


def flush(path: Path) -> None:
    """Wait until the file is on the disk. A network disk may only now report that it is full."""
    with path.open("rb+" if sys.platform == "win32" else "rb") as file:
        os.fsync(file.fileno())


def cut_short(files: Iterable[Path]) -> OSError:
    """Why a library that reports no errors left one of these unfinished. Finding out spoils them."""
    for path in files:
        try:
            with path.open("ab") as file:
                file.write(b"\0")
        except OSError as error:
            return error
    return OSError(errno.EIO, "A file was not written whole")


def exchange(first: Path, second: Path) -> bool:
    """Give each the other's name. False where the system or the disk cannot do it."""
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renamex_np"):
        return libc.renamex_np(one, other, _EXCHANGE) == 0
    return hasattr(libc, "renameat2") and libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
