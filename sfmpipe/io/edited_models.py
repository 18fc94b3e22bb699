"""Models that another tool saved over ours, which must neither be lost nor mix with the next one.

Readers take a folder for one model. They prefer frames.bin to the poses of images.bin, binary files to text,
and points3D.ply to points3D.bin, so a file that is left behind silently overrides a new one.
"""

import hashlib
import shutil
import tempfile
from collections.abc import Collection
from itertools import count
from pathlib import Path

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
    root: Path, model: Path, ours: Collection[str], checksums: Collection[str], scratch: Path
) -> list[str]:
    """Copy the model in `root / model` to root/replaced if it is not as we wrote it, and warn of that.

    `ours` are the names that we wrote there, and only they remain afterwards. `checksums` are those of what
    we wrote; none means that nothing is known.
    """
    folder = root / model
    found = {name: checksum((folder / name).read_bytes()) for name in parts_in(folder)}
    added = [name for name in found if name not in ours]
    if not added and (not checksums or all(each in checksums for each in found.values())):
        return []
    aside = Path(tempfile.mkdtemp(dir=scratch)) / "model"
    aside.mkdir()
    for name in found:
        shutil.copy2(folder / name, aside / name)
    label = "-".join(model.parts) or "model"
    kept = next(path for k in count(1) if not (path := root / "replaced" / f"{label}-{k}").exists())
    kept.parent.mkdir(exist_ok=True)
    aside.rename(kept)
    for name in added:
        (folder / name).unlink()
    return [f"Another tool had saved to {folder}. The model as it left it is now in {kept}."]
