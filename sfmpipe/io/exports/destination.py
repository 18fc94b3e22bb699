"""The folder of an export. Its manifest says which files are ours, and only those are replaced."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.photos.discovery import EXPORT_MANIFEST, exported_files
from sfmpipe.io.publishing.edited_models import PARTS_OF_A_MODEL, checksum, parts_in, set_aside_edits
from sfmpipe.io.publishing.staging import Staging


class Destination:
    def __init__(self, staging: Staging, source: Path) -> None:
        """`source` is the folder of the model that is exported."""
        self._staging, self._path = staging, staging.root
        self._earlier, self._checksums = exported_files(self._path), set[str]()
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._checksums = set(json.loads((self._path / EXPORT_MANIFEST).read_bytes())["checksums"])
        self._models = {Path(name).parent for name in self._earlier if _is_part(name)}
        if source.resolve() in {(self._path / model).resolve() for model in self._models}:
            raise InputError(
                f"{source} is the model to export, and would be replaced. Choose another folder."
            )
        self._manifest = staging.place(EXPORT_MANIFEST)  # first, so that no picture passes for a photo
        self._files: dict[str, Path] = {}

    def place(self, name: str) -> Path:
        """Where to write this file of the new export."""
        folder, in_the_way = Path(name).parent, [name]
        if _is_part(name):  # any part of another model would mix with ours, but an edit of ours is set aside
            parts = () if folder in self._models else parts_in(self._path / folder)
            in_the_way = [(folder / part).as_posix() for part in parts]
        for each in in_the_way:
            if each not in self._earlier and (self._path / each).exists():
                raise InputError(
                    f"{self._path / each} is not from an earlier export, and is in the way. "
                    "Choose another folder."
                )
        self._files[name] = self._staging.place(name)
        return self._files[name]

    def write(self, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            self.place(name).write_bytes(content)

    def supersede(self, description: Mapping[str, object], derived: Collection[str] = ()) -> list[str]:
        """Stage the manifest, and the end of the earlier export and what was `derived` from it.

        Gives the warnings.
        """
        for pattern in derived if self._earlier else ():
            for path in self._path.glob(pattern):
                self._staging.remove(path.relative_to(self._path))
        warnings = []
        for model in sorted(self._models):
            ours = [path.name for path in map(Path, (*self._earlier, *self._files)) if path.parent == model]
            warnings += set_aside_edits(self._staging, model, ours, self._checksums)
        for name in self._earlier - self._files.keys():
            self._staging.remove(name)
        checksums = {checksum(path.read_bytes()) for name, path in self._files.items() if _is_part(name)}
        manifest = {"format": 1, **description, "files": sorted(self._files), "checksums": sorted(checksums)}
        self._manifest.write_text(json.dumps(manifest, indent=1))
        return warnings


def _is_part(file: str) -> bool:
    return Path(file).name in PARTS_OF_A_MODEL
