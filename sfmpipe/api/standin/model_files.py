"""Reading and writing the model folders that a script names."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.errors import InputError
from sfmpipe.io.colmap import save_reconstruction
from sfmpipe.io.ply import encode_ply
from sfmpipe.io.publishing.edited_models import parts_in
from sfmpipe.io.publishing.holding import publishing, publishing_file
from sfmpipe.io.publishing.staging import Staging
from sfmpipe_files.colmap import read_model


def open_model(folder: Path) -> pycolmap.Reconstruction:
    _check_folder(folder)
    return read_model(folder)


def stage_model(staging: Staging, folder: str, files: Mapping[str, bytes]) -> None:
    """Replace the model in this subfolder. The parts of another format stay, as they do under COLMAP."""
    _stage_removal(staging, folder, Path(next(iter(files))).suffix)
    staging.write(files, folder)
    staging.keep_whole(folder)


def rewrite_model(
    source: Path,
    folder: Path,
    change: Callable[[pycolmap.Reconstruction], None] | None = None,
    *,
    text: bool = False,
) -> pycolmap.Reconstruction:
    """`folder` may be `source`. So it is held first, which also mends what a kill has left in it."""
    _check_folder(source)
    with publishing(folder) as staging:
        scene = read_model(source)
        if change:
            change(scene)
        (draft := staging.scratch / "model").mkdir()
        _stage_removal(staging, "", ".txt" if text else ".bin")
        for file in save_reconstruction(scene, draft, text=text):
            file.rename(staging.place(file.name))
    return scene


def write_points(source: Path, path: Path) -> None:
    points = list(open_model(source).points3D.values())
    xyz = np.array([each.xyz for each in points]).reshape(-1, 3)
    colours = np.array([each.color for each in points], np.uint8).reshape(-1, 3)
    with publishing_file(path, (source / name for name in parts_in(source) if ".ply" not in name)) as draft:
        draft.write_bytes(encode_ply(xyz, colours))


def _check_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"--input_path {folder} is not a folder. Give that of a model, such as sparse/0.")


def _stage_removal(staging: Staging, folder: str, suffix: str) -> None:
    for name in parts_in(staging.root / folder):
        if name.endswith(suffix):
            staging.remove(Path(folder, name))
