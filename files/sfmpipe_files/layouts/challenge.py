"""Phototourism's HDF5 files, and the tables of the Image Matching Challenge on Kaggle.

Both come from COLMAP, so R and t are cam_from_world, and the first pixel's centre is at 0.5, 0.5.
"""

import csv
import io
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from sfmpipe_files.layouts.layout import Layout, Lens, by_name, files_in, first_folder, only_file
from sfmpipe_files.poses import Floats, cam_from_world
from sfmpipe_files.text import MAX_TABLE_BYTES, DataError, read_text

_NAME_COLUMNS = ("image_name", "image", "image_id", "image_path")  # each year has its own
_HEADER = re.compile(r"^.*rotation.matrix.*", re.IGNORECASE | re.MULTILINE)
_LARGEST = 4 * MAX_TABLE_BYTES
_MOST_NAMED = 4  # scenes, in a message

_Rows = list[tuple[str, dict[str, str]]]  # each with its place in the file


def phototourism(place: Path) -> Layout | None:
    """calibration/calibration_NAME.h5 has the arrays K, R and T."""
    folder = first_folder(place, "set_100/calibration", "calibration") or place
    if not (files := files_in(folder, "calibration_*.h5")):
        return None
    import h5py

    poses, lenses = {}, {}
    for path in files:
        try:
            with h5py.File(path, "r", locking=False) as file:
                k, r, t = (
                    np.reshape(file[key], size).astype(float) for key, size in (("K", 9), ("R", 9), ("T", 3))
                )
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise DataError(f"{path} is no HDF5 file with a 3×3 K and R and a T of three: {error}") from None
        name = path.stem.removeprefix("calibration_")
        poses[name], lenses[name] = cam_from_world(r, t, str(path)), Lens.of(k, str(path), first=0.5)
    return Layout(poses, lenses, first_folder(folder.parent, "images"))


def challenge_table(place: Path) -> Layout | None:
    """`place` is a table, TABLE.csv/SCENE, or a scene's folder with one in it or up to two levels above."""
    if place.parent.suffix == ".csv" and place.parent.is_file():
        return _of_one_scene(place.parent, place.name)
    if (own := only_file(place, "calibration.csv" if place.is_dir() else "*.csv")) and _is_table(own):
        return _of_one_scene(own, None)
    if not place.is_dir():
        return None
    folder = place.resolve()
    for table in (above / "train_labels.csv" for above in folder.parents[:2]):
        # A data set whose scenes have folders of their own is no scene itself.
        if table.is_file() and (scenes := _scenes(table, folder.name)):
            return (
                None
                if any((folder / name).is_dir() for name in scenes)
                else _of_one_scene(table, folder.name)
            )
    return None


def _is_table(path: Path) -> bool:
    return bool(_HEADER.search(read_text(path, _LARGEST)))


def _of_one_scene(table: Path, name: str | None) -> Layout:
    if len(scenes := _scenes(table, name)) != 1:
        if not scenes:
            raise DataError(f"{table} has no poses{f' for {name}' if name else ''}.")
        listed = ", ".join(list(scenes)[:_MOST_NAMED]) + ", …" * (len(scenes) > _MOST_NAMED)
        raise DataError(
            f"{table} has {len(scenes)} scenes, each in its own frame: {listed}. "
            f"Name one, as {table / next(iter(scenes))}."
        )
    rows, poses, lenses = by_name(((_name(row), (at, row)) for at, row in scenes.popitem()[1]), table), {}, {}
    for photo, (at, row) in rows.items():
        poses[photo] = cam_from_world(
            _array(row, "rotation_matrix", 9, at), _array(row, "translation_vector", 3, at), at
        )
        if column := next(
            (each for each in ("calibration_matrix", "camera_intrinsics") if row.get(each)), None
        ):
            lenses[photo] = Lens.of(_array(row, column, 9, at), at, first=0.5)
    return Layout(poses, lenses)


def _scenes(table: Path, name: str | None) -> dict[str, _Rows]:
    """The rows with a pose, by scene: of all, or of the scene or else the data set with this name."""
    if not (header := _HEADER.search(text := read_text(table, _LARGEST))):
        raise DataError(f"{table} has no column rotation_matrix.")
    columns = [re.sub(r"\W+", "_", each.strip(' "').lower()) for each in re.split("[,;\t]", header[0])]
    below = "\n" * text.count("\n", 0, header.end()) + text[header.end() :]  # lines keep their numbers
    reader = csv.DictReader(
        io.StringIO(below), columns, restval="", delimiter=max(",;\t", key=header[0].count)
    )
    try:
        rows = [(f"{table}, line {reader.line_num}", row) for row in reader]
    except csv.Error as error:
        raise DataError(f"{table}, line {reader.line_num}: {error}.") from None
    if not ({"rotation_matrix", "translation_vector"} <= set(columns) and set(_NAME_COLUMNS) & set(columns)):
        raise DataError(
            f"{table} needs the columns rotation_matrix, translation_vector, and image or image_path."
        )
    key = "scene" if any(row.get("scene") == name for _, row in rows) else "dataset"
    scenes = defaultdict(list)
    for at, row in rows:
        unposed = "nan" in (row["rotation_matrix"] + row["translation_vector"]).lower() or not _name(row)
        if not unposed and (name is None or row.get(key) == name):
            scenes[row.get("scene", "")].append((at, row))
    return dict(scenes)


def _name(row: dict[str, str]) -> str:
    return next(row[column] for column in _NAME_COLUMNS if column in row).strip()


def _array(row: dict[str, str], column: str, count: int, place: str) -> Floats:
    try:
        return np.array(re.split(r"[;\s]+", row[column].strip()), float).reshape(count)
    except ValueError:
        raise DataError(f"{place}: {column} is not {count} numbers between semicolons or blanks.") from None
