"""Filling a COLMAP database with our features and matches. Ids are indices plus one.

It is written with sqlite3, since pycolmap aborts the process where the disk is full. The tables are those of
COLMAP 4.2 that we fill. Every release adds the tables that it lacks, and 3.11 to 3.13 refuse the
`pose_priors` of 4.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from sqlite3 import Connection

import numpy as np
import pycolmap

from sfmpipe.arrays import Floats, Ints
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import DESCRIPTOR_NORM, PhotoFeatures, as_bytes
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views

_COLMAP_NORM = 512  # of a SIFT descriptor; its matcher's thresholds rest on it
_SCHEMA = 4_02_01_00  # the release whose tables these are; COLMAP migrates those of an earlier one
_MOST_IMAGES = 2**31 - 1  # the base of a pair's id
_CAMERA, _SIFT = int(pycolmap.SensorType.CAMERA), int(pycolmap.FeatureExtractorType.SIFT)
_KINDS = pycolmap.TwoViewGeometryConfiguration

_ID, _NUMBER = "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL", "INTEGER NOT NULL"
_ARRAY = f"rows {_NUMBER}, cols {_NUMBER}, data BLOB"
_OF_IMAGE = "image_id INTEGER PRIMARY KEY NOT NULL REFERENCES images ON DELETE CASCADE"
_OF_PAIR = "pair_id INTEGER PRIMARY KEY NOT NULL"
_TABLES = {
    "cameras": f"camera_id {_ID}, model {_NUMBER}, width {_NUMBER}, height {_NUMBER}, params BLOB, "
    f"prior_focal_length {_NUMBER}",
    "rigs": f"rig_id {_ID}, ref_sensor_id {_NUMBER}, ref_sensor_type {_NUMBER}",
    "images": f"image_id {_ID}, name TEXT NOT NULL UNIQUE, camera_id {_NUMBER} REFERENCES cameras",
    "frames": f"frame_id {_ID}, rig_id {_NUMBER} REFERENCES rigs ON DELETE CASCADE",
    "frame_data": f"frame_id {_NUMBER} REFERENCES frames ON DELETE CASCADE, data_id {_NUMBER}, "
    f"sensor_id {_NUMBER}, sensor_type {_NUMBER}",
    "keypoints": f"{_OF_IMAGE}, {_ARRAY}",
    "descriptors": f"{_OF_IMAGE}, type {_NUMBER} DEFAULT {_SIFT}, {_ARRAY}",  # COLMAP 3 names no type
    "matches": f"{_OF_PAIR}, {_ARRAY}",
    "two_view_geometries": f"{_OF_PAIR}, {_ARRAY}, config {_NUMBER}, "
    "F BLOB, E BLOB, H BLOB, qvec BLOB, tvec BLOB, camera1 BLOB, camera2 BLOB",
}


def write_images(
    database: Connection, names: Sequence[str], cameras: Sequence[Camera], camera_of: Ints
) -> None:
    """Begin a database. As COLMAP 4 wants it, each camera is a rig, and each image a frame."""
    database.execute(f"PRAGMA user_version = {_SCHEMA}")
    for table, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {table} ({columns})")
    for camera_id, camera in enumerate(cameras, 1):
        _insert(
            database,
            "cameras",
            camera_id=camera_id,
            model=int(camera.to_colmap().model),
            width=int(camera.width),
            height=int(camera.height),
            params=_doubles(np.array(camera.params)),
            prior_focal_length=camera.source != "guess",
        )
        _insert(database, "rigs", rig_id=camera_id, ref_sensor_id=camera_id, ref_sensor_type=_CAMERA)
    for image_id, (name, camera_id) in enumerate(zip(names, (camera_of + 1).tolist(), strict=True), 1):
        database.execute(  # in the file system's own bytes
            "INSERT INTO images VALUES (?, CAST(? AS TEXT), ?)", (image_id, os.fsencode(name), camera_id)
        )
        _insert(database, "frames", frame_id=image_id, rig_id=camera_id)
        _insert(
            database,
            "frame_data",
            frame_id=image_id,
            data_id=image_id,
            sensor_id=camera_id,
            sensor_type=_CAMERA,
        )


def write_features(database: Connection, features: Sequence[PhotoFeatures]) -> None:
    """Replace the keypoints and descriptors."""
    database.execute("DELETE FROM keypoints")
    database.execute("DELETE FROM descriptors")
    for image_id, each in enumerate(features, 1):
        scaled = np.rint(as_bytes(each.descriptors) * np.float32(_COLMAP_NORM / DESCRIPTOR_NORM))
        _insert(database, "keypoints", image_id=image_id, **_array(each.xy, "<f4"))
        _insert(database, "descriptors", image_id=image_id, type=_SIFT, **_array(scaled, "u1"))


def write_matches(
    database: Connection, raw: Mapping[tuple[int, int], Ints], graph: ViewGraph, views: Views
) -> None:
    """Replace the matches. A pair of `graph` that `raw` lacks has its inliers for raw matches too."""
    # COLMAP puts the lower id first.
    verified = {
        (min(i, j), max(i, j)): graph[k] if i < j else _reversed(graph[k])
        for k, (i, j) in enumerate(graph.edges.tolist())
    }
    raw = {(min(i, j), max(i, j)): each if i < j else each[:, ::-1] for (i, j), each in raw.items()}
    database.execute("DELETE FROM matches")
    database.execute("DELETE FROM two_view_geometries")
    for (i, j), matches in ({edge: pair.matches for edge, pair in verified.items()} | raw).items():
        geometry = {**_array(matches[:0], "<u4"), "config": int(_KINDS.UNDEFINED)}
        if (i, j) in verified:
            geometry = _geometry(verified[i, j], *(_matrix(views.camera(photo)) for photo in (i, j)))
        pair_id = (i + 1) * _MOST_IMAGES + j + 1
        _insert(database, "matches", pair_id=pair_id, **_array(matches, "<u4"))
        _insert(database, "two_view_geometries", pair_id=pair_id, **geometry)


def _reversed(pair: PairGeometry) -> PairGeometry:
    back = pair.rotation.T
    return replace(pair, rotation=back, translation=-back @ pair.translation, matches=pair.matches[:, ::-1])


def _insert(database: Connection, table: str, **row: object) -> None:
    database.execute(
        f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values())
    )


def _array(values: Floats | Ints, dtype: str) -> dict[str, object]:
    return {"rows": len(values), "cols": values.shape[1], "data": values.astype(dtype).tobytes()}


def _doubles(values: Floats) -> bytes:
    return values.astype("<f8").tobytes()


def _matrix(camera: Camera) -> Floats:
    return np.asarray(camera.to_colmap().calibration_matrix())


def _geometry(pair: PairGeometry, first: Floats, second: Floats) -> dict[str, object]:
    """`first` and `second` are the calibration matrices."""
    arrays = {"qvec": np.roll(pycolmap.Rotation3d(pair.rotation).quat, 1), "tvec": pair.translation}
    if pair.translation.any():
        kind, essential = _KINDS.CALIBRATED, np.cross(pair.translation, pair.rotation.T).T
        arrays |= {"E": essential, "F": np.linalg.inv(second).T @ essential @ np.linalg.inv(first)}
    else:
        kind, arrays["H"] = _KINDS.PANORAMIC, second @ pair.rotation @ np.linalg.inv(first)
    blobs = {name: _doubles(values) for name, values in arrays.items()}
    return {**_array(pair.matches, "<u4"), "config": int(kind), **blobs}
