"""Opening a COLMAP model, binary or text, that may be damaged."""

import math
import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sfmpipe_files.text import DataError

if TYPE_CHECKING:
    from pycolmap import Image, Reconstruction

_UNNUMBERED = ("sparse", ".")
_PARTS = ("cameras", "images", "points3D")
_ROUNDING = 1e-6  # relative; a rig's poses are composed anew on reading


def find_model(folder: Path, index: int = 0) -> Path | None:
    """The folder of the model that `folder` is or holds. COLMAP's mappers number theirs from 0."""
    for place in (f"sparse/{index}", *(_UNNUMBERED if index == 0 else ()), str(index)):
        if any((folder / place / f"images.{kind}").is_file() for kind in ("bin", "txt")):
            return folder / place
    return None


def read_model(folder: Path) -> "Reconstruction":
    import pycolmap

    kind = "bin" if (folder / "images.bin").is_file() else "txt"
    for part in _PARTS:
        if not (folder / f"{part}.{kind}").is_file():
            raise DataError(f"{folder} is not a whole COLMAP model: {part}.{kind} is missing.")
    for name, skip_record in _RECORDS.items():
        if kind == "bin" and (folder / name).exists():
            _check_length(folder / name, skip_record)
    try:
        model = pycolmap.Reconstruction(folder)
    except (ValueError, IndexError, RuntimeError, MemoryError) as error:
        raise DataError(f"The COLMAP model in {folder} is damaged: {error}") from None
    if kind == "txt":
        _restore_names(folder / "images.txt", model)
    elif (folder / "frames.bin").exists() and not _poses_agree(folder / "images.bin", model):
        raise DataError(
            f"{folder / 'frames.bin'} has other poses than images.bin, so it is of another model. "
            "Move it and rigs.bin out of the folder."
        )
    return model


def image_name(image: "Image") -> str:
    """As the file system spells it. pycolmap itself raises on a name that is not UTF-8."""
    try:
        return os.fsdecode(image.name.encode())
    except UnicodeDecodeError as error:
        return os.fsdecode(error.object)


def _restore_names(images: Path, model: "Reconstruction") -> None:
    """COLMAP writes a name with blanks whole, and reads it up to the first."""
    with images.open("rb") as file:
        lines = (line for line in map(bytes.strip, file) if not line.startswith(b"#"))
        for line in filter(None, lines):
            image_id, *_, name = line.split(None, 9)
            if b" " in name and model.exists_image(int(image_id)):
                model.image(int(image_id)).name = name  # as bytes, which need not be UTF-8
            next(lines, None)  # its points


def _poses_agree(images: Path, model: "Reconstruction") -> bool:
    """COLMAP stores each pose twice, and reads the one in frames.bin without a look at the other."""
    data, start = images.read_bytes(), 8
    while start < len(data):
        image_id, *translation = struct.unpack_from("<I32x3d", data, start)
        image, tolerance = model.image(image_id), _ROUNDING * (1 + math.hypot(*translation))
        if image.has_pose and math.dist(translation, image.cam_from_world().translation) > tolerance:
            return False
        start = _skip_image(data, start)
    return True


def _check_length(path: Path, skip_record: Callable[[bytes, int], int]) -> None:
    """pycolmap reads on past the end of a truncated file, and can then allocate without bound."""
    try:
        data, end = path.read_bytes(), 8
        for _ in range(_read("<Q", data, 0)):
            end = skip_record(data, end)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    except (struct.error, ValueError, OverflowError):
        end = -1
    if end != len(data):
        raise DataError(f"{path} is damaged: its length does not fit its records. Write the model again.")


def _read(layout: str, data: bytes, offset: int) -> int:
    return struct.unpack_from(layout, data, offset)[0]


def _skip_camera(data: bytes, start: int) -> int:
    import pycolmap

    model = pycolmap.CameraModelId(_read("<i", data, start + 4))
    return start + 24 + 8 * len(pycolmap.Camera.create_from_model_id(1, model, 1.0, 1, 1).params)


def _skip_image(data: bytes, start: int) -> int:
    after_name = data.index(b"\0", start + 64) + 1
    return after_name + 8 + 24 * _read("<Q", data, after_name)


def _skip_rig(data: bytes, start: int) -> int:
    """The reference sensor has a type and an id; each other has those, a flag, and a pose if that is set."""
    sensors = _read("<I", data, start + 4)
    end = start + (16 if sensors else 8)
    for _ in range(sensors - 1):
        end += 9 + 56 * bool(_read("<B", data, end + 8))
    return end


# From the offset of a record to that of the next: a fixed head, then a counted list.
_RECORDS: dict[str, Callable[[bytes, int], int]] = {
    "cameras.bin": _skip_camera,
    "frames.bin": lambda data, start: start + 68 + 16 * _read("<I", data, start + 64),
    "images.bin": _skip_image,
    "points3D.bin": lambda data, start: start + 51 + 8 * _read("<Q", data, start + 43),
    "rigs.bin": _skip_rig,
}
