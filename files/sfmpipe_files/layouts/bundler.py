"""Bundler's v0.3 files, and the problems of Bundle Adjustment in the Large (BAL), which share its camera.

That camera looks down −z with y up. It shows a point p of its plane z = −1 at f (1 + k1 |p|² + k2 |p|⁴) p,
in pixels from the picture's centre. All is turned to our axes as it is read.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sfmpipe_files.layouts.layout import Layout
from sfmpipe_files.poses import OPENGL_FROM_CAM, Floats, Pose, Poses, checked_rotation
from sfmpipe_files.text import DataError, all_numbers, read_text, rows_of

Indices: TypeAlias = NDArray[np.int64]

_USUAL_NAMES = ("bundle.out", "bundle/bundle.out", "[!.]*bundle*.out", "problem-*.txt", "problem-*.txt.bz2")
_SUFFIXES = (".out", ".txt", ".bal", ".bz2")
_VERSION = re.compile(r"\s*#\s*Bundle file v(\d[\d.]*)", re.IGNORECASE)
_LISTED = re.compile(r"""["']?(.+?)["']?(?:[\s,;]+[01][\s,;]+\d[\d.,eE+-]*)?[\s,;]*""")  # NAME [0 FOCAL]


@dataclass(frozen=True, eq=False)
class Bundle:
    """Cameras, points, and the observations that tie them. Cameras without a pose are not among them."""

    poses: Poses
    lenses: Floats  # (cameras, 3): f, k1 and k2, in the order of `poses`
    points: Floats  # (points, 3)
    camera: Indices  # of each observation
    point: Indices
    xy: Floats  # (observations, 2) px from the centre, y down

    def residuals(self) -> Floats:
        """(observations, 2) px from each to its point's image. As in BAL, one behind a camera has one too."""
        rotations = np.array([pose.rotation for pose in self.poses.values()])
        centers = np.array([pose.center for pose in self.poses.values()])
        local = np.matmul(rotations[self.camera], (self.points[self.point] - centers[self.camera])[..., None])
        plane = local[:, :2, 0] / local[:, 2]
        squared, (focal, k1, k2) = (plane**2).sum(axis=1), self.lenses[self.camera].T
        return (focal * (1 + k1 * squared + k2 * squared**2))[:, None] * plane - self.xy


def bundler(place: Path) -> Layout | None:
    file = find_bundle(place) if place.is_dir() or any(map(place.match, _USUAL_NAMES)) else None
    return Layout(read_bundle(file).poses) if file else None


def find_bundle(place: Path) -> Path | None:
    """The file that `place` is, or that it holds under one of the usual names."""
    if place.is_file():
        return place if place.suffix.lower() in _SUFFIXES else None
    for pattern in _USUAL_NAMES:
        if found := sorted(place.glob(pattern)):
            if len(found) > 1:
                raise DataError(f"{place} has both {found[0].name} and {found[1].name}. Name the file.")
            return found[0]
    return None


def read_bundle(path: Path) -> Bundle:
    """The first line tells the format: Bundler counts cameras and points, and BAL observations as well."""
    text = read_text(path)
    if (version := _VERSION.match(text)) and version[1] != "0.3":
        raise DataError(f"{path} is a Bundler file of version {version[1]}. Only 0.3 can be read.")
    counts = next((row.fields for row in rows_of(text)), ())
    if len(counts) not in (2, 3) or not all(count.isdecimal() for count in counts):
        raise DataError(
            f"{path} is no Bundler or BAL file: it does not begin with its counts of cameras and points."
        )
    parse = _parse_bundler if len(counts) == 2 else _parse_bal
    return parse(path, np.asarray(all_numbers(path, text))[len(counts) :], *map(int, counts))


def _parse_bundler(path: Path, numbers: Floats, cameras: int, points: int) -> Bundle:
    """For each camera: f, k1, k2, R, t. For each point: place, colour, n, and n times camera, key, x, y."""
    starts, end = list[int](), 15 * cameras
    while len(starts) < points and end + 7 <= len(numbers):
        views = numbers[end + 6]
        if views < 0 or views % 1:
            raise DataError(f"{path} is damaged: point {len(starts)} has {views:g} views.")
        starts.append(end)
        end += 7 + 4 * int(views)
    if len(starts) < points or end != len(numbers):
        too_many = len(starts) == points and end < len(numbers)
        raise _miscounted(path, f"{cameras} cameras and {points} points", too_many)
    heads = np.array(starts, np.int64)[:, None] + np.arange(7)
    in_views = np.arange(len(numbers)) >= 15 * cameras
    in_views[heads] = False
    camera, _, x, y = numbers[in_views].reshape(-1, 4).T
    point = np.repeat(np.arange(points), numbers[heads[:, 6]].astype(np.int64))
    names = _listed_names(path, cameras)
    if names is None:
        raise DataError(f"{path} needs its list.txt beside it, or a folder up, to name its cameras.")
    table = numbers[: 15 * cameras].reshape(-1, 15)
    return _assemble(path, names, table, numbers[heads[:, :3]], np.column_stack([camera, point, x, y]))


def _parse_bal(path: Path, numbers: Floats, cameras: int, points: int, observations: int) -> Bundle:
    """Each observation: camera, point, x, y. Each camera: rotation vector, t, f, k1, k2. Then points."""
    from scipy.spatial.transform import Rotation

    sizes = 4 * observations, 9 * cameras, 3 * points
    if len(numbers) != sum(sizes):
        announced = f"{cameras} cameras, {points} points and {observations} observations"
        raise _miscounted(path, announced, len(numbers) > sum(sizes))
    seen, terms, places, _ = np.split(numbers, np.cumsum(sizes))
    turns, translations, lenses = np.hsplit(terms.reshape(-1, 9), 3)
    table = np.hstack([lenses, Rotation.from_rotvec(turns).as_matrix().reshape(-1, 9), translations])
    names = _listed_names(path, cameras) or list(map(str, range(cameras)))
    return _assemble(path, names, table, places.reshape(-1, 3), seen.reshape(-1, 4))


def _assemble(path: Path, names: list[str], table: Floats, points: Floats, seen: Floats) -> Bundle:
    """`table` holds the cameras as Bundler does, and `seen` the observations as BAL does."""
    for kind, indices, count in (("camera", seen[:, 0], len(table)), ("point", seen[:, 1], len(points))):
        if len(wrong := indices[(indices < 0) | (indices >= count) | (indices % 1 != 0)]):
            raise DataError(f"{path} has an observation of {kind} {wrong[0]:g}, but only {count} {kind}s.")
    # Bundler writes zeros for a photo that it left out.
    registered, poses = (table[:, 0] != 0) & table[:, 3:12].any(axis=1), {}
    for index in np.flatnonzero(registered):
        rotation = checked_rotation(table[index, 3:12], f"{path}, camera {index}")
        poses[names[index]] = Pose(OPENGL_FROM_CAM.T @ rotation, -rotation.T @ table[index, 12:])
    if not poses:
        raise DataError(f"{path} has no camera with a pose.")
    seen = seen[registered[seen[:, 0].astype(np.int64)]]
    camera, point = seen[:, :2].astype(np.int64).T
    xy = seen[:, 2:] @ OPENGL_FROM_CAM[:2, :2]
    return Bundle(poses, table[registered, :3], points, (np.cumsum(registered) - 1)[camera], point, xy)


def _listed_names(path: Path, count: int) -> list[str] | None:
    """Bundler keeps list.txt a folder up. Others write X.list.txt for X.bundle.out, or for X.out."""
    folder, lists = path.absolute().parent, [path.with_name("list.txt")]
    if (name := path.name.removesuffix(".bz2")).endswith(".out"):
        stem = name.removesuffix(".out")
        own = stem.replace("bundle", "list") if "bundle" in stem else f"{stem}.list"
        lists = [folder / f"{own}.txt", *lists, folder.parent / "list.txt"]
    listing = next((each for each in lists if each.is_file()), None)
    if listing is None:
        return None
    lines = [line.strip() for line in read_text(listing).split("\n")]
    found = [_LISTED.fullmatch(line) for line in lines if line.strip(",;") and not line.startswith("# ")]
    names = [match[1].replace("\\", "/").removeprefix("./") for match in found if match]
    if len(names) != count:
        raise DataError(f"{listing} names {len(names)} photos, but {path.name} has {count} cameras.")
    if len(set(names)) < count:
        raise DataError(f"{listing}: {Counter(names).most_common(1)[0][0]} is listed twice.")
    return names


def _miscounted(path: Path, announced: str, too_many: bool) -> DataError:
    cause = "holds more numbers than those need. Decimal commas can do that" if too_many else "is cut short"
    return DataError(f"{path} announces {announced}, but {cause}.")
