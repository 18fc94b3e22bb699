"""The output folder: one run at a time, results replaced whole, and other people's files left alone."""

import json
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sfmpipe.errors import InputError
from sfmpipe.io.atomic import swap_in, undo_broken_swaps, write_file
from sfmpipe.io.colmap import MODEL_FILES
from sfmpipe.io.edited_models import PARTS_OF_A_MODEL, RIG_FILES, checksum, set_aside_edits
from sfmpipe.runner.cache import make_way
from sfmpipe.runner.frame_folder import FrameFolder

REPORT = "report.html"

_REPORT_SIGNATURE = b'<meta name="generator" content="sfmpipe">'
_HEAD = 512  # bytes, within which the signature stands
_STATE = Path("cache/sfmpipe")  # a folder of our own even where `cache` is shared with another tool
_RESULTS = ("summary.json", "points.ply", *(f"sparse/0/{name}" for name in PARTS_OF_A_MODEL))


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.cache = path / _STATE
        self.failed = path / "failed"
        self.scratch = self.cache / "scratch"
        self.frames = FrameFolder(path / "frames", self.cache / "published_frames", self.scratch)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder for one run, unless that would replace another tool's results."""
        if not self._published_models():
            self._refuse_to_overwrite([self.path / name for name in _RESULTS])
        self._refuse_anothers_report()
        with self.locked():
            yield

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the cache and the scratch folder, which starts and ends empty."""
        for folder in (self.path, self.path / "cache", self.path / "sparse"):
            if folder.is_file():
                raise InputError(
                    f"{folder} is a file, where a folder is needed. Move it, or choose another output folder."
                )
        with self.excluding_others():
            try:
                undo_broken_swaps(self.path / "sparse")
                self.drop_scratch()
                make_way(self.scratch, for_folder=True)
                self.scratch.mkdir(exist_ok=True)
                yield
            finally:
                self.drop_scratch()

    @contextmanager
    def excluding_others(self) -> Iterator[None]:
        """Hold the lock. The system lets go of it however the process ends."""
        lock = FileLock(self.cache / "lock", blocking=False)
        try:
            make_way(self.cache, for_folder=True)
            self.cache.mkdir(parents=True, exist_ok=True)
            make_way(self.cache / "lock", for_folder=False)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.path}. Wait, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write to the output folder {self.path}: {error.strerror}.") from None
        try:
            yield
        finally:
            lock.release()

    def scratch_size(self) -> int:
        """The bytes that a killed run left in the scratch folder."""
        return sum(path.lstat().st_size for path in self.scratch.rglob("*") if path.is_file())

    def drop_scratch(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)

    def outdated_models(self, files: Mapping[str, bytes]) -> set[Path]:
        """The published models that publishing `files` would change or delete."""

        def stays(model: Path) -> bool:
            names = [(model / name).as_posix() for name in MODEL_FILES]
            same = all(name in files and _holds(self.path / name, files[name]) for name in names)
            return same and not any((self.path / model / name).exists() for name in RIG_FILES)

        return {model for model in self._published_models() if not stays(model)}

    def keep_edits(self, models: set[Path]) -> list[str]:
        """Before `models` are replaced, set aside what other tools saved in them. Gives the warnings."""
        checksums = self._published_checksums()
        return [
            warning
            for model in sorted(models)
            for warning in set_aside_edits(self.path, model, MODEL_FILES, checksums, self.scratch)
        ]

    def publish(
        self, files: Mapping[str, bytes], summary: bytes, frames: Mapping[str, Path] | None = None
    ) -> None:
        """Replace the earlier results. All is written aside first, so a full disk costs nothing."""
        earlier = self._published_models()
        models = {Path(name).parent for name in files if Path(name).name in MODEL_FILES}
        self._refuse_to_overwrite(
            [self.path / m / name for m in models - earlier for name in PARTS_OF_A_MODEL]
        )
        self._refuse_anothers_report()
        checksums = {checksum(content) for name, content in files.items() if Path(name).parent in models}
        known = self._published_checksums()
        self._record_models(models | earlier, known and known | checksums)
        changed = {Path(name) for name, content in files.items() if not _holds(self.path / name, content)}
        staged = Path(tempfile.mkdtemp(dir=self.scratch))
        swapped = sorted(models & {name.parent for name in changed})
        for model in swapped:
            if (self.path / model).is_dir():  # carry over what others keep beside the model
                _copy_without(self.path / model, staged / model, MODEL_FILES)
        loose = [*sorted(name for name in changed if name.parent not in models), Path("summary.json")]
        for name, content in {**files, "summary.json": summary}.items():
            if Path(name) in loose or Path(name).parent in swapped:
                write_file(staged / name, content, self.scratch, durable=True)

        with self.frames.replacing(frames or {}):
            for model in swapped:
                swap_in(staged / model, self.path / model)
            for path in loose:
                (self.path / path).parent.mkdir(parents=True, exist_ok=True)
                (staged / path).replace(self.path / path)
        for model in earlier - models:
            _remove(self.path / model, *MODEL_FILES)
        self._record_models(models, checksums)
        _remove(self.failed, "summary.json", *([REPORT] if is_report(self.failed / REPORT) else []))

    def offer_frames(self, frames: Mapping[str, Path]) -> None:
        """Publish the frames of a run that stopped early, unless those of a model are in place."""
        if not self._published_models():
            with self.frames.replacing(frames):
                pass

    def record_failure(self, summary: bytes, report: bytes) -> Path:
        """Write both beside the earlier results, and return the file for the user to read."""
        write_file(self.failed / "summary.json", summary, self.scratch)
        if (self.failed / REPORT).exists() and not is_report(self.failed / REPORT):
            return self.failed / "summary.json"
        write_file(self.failed / REPORT, report, self.scratch)
        return self.failed / REPORT

    def _published_models(self) -> set[Path]:
        """The model folders that we wrote. The summary alone would miss those of a run killed before it."""
        names = []
        with suppress(OSError, ValueError):
            names += (self.cache / "published").read_text().split()
        with suppress(OSError, ValueError, TypeError, KeyError):
            names += [
                model["path"] for model in json.loads((self.path / "summary.json").read_bytes())["models"]
            ]
        return {Path(name) for name in names if re.fullmatch(r"sparse/\d+", str(name))}

    def _published_checksums(self) -> set[str]:
        """Of the files in those folders. Empty where the record is lost, or older than checksums."""
        with suppress(OSError, ValueError):
            return set(re.findall(r"\b[0-9a-f]{64}\b", (self.cache / "published").read_text()))
        return set()

    def _record_models(self, models: set[Path], checksums: set[str]) -> None:
        names = "\n".join([*sorted(model.as_posix() for model in models), *sorted(checksums)])
        make_way(self.cache / "published", for_folder=False)
        write_file(self.cache / "published", names.encode(), self.scratch)

    def _refuse_anothers_report(self) -> None:
        if not is_report(self.path / REPORT):
            self._refuse_to_overwrite([self.path / REPORT])

    def _refuse_to_overwrite(self, paths: list[Path]) -> None:
        for path in paths:
            if path.exists():
                raise InputError(
                    f"{path} was not written by sfmpipe, and a run could replace it. "
                    "Move it, or choose another output folder."
                )


def is_report(path: Path) -> bool:
    """Whether sfmpipe wrote this file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _REPORT_SIGNATURE in file.read(_HEAD)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _copy_without(folder: Path, copy: Path, names: Collection[str]) -> None:
    """`names` are left out at the top alone. Their namesakes in a subfolder are another model."""
    shutil.copytree(folder, copy, symlinks=True, ignore=lambda at, _: names if Path(at) == folder else ())


def _remove(folder: Path, *names: str) -> None:
    """Delete these files, and the folder if that empties it."""
    with suppress(OSError):
        for name in names:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
