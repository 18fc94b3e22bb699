"""A scene folder: photos, with their calibration and reference poses where those are known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfmpipe_datasets.bundles import find_bundle, read_bundle
from sfmpipe_datasets.colmap import read_colmap
from sfmpipe_datasets.poses import Floats, Poses
from sfmpipe_datasets.references import Reference, read_kitti, read_middlebury, read_reference, read_strecha
from sfmpipe_files.colmap import find_model
from sfmpipe_files.text import DataError, read_numbers

REFERENCE_LAYOUTS = (
    "reference.txt, gt_dense_cameras/*.camera (Strecha), *_par.txt (Middlebury), "
    "calib.txt with poses.txt (KITTI), a COLMAP model, "
    "bundle.out with list.txt (Bundler) or problem-*.txt (BAL)"
)

_PHOTO_FOLDERS = ("images", "image_0", "image_2", "image_1", "image_3")  # KITTI's left cameras first


@dataclass(frozen=True)
class Scene:
    photos: Path  # a folder
    intrinsics: Floats | None  # (3, 3), with the first pixel's centre at 0,0
    reference: Poses  # empty where there is none


def open_scene(place: Path) -> Scene:
    """Recognise the layout of a folder, or take a Bundler or BAL file for the reference of its folder.

    A K.txt overrides the calibration that comes with the reference.
    """
    if not (place.is_dir() or find_bundle(place)):
        cause = "is not a folder, nor a Bundler or BAL file" if place.exists() else "does not exist"
        raise DataError(f"The scene {place} {cause}.")
    folder = place if place.is_dir() else place.parent
    photos = next((folder / name for name in _PHOTO_FOLDERS if (folder / name).is_dir()), folder)
    reference = _find_reference(folder, photos) if place.is_dir() else Reference(read_bundle(place).poses)
    calibration = folder / "K.txt"
    intrinsics = read_intrinsics(calibration) if calibration.exists() else reference.intrinsics
    return Scene(photos, intrinsics, reference.poses)


def read_intrinsics(path: Path) -> Floats:
    matrix = np.reshape(read_numbers(path, 9), (3, 3))
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or matrix[1, 0] or not np.allclose(matrix[2], [0, 0, 1]):
        raise DataError(f"{path} is not a calibration. Its rows must be: fx 0 cx, 0 fy cy, 0 0 1.")
    return matrix


def write_intrinsics(path: Path, matrix: Floats) -> None:
    path.write_text("".join(" ".join(map(repr, row)) + "\n" for row in matrix.tolist()))


def _find_reference(folder: Path, photos: Path) -> Reference:
    if (folder / "reference.txt").exists():
        return read_reference(folder / "reference.txt")
    if (folder / "gt_dense_cameras").is_dir():
        return read_strecha(folder / "gt_dense_cameras")
    if tables := sorted(folder.glob("[!.]*_par.txt")):
        if len(tables) > 1:
            raise DataError(f"{folder} has both {tables[0].name} and {tables[1].name}. Keep one.")
        return read_middlebury(tables[0])
    if photos.name in _PHOTO_FOLDERS[1:] and (folder / "calib.txt").exists():
        return read_kitti(photos, folder / "calib.txt", _kitti_trajectory(folder.resolve()))
    if model := find_model(folder):
        return read_colmap(model)
    if bundle := find_bundle(folder):
        return Reference(read_bundle(bundle).poses)
    return Reference({})


def _kitti_trajectory(sequence: Path) -> Path | None:
    """The download keeps the poses of sequences/NN in poses/NN.txt; people also move them inside."""
    name = f"{sequence.name}.txt"
    places = (sequence / "poses.txt", sequence / name, sequence.parent.parent / "poses" / name)
    return next((path for path in places if path.is_file()), None)
