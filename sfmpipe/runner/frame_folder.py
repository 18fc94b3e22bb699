"""OUT/frames: the frames of videos that the published model refers to, under their names in it."""

import filecmp
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.atomic import write_file
from sfmpipe.io.publishing.staging import Staging
from sfmpipe.io.publishing.swap import is_below
from sfmpipe.runner.cache import make_way


@dataclass(frozen=True)
class FrameFolder:
    path: Path
    record: Path  # lists the frames that we wrote, since the folder may hold other people's too
    scratch: Path

    def written(self) -> set[str]:
        names = []
        with suppress(OSError, ValueError, TypeError):
            names += json.loads(self.record.read_bytes())
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            photos = json.loads((self.path.parent / "summary.json").read_bytes())["photos"]
            names += [name for name, photo in photos.items() if "source" in photo]
        return {Path(name).as_posix() for name in names if isinstance(name, str) and is_below(name)}

    @contextmanager
    def replacing(self, frames: Mapping[str, Path], staging: Staging) -> Iterator[None]:
        """Stage `frames`, and the removal of the stale ones, for the block to commit."""
        earlier = self.written()
        changed = [name for name, file in frames.items() if not _same(self.path / name, file)]
        for name in changed:
            if name not in earlier and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} was not written by sfmpipe, and a frame would replace it. "
                    "Move it, or choose another output folder."
                )
        self._note(earlier | frames.keys())
        for name in changed:
            shutil.copyfile(frames[name], staging.place(Path(self.path.name, name)))
        for name in earlier - frames.keys():
            staging.remove(Path(self.path.name, name))
        yield
        self._note(frames)

    def _note(self, names: Iterable[str]) -> None:
        make_way(self.record, for_folder=False)
        write_file(self.record, json.dumps(sorted(names)).encode(), self.scratch)


def _same(path: Path, file: Path) -> bool:
    return path.is_file() and filecmp.cmp(path, file, shallow=False)
