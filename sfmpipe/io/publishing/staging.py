"""The changes that a command means to make to a folder, gathered out of sight until `commit`."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io import atomic
from sfmpipe.io.publishing.swap import delete, holds_working_folder, is_below, settle, swap_in

_MOST_LINKS = 40  # in a row, as in Linux

Name = str | Path  # of a file, below the folder


class Staging:
    """Get one from `sfmpipe.io.publishing.holding`, which holds its lock."""

    def __init__(self, root: Path, area: Path) -> None:
        self.root, self._area = root, area
        self._journal, self._files, self.scratch = area / "journal", area / "files", area / "scratch"
        self._changes: dict[str, Path | None] = {}
        self._inputs: dict[tuple[int, ...], Path] = {}
        self._whole: set[Path] = set()

    def protect(self, inputs: Iterable[Path | None]) -> None:
        """Refuse from now on any change to these files, by whatever path or link it would come."""
        for path in filter(None, inputs):
            self._inputs |= {_entry(each): path for each in _links_from(path)}

    def place(self, name: Name) -> Path:
        """Where to write the file that will be `name`. Files arrive in the order of these calls."""
        staged = self._files / self._change(name)
        staged.parent.mkdir(parents=True, exist_ok=True)
        self._changes[Path(name).as_posix()] = staged
        return staged

    def write(self, files: Mapping[str, bytes], folder: Name = "") -> None:
        for name, content in files.items():
            self.place(Path(folder, name)).write_bytes(content)

    def remove(self, name: Name) -> None:
        if os.path.lexists(self.root / name) and not (self.root / name).is_dir():
            self._changes[self._change(name)] = None

    def removes(self, name: Name) -> bool:
        return self._changes.get(Path(name).as_posix(), True) is None

    def keep_whole(self, folder: Name) -> None:
        """Replace this subfolder's files in one step where the system can, so that none is ever absent."""
        self._whole.add(Path(folder))

    def commit(self) -> None:
        """Make all the changes, or none."""
        changes = self._changes
        for name, staged in changes.items():
            self._refuse_to_harm(name)  # again, since hours may have passed
            if staged:
                atomic.flush(staged)
        for folder in filter(self._can_exchange, self._whole):
            changes = self._as_one(folder, changes)
        if changes:
            swap_in(self.root, changes, self._journal)
        self._changes, self._whole = {}, set()
        shutil.rmtree(self._files, ignore_errors=True)

    def tidy(self) -> None:
        """Settle a swap that was cut short, and drop all that was not committed."""
        settle(self.root, self._journal)
        for path in self._area.iterdir():
            if path.name != "lock":
                delete(path)

    def _change(self, name: Name) -> str:
        if not is_below(key := Path(name).as_posix()):
            raise InputError(f"{name} would be written outside {self.root}.")
        self._refuse_to_harm(key)
        self._changes.pop(key, None)
        return key

    def _refuse_to_harm(self, name: str) -> None:
        place = self.root / name
        if place.is_dir():
            raise InputError(f"{place} is a folder, where a file is to be written. Move it.")
        if os.path.lexists(place) and (source := self._inputs.get(_entry(place))):
            known_as = "" if source.absolute() == place else f", as {source},"
            raise InputError(
                f"{place} is read by this command{known_as} and would be overwritten or removed. "
                "Choose another place to write to."
            )

    def _can_exchange(self, folder: Path) -> bool:
        place = self.root / folder
        if not place.is_dir() or place.is_symlink() or holds_working_folder(place):
            return False
        trial = [Path(tempfile.mkdtemp(dir=self.scratch)) for _ in range(2)]
        same_disk = place.stat().st_dev == self.scratch.stat().st_dev and not os.path.ismount(place)
        return same_disk and atomic.exchange(*trial)

    def _as_one(self, folder: Path, changes: dict[str, Path | None]) -> dict[str, Path | None]:
        """`changes`, with those inside `folder` made in a copy of it, which then replaces it."""
        inside = {name for name in changes if Path(name).is_relative_to(folder)}
        if not any(changes[name] for name in inside):
            return changes

        def replaced(at: str, names: list[str]) -> list[str]:
            return [name for name in names if Path(at, name).relative_to(self.root).as_posix() in inside]

        copy = self._files / folder
        shutil.copytree(self.root / folder, copy, symlinks=True, ignore=replaced, dirs_exist_ok=True)
        merged = ((folder.as_posix(), copy) if name in inside else (name, changes[name]) for name in changes)
        return dict(merged)


def _links_from(path: Path) -> Iterator[Path]:
    """The path, and whatever it leads to, link by link."""
    for _ in range(_MOST_LINKS):
        if os.path.lexists(path):
            yield path
        if not path.is_symlink():
            return
        path = path.parent / path.readlink()


def _entry(path: Path) -> tuple[int, ...]:
    """Tells a folder's entry however it is spelt. A hard link in another folder is another entry."""
    folder = path.parent.stat()
    return folder.st_dev, folder.st_ino, path.lstat().st_ino
