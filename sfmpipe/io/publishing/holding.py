"""Holding a folder or a file for one writer. The system lets go of the lock however the process ends."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe.io.publishing.staging import Staging

STAGING_AREA = ".sfmpipe-staging"


@contextmanager
def publishing(folder: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Staging]:
    """Hold `folder`, and commit what the block has staged if it ends well. `inputs` stay unharmed."""
    with explaining_faults(folder), holding(folder) as staging:
        staging.protect(inputs)
        yield staging
        staging.commit()


@contextmanager
def publishing_file(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """Where to write the file that then replaces `path`. Others may write beside it meanwhile."""
    real = path.resolve()
    area = f"{STAGING_AREA}-{hashlib.sha256(os.fsencode(real.name)).hexdigest()[:16]}"
    with explaining_faults(path), _holding(real.parent / area, path) as staging:
        staging.protect(inputs)
        yield staging.place(real.name)
        staging.commit()


@contextmanager
def holding(folder: Path) -> Iterator[Staging]:
    """Make `folder` if need be, and tidy up after a writer that was killed in it. Commits nothing."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is needed. Move it, or choose another folder.")
    with _holding(folder.resolve() / STAGING_AREA, folder) as staging:
        yield staging


@contextmanager
def locked(file: Path, guarded: Path) -> Iterator[None]:
    lock = FileLock(file, blocking=False)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {guarded}. Wait, or choose another place.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {guarded}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def explaining_faults(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        file = os.fsdecode(error.filename or "")
        cause = error.strerror or error
        cause = f"{file}: {cause}" if file and ".sfmpipe-" not in file else cause
        raise SfmpipeError(f"Cannot write to {target}: {cause}. What was there is unharmed.") from None


@contextmanager
def _holding(area: Path, guarded: Path) -> Iterator[Staging]:
    if area.is_symlink() or area.is_file():  # not of our making, and we empty the area
        raise InputError(f"{area} is in the way. Move it.")
    staging = Staging(area.parent, area)
    try:
        with locked(area / "lock", guarded):
            staging.tidy()
            try:
                staging.scratch.mkdir()
                yield staging
            finally:
                with suppress(OSError):  # what stays is tidied by the next holder
                    staging.tidy()
                    (area / "lock").unlink()  # refused on Windows, where filelock deletes it itself
    finally:
        with suppress(OSError):
            area.rmdir()
