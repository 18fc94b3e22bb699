"""OUT/dense. Each file says in its header that it is ours and what it was made from."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.ply import PlyHeader, read_header
from sfmpipe.io.publishing.staging import Staging


@dataclass(frozen=True)
class Stamp:
    index: int  # of the sparse model
    model: str  # its digest
    key: str  # covers the model, the photos, the masks and the options

    def __str__(self) -> str:
        return f"sfmpipe dense {self.index} {self.model} {self.key}"

    @classmethod
    def of(cls, header: PlyHeader | None) -> "Stamp | None":
        found = header and re.fullmatch(r"sfmpipe dense (\d+) (\w+) (\w+)", header.comment)
        return cls(int(found[1]), found[2], found[3]) if found else None


class DenseFolder:
    def __init__(self, out: Path) -> None:
        self.path = out / "dense"
        self.points, self.mesh = self.path / "points.ply", self.path / "mesh.ply"

    def refuse_to_overwrite(self) -> None:
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, where a folder is needed. Move it.")
        for path in (self.points, self.mesh):
            if os.path.lexists(path) and not (path.is_file() and Stamp.of(read_header(path))):
                raise InputError(f"{path} was not written by sfmpipe, and would be replaced. Move it.")

    def publish(self, aside: Path, path: Path, staging: Staging) -> None:
        """Put a finished file in place. A new cloud takes the old mesh away, so the two always match."""
        self.refuse_to_overwrite()  # again, since hours may have passed
        if path == self.points:
            staging.remove(self.mesh.relative_to(self.path.parent))
        shutil.move(aside, staging.place(path.relative_to(self.path.parent)))
        staging.commit()


def whole_header(path: Path) -> PlyHeader | None:
    """The header of a file of ours that is there in full."""
    header = read_header(path) if path.is_file() else None
    return header if header and Stamp.of(header) and header.file_size == path.stat().st_size else None
