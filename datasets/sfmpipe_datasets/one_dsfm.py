"""The view graphs of 1DSfM (Wilson and Snavely, ECCV 2014), which come without their photos.

The files number a camera by its line in list.txt, and give it Bundler's axes. Here the cameras are those of
cc.txt, counted from 0 in the order of those numbers, and have our axes.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sfmpipe_files.layouts.bundler import Indices
from sfmpipe_files.poses import OPENGL_FROM_CAM, Floats, Pose, cam_from_world
from sfmpipe_files.text import DataError, all_numbers, parse_numbers, read_text, rows_of

PAIRS, COMPONENT, REFERENCE = "EGs.txt", "cc.txt", "gt_bundle.out"
TRACKS, KEYPOINTS = "tracks.txt", "coords.txt"

_DEEPEST = 2  # levels of a download above its view graphs
_CAMERA_NUMBERS = 15  # f, k1, k2, the rotation row by row, the translation
_PAIR_NUMBERS = 14  # i, j, the rotation row by row, the direction
_ROTATION_TOLERANCE = 0.01  # on the entries, as for a reference's
_HEADER = re.compile(
    r"#\s*index = (\d+),.*keys = (\d+),\s*px = ([\d.]+),\s*py = ([\d.]+)(?:,\s*focal = ([\d.]+))?"
)


@dataclass(frozen=True, eq=False)
class Observations:
    """Of the tracks, by the cameras whose focal length is known."""

    track: Indices
    camera: Indices
    xy: Floats  # (observations, 2) px, with the first pixel's centre at 0.5, 0.5
    sizes: Floats  # (cameras, 2) px; the principal point is the centre
    focals: Floats  # (cameras,) px, 0 where unknown


@dataclass(frozen=True, eq=False)
class MeasuredGraph:
    cameras: int
    edges: Indices  # (m, 2)
    relative: Floats  # (m, 3, 3), R[j] R[i]ᵀ but for noise
    directions: Floats  # (m, 3) from camera i to camera j, in the axes of i; zero without a baseline
    reference: dict[int, Pose]  # empty where there is none
    observations: Observations | None


def graphs_in(root: Path, depth: int = _DEEPEST) -> list[Path]:
    """The folders of view graphs at or below `root`, in name order."""
    with suppress(PermissionError):
        if (root / PAIRS).is_file():
            return [root]
        inside = sorted(root.glob("[!.]*/")) if depth else []
        return [graph for folder in inside for graph in graphs_in(folder, depth - 1)]
    return []


def read_graph(folder: Path) -> MeasuredGraph:
    """Only EGs.txt is needed. Without cc.txt, all of its cameras count."""
    pairs = _read_pairs(folder / PAIRS)
    ends = pairs[:, :2].astype(np.int64)
    ids = np.unique(_whole_numbers(folder / COMPONENT) if (folder / COMPONENT).exists() else ends)
    inside = np.isin(ends, ids).all(axis=1)
    if not inside.any():
        raise DataError(f"No pair of {folder / PAIRS} joins two cameras of {folder / COMPONENT}.")
    u, _, vt = np.linalg.svd(pairs[inside, 2:11].reshape(-1, 3, 3))
    has_tracks = (folder / TRACKS).exists() and (folder / KEYPOINTS).exists()
    return MeasuredGraph(
        len(ids),
        np.searchsorted(ids, ends[inside]),
        OPENGL_FROM_CAM @ (u @ vt).mT @ OPENGL_FROM_CAM,  # the file has R[i] R[j]ᵀ
        pairs[inside, 11:] @ OPENGL_FROM_CAM,
        _read_reference(folder / REFERENCE, ids) if (folder / REFERENCE).exists() else {},
        _read_observations(folder, ids) if has_tracks else None,
    )


def _read_pairs(path: Path) -> Floats:
    text = read_text(path)
    numbers = np.asarray(all_numbers(path, text))
    if not len(numbers):
        raise DataError(f"{path} lists no pairs.")
    if len(numbers) != _PAIR_NUMBERS * (text.strip().count("\n") + 1):  # else no line needs a look
        for row in rows_of(text):
            parse_numbers(path, row, count=_PAIR_NUMBERS)
    pairs = numbers.reshape(-1, _PAIR_NUMBERS)
    ends, matrices = pairs[:, :2], pairs[:, 2:11].reshape(-1, 3, 3)
    skew = np.abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2))
    faults = {
        "it must begin with the numbers of two cameras": _not_whole(ends).any(axis=1)
        | (ends[:, 0] == ends[:, 1]),
        "the nine numbers of the rotation do not form one": (skew > _ROTATION_TOLERANCE)
        | (np.linalg.det(matrices) < 0),
    }
    for cause, wrong in faults.items():
        if wrong.any():
            row = next(islice(rows_of(text), int(wrong.argmax()), None))
            raise DataError(f"{path}, line {row.line}: {cause}.")
    return pairs


def _read_reference(path: Path, ids: Indices) -> dict[int, Pose]:
    """Only the cameras that open a Bundler file. Their places in it are their numbers, so no list is read."""
    numbers = (number for row in rows_of(read_text(path)) for number in parse_numbers(path, row))
    counts = np.fromiter(islice(numbers, 2), float)
    if len(counts) < 2 or _not_whole(counts).any():
        raise DataError(
            f"{path} is no Bundler file: it does not begin with its counts of cameras and points."
        )
    table = np.fromiter(islice(numbers, size := _CAMERA_NUMBERS * int(counts[0])), float)
    if len(table) < size:
        raise DataError(f"{path} announces {counts[0]:g} cameras, but is cut short.")
    table = table.reshape(-1, _CAMERA_NUMBERS)
    posed, reference = np.flatnonzero(table[:, 3:12].any(axis=1)), {}
    for camera in np.flatnonzero(np.isin(ids, posed)).tolist():
        terms = table[ids[camera]]
        pose = cam_from_world(terms[3:12], terms[12:], f"{path}, camera {ids[camera]}")
        reference[camera] = Pose(OPENGL_FROM_CAM @ pose.rotation, pose.center)
    if not reference:
        has = f"cameras such as {posed[0]}" if len(posed) else "no camera with a pose"
        raise DataError(
            f"{path} matches no camera of the view graph: it has {has}, and the graph such as {ids[0]}."
        )
    return reference


def _read_observations(folder: Path, ids: Indices) -> Observations:
    track, number, key = _read_tracks(folder / TRACKS)
    rows = np.flatnonzero(np.isin(number, ids))
    rows = rows[np.argsort(number[rows], kind="stable")]
    track, camera, key = track[rows], np.searchsorted(ids, number[rows]), key[rows]
    starts = np.searchsorted(camera, np.arange(len(ids) + 1))
    xy, sizes, focals = np.zeros((len(rows), 2)), np.zeros((len(ids), 2)), np.zeros(len(ids))
    cameras = {number: k for k, number in enumerate(ids.tolist())}
    for index, (px, py, focal), keypoints in _read_keypoints(folder / KEYPOINTS):
        if (k := cameras.get(index)) is None:
            continue
        own = slice(starts[k], starts[k + 1])
        if (last := key[own].max(initial=-1)) >= len(keypoints):
            raise DataError(
                f"{folder / TRACKS} uses keypoint {last} of camera {index}, "
                f"for which {KEYPOINTS} lists only {len(keypoints)}."
            )
        xy[own] = keypoints[key[own]] - 0.5  # the file's first pixel is at 1, 1
        sizes[k], focals[k] = (2 * px, 2 * py), focal
    known = focals[camera] > 0
    return Observations(track[known], camera[known], xy[known], sizes, focals)


def _read_tracks(path: Path) -> tuple[Indices, Indices, Indices]:
    """Their count, then for each its length n and n times a camera and its keypoint."""
    numbers, starts, end = _whole_numbers(path), list[int](), 1
    while end < len(numbers):
        starts.append(end)
        end += 1 + 2 * int(numbers[end])
    if end != len(numbers) or len(starts) != numbers[0]:
        raise DataError(f"{path} is cut short, or does not begin with the number of its tracks.")
    number, key = np.delete(numbers, [0, *starts]).reshape(-1, 2).T
    return np.repeat(np.arange(len(starts)), numbers[starts]), number, key


def _read_keypoints(path: Path) -> Iterator[tuple[int, Floats, Floats]]:
    """Each camera's number, its px, py and focal length, and its keypoints. The file can hold gigabytes."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            line = 0
            for header in file:
                line += 1
                if not header.strip():
                    continue
                if not (match := _HEADER.match(header)):
                    raise DataError(f"{path}, line {line}: expected a camera's header, '#index = …'.")
                count = int(match[2])
                try:
                    lens = np.array(match.groups("0")[2:], float)
                    xy = np.array([row.split()[1:3] for row in islice(file, count)], float).reshape(count, 2)
                    np.asarray_chkfinite(xy)
                except ValueError:
                    raise DataError(
                        f"{path}, line {line}: camera {match[1]} is damaged, or has under {count} keypoints."
                    ) from None
                line += count
                yield int(match[1]), lens, xy
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None


def _whole_numbers(path: Path) -> Indices:
    numbers = np.asarray(all_numbers(path, read_text(path)))
    if len(wrong := numbers[_not_whole(numbers)]):
        raise DataError(f"{path} holds {wrong[0]:g}, where a count or an index from 0 is needed.")
    return numbers.astype(np.int64)


def _not_whole(numbers: Floats) -> np.ndarray:
    return (numbers < 0) | (numbers % 1 != 0) | (numbers >= 2**31)
