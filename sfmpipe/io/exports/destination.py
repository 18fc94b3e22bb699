"""The folder of an export. Its manifest says which files are ours, and only those are replaced."""

import json
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.edited_models import PARTS_OF_A_MODEL, checksum, parts_in, set_aside_edits
from sfmpipe.io.photos.discovery import EXPORT_MANIFEST


class Destination:
    def __init__(self, path: Path, files: Collection[str]) -> None:
        """`files` are those of the new export, by their path in the folder."""
        self.path, self._files = path, set(files)
        self._earlier, self._checksums = set[str](), set[str]()
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads((path / EXPORT_MANIFEST).read_bytes())
            listed = manifest["files"]
            self._earlier = {
                name for name in listed if (path / name).resolve().is_relative_to(path.resolve())
            }
            self._checksums = set(manifest["checksums"])

    def refuse_to_overwrite(self, source: Path) -> None:
        """`source` is the folder of the model that is exported."""
        earlier, new = _models_among(self._earlier), _models_among(self._files)
        parts = {(model / name).as_posix() for model in new for name in parts_in(self.path / model)}
        edits = {(model / name).as_posix() for model in earlier for name in PARTS_OF_A_MODEL}
        for name in sorted((self._files | parts) - self._earlier - edits):
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} is not from an earlier export, and is in the way. "
                    "Choose another folder."
                )
        if source.resolve() in {(self.path / model).resolve() for model in earlier}:
            raise InputError(
                f"{source} is the model to export, and would be replaced. Choose another folder."
            )

    @contextmanager
    def staging(self, contents: Mapping[str, bytes]) -> Iterator[Path]:
        """A folder on the same disk that holds `contents`, and has the subfolders for the other files."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.path, prefix=".export-") as aside:
            for folder in {Path(aside, name).parent for name in self._files}:
                folder.mkdir(parents=True, exist_ok=True)
            for name, content in contents.items():
                Path(aside, name).write_bytes(content)
            yield Path(aside)

    def move_in(self, aside: Path, description: Mapping[str, object], derived: Collection[str]) -> list[str]:
        """Replace the earlier export, and what was `derived` from it, by that in `aside`. Gives warnings."""
        for pattern in derived if self._earlier else ():
            for path in list(self.path.glob(pattern)):
                path.unlink()
        warnings = []
        for model in sorted(_models_among(self._earlier)):
            ours = [path.name for path in map(Path, self._earlier) if path.parent == model]
            warnings += set_aside_edits(self.path, model, ours, self._checksums, aside)

        def record(files: set[str], checksums: set[str]) -> None:
            manifest = {"format": 1, **description, "files": sorted(files), "checksums": sorted(checksums)}
            (aside / EXPORT_MANIFEST).write_text(json.dumps(manifest, indent=1))
            (aside / EXPORT_MANIFEST).replace(self.path / EXPORT_MANIFEST)

        checksums = {checksum((aside / name).read_bytes()) for name in self._files if _is_part(name)}
        record(
            self._earlier | self._files, self._checksums and self._checksums | checksums
        )  # in case of a kill
        for name in self._earlier - self._files:
            (self.path / name).unlink(missing_ok=True)
        for folder in {Path(name).parent for name in self._earlier}:
            with suppress(OSError):  # a reader would take an empty images_2 for a full one
                (self.path / folder).rmdir()
        for name in self._files:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (aside / name).replace(self.path / name)
        record(self._files, checksums)
        return warnings


def _is_part(file: str) -> bool:
    return Path(file).name in PARTS_OF_A_MODEL


def _models_among(files: set[str]) -> set[Path]:
    return {Path(file).parent for file in files if _is_part(file)}
