"""COLMAP's binary model, in the three files that every version and every consumer reads.

It is written with numpy because building a `pycolmap.Reconstruction` costs a Python call for each
observation. Ids count from 1, and those of images have no gaps, since LLFF takes them for indices.
"""

import os
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.arrays import Bytes, Ints
from sfmpipe.geometry.ragged import members
from sfmpipe.io.atomic import cut_short
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views
from sfmpipe_files.colmap import image_name, read_model
from sfmpipe_files.text import DataError

MODEL_FILES = ("cameras.bin", "images.bin", "points3D.bin")

_OBSERVATION = np.dtype([("xy", "<f8", 2), ("point", "<u8")])
_POINT = np.dtype([("id", "<u8"), ("xyz", "<f8", 3), ("rgb", "u1", 3), ("error", "<f8"), ("length", "<u8")])


def encode_model(
    model: Model, names: Sequence[str], colours: Bytes, ids: tuple[Ints, Ints] | None = None
) -> dict[str, bytes]:
    """The content of each of `MODEL_FILES`. `ids` are those of its photos and cameras, if they are given."""
    seen_in = members(model.tracks.photo, len(names))
    image_ids, camera_ids = ids or (np.cumsum(model.views.placed), np.arange(len(model.views.cameras)) + 1)
    contents = (
        _cameras(model, camera_ids),
        _images(model, names, seen_in, image_ids, camera_ids),
        _points(model, colours, seen_in, image_ids),
    )
    return dict(zip(MODEL_FILES, contents, strict=True))


def _cameras(model: Model, ids: Ints) -> bytes:
    used = np.unique(model.views.camera_of[model.views.placed])
    parts = [struct.pack("<Q", len(used))]
    for index in used:
        camera = model.views.cameras[index]
        parts.append(
            struct.pack("<IiQQ", ids[index], int(camera.to_colmap().model), camera.width, camera.height)
        )
        parts.append(np.array(camera.params, "<f8").tobytes())
    return b"".join(parts)


def _images(model: Model, names: Sequence[str], seen_in: list[Ints], ids: Ints, camera_ids: Ints) -> bytes:
    views, tracks = model.views, model.tracks
    observations = np.empty(len(tracks.photo), _OBSERVATION)
    observations["xy"], observations["point"] = tracks.xy, tracks.track + 1
    parts = [struct.pack("<Q", views.placed.sum())]
    for photo in np.flatnonzero(views.placed).tolist():
        x, y, z, w = pycolmap.Rotation3d(views.rotations[photo]).quat
        pose = w, x, y, z, *views.translations[photo]
        parts.append(struct.pack("<I7dI", ids[photo], *pose, camera_ids[views.camera_of[photo]]))
        parts.append(os.fsencode(names[photo]) + b"\0")
        parts.append(struct.pack("<Q", len(seen_in[photo])) + observations[seen_in[photo]].tobytes())
    return b"".join(parts)


def _points(model: Model, colours: Bytes, seen_in: list[Ints], image_ids: Ints) -> bytes:
    tracks = model.tracks
    heads = np.empty(len(tracks), _POINT)
    heads["id"], heads["xyz"], heads["rgb"] = np.arange(len(tracks)) + 1, model.points, colours
    heads["error"], heads["length"] = model.point_errors, tracks.lengths
    elements = np.empty((len(tracks.photo), 2), "<u4")
    for image_id, rows in zip(image_ids, seen_in, strict=True):
        elements[rows, 0], elements[rows, 1] = image_id, np.arange(len(rows))

    # Each head is followed by its track's elements.
    sizes = np.column_stack([np.full(len(tracks), _POINT.itemsize), 8 * tracks.lengths]).ravel()
    is_head = np.repeat(np.tile([True, False], len(tracks)), sizes)
    body = np.empty(len(is_head), np.uint8)
    body[is_head], body[~is_head] = heads.view(np.uint8), elements.view(np.uint8).ravel()
    return struct.pack("<Q", len(tracks)) + body.tobytes()


def save_reconstruction(scene: pycolmap.Reconstruction, folder: Path, *, text: bool = False) -> list[Path]:
    """Write to an empty folder, and give the files. pycolmap reports no error, so they are read back."""
    (scene.write_text if text else scene.write_binary)(folder)
    files = sorted(folder.iterdir())
    with suppress(DataError):
        lines_end = not text or all(file.read_bytes().endswith(b"\n") for file in files)
        if lines_end and _counts(read_model(folder)) == _counts(scene):
            return files
    raise cut_short(files)


def _counts(scene: pycolmap.Reconstruction) -> tuple[int, ...]:
    features = sum(scene.image(image_id).num_points2D() for image_id in scene.reg_image_ids())
    return scene.num_rigs(), scene.num_cameras(), scene.num_reg_images(), scene.num_points3D(), features


def from_reconstruction(scene: pycolmap.Reconstruction) -> tuple[Model, Bytes, list[str]]:
    """The model, its colours and its photos' names, with photos, cameras and points counted afresh."""
    images = [scene.image(image_id) for image_id in sorted(scene.reg_image_ids())]
    camera_ids, camera_of = np.unique([image.camera_id for image in images], return_inverse=True)
    cameras = tuple(
        Camera(each.model.name, each.width, each.height, tuple(each.params.tolist()), "given")
        for each in map(scene.camera, camera_ids.tolist())
    )
    rotations = np.array([image.cam_from_world().rotation.matrix() for image in images])
    centres = np.array([image.projection_center() for image in images])
    seen = np.array(
        [
            (each.point3D_id, photo, feature, *each.xy)
            for photo, image in enumerate(images)
            for feature, each in enumerate(image.points2D)
            if each.has_point3D()
        ]
    ).reshape(-1, 5)
    point, photo, feature = seen[:, :3].astype(np.int64).T
    points = [scene.point3D(point_id) for point_id in np.unique(point).tolist()]
    model = Model(
        Views(cameras, camera_of, np.ones(len(images)), rotations, centres),
        Tracks.grouped(point, photo, feature, seen[:, 3:]),
        np.array([each.xyz for each in points]).reshape(-1, 3),
        np.arange(len(points)),
    )
    return (
        model,
        np.array([each.color for each in points], np.uint8).reshape(-1, 3),
        [image_name(image) for image in images],
    )
