"""Replacing many files as one, under a journal, so that no reader finds old and new ones together.

Each new file is first moved beside its place, and each old one is then renamed out of its own. Up to there
all can be undone. The journal then records the decision, and the new files take their places. After a kill,
`settle` reads the journal and goes back or on.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from sfmpipe.errors import SfmpipeError
from sfmpipe.io import atomic


def swap_in(root: Path, changes: Mapping[str, Path | None], journal: Path) -> None:
    """Put each file in the place of its name below `root`, in order; None removes what is there.

    A folder may be given only where `atomic.exchange` works. It is never absent, and nor is a lone file.
    """
    _record(journal, names=list(changes))
    try:
        for name, staged in changes.items():
            if staged:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(staged, _beside(root / name, "new"))  # a subfolder may be on another disk
        standing = {}
        for name in reversed(list(changes)):
            place = root / name
            if changes[name] and (len(changes) == 1 or place.is_dir()):
                standing[name] = _inode(place)
            elif os.path.lexists(place):
                place.rename(_beside(place, "old"))
        _record(journal, names=list(changes), decided=True, standing=standing)
    except BaseException as error:
        if not (settle(root, journal) and isinstance(error, OSError)):  # or else the decision did get through
            raise
    try:
        settle(root, journal)
    except OSError as error:
        raise SfmpipeError(
            f"The new results are written, but may not all be in their place in {root}: "
            f"{error.strerror or error}. The next command that writes there will finish that."
        ) from None


def settle(root: Path, journal: Path) -> bool:
    """Finish the swap that `journal` records as decided, or undo one that is not. True for the former."""
    try:
        record = json.loads(journal.read_bytes())
        names = [name for name in record["names"] if is_below(name)]
        kept, standing = "new" if record.get("decided") else "old", dict(record.get("standing", {}))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return False
    for name in names:
        place = root / name
        waiting = _beside(place, kept)
        if not os.path.lexists(waiting) or _inode(place) not in (None, standing.get(name)):
            continue  # it is in its place already, or the user has since put something there
        if not (waiting.is_dir() and place.is_dir() and atomic.exchange(waiting, place)):
            waiting.replace(place)
    for name in names:
        for age in ("old", "new"):
            delete(_beside(root / name, age))
    for folder in sorted({each for name in names for each in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):  # only if empty: a reader would take an empty images_2 for a full one
            if not holds_working_folder(root / folder):
                (root / folder).rmdir()
    journal.unlink()
    return kept == "new"


def is_below(name: str) -> bool:
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def holds_working_folder(folder: Path) -> bool:
    """Such a folder must stay, or every relative path of this process and of its shell would break."""
    try:
        return Path.cwd().is_relative_to(folder.resolve())
    except OSError:
        return False


def delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()


def _record(journal: Path, **record: object) -> None:
    atomic.write_file(journal, json.dumps(record).encode(), journal.parent, durable=True)


def _beside(place: Path, age: str) -> Path:
    return place.with_name(f".sfmpipe-{age}-{hashlib.sha256(os.fsencode(place.name)).hexdigest()[:16]}")


def _inode(path: Path) -> int | None:
    return path.lstat().st_ino if os.path.lexists(path) else None
