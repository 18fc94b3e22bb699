"""Models that another tool saved over ours, which must neither be lost nor mix with the next one.

Readers take a folder for one model. They prefer frames.bin to the poses of images.bin, binary files to text,
and points3D.ply to points3D.bin, so a file that is left behind silently overrides a new one.
"""

import hashlib
import shutil
from collections.abc import Collection
from itertools import count
from pathlib import Path

from sfmpipe.io.publishing.staging import Staging

RIG_FILES = ("frames.bin", "rigs.bin")
PARTS_OF_A_MODEL = (
    *(
        f"{part}.{kind}"
        for part in ("cameras", "frames", "images", "points3D", "rigs")
        for kind in ("bin", "txt")
    ),
    "points3D.ply",  # Gaussian splatting's copy of the points
)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def parts_in(folder: Path) -> list[str]:
    return [name for name in PARTS_OF_A_MODEL if (folder / name).is_file()]


def set_aside_edits(
    staging: Staging, model: Path, ours: Collection[str], checksums: Collection[str]
) -> list[str]:
    """Copy the model in the subfolder `model` to replaced/ if it is not as we wrote it, and warn of that.

    `ours` are the names that we wrote there, and only they remain afterwards. `checksums` are those of what
    we wrote; none means that nothing is known.
    """
    root, folder = staging.root, staging.root / model
    found = [name for name in parts_in(folder) if not staging.removes(model / name)]
    added = [name for name in found if name not in ours]
    if not added and (
        not checksums or all(checksum((folder / name).read_bytes()) in checksums for name in found)
    ):
        return []
    label = "-".join(model.parts) or "model"
    kept = next(path for k in count(1) if not (root / (path := Path(f"replaced/{label}-{k}"))).exists())
    for name in found:
        shutil.copy2(folder / name, staging.place(kept / name))
    for name in added:
        staging.remove(model / name)
    return [f"Another tool had saved to {folder}. The model as it left it is now in {root / kept}."]
