"""Filling a COLMAP database with our features and matches. Ids are indices plus one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pycolmap

from sfmpipe.arrays import Floats, Ints
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.features import DESCRIPTOR_NORM, PhotoFeatures
from sfmpipe.scene.view_graph import PairGeometry, ViewGraph
from sfmpipe.scene.views import Views

_COLMAP_NORM = 512  # of a SIFT descriptor; its matcher's thresholds rest on it


def write_images(path: Path, names: Sequence[str], cameras: Sequence[Camera], camera_of: Ints) -> None:
    """Begin a database. As COLMAP 4 wants it, each camera is a rig, and each image a frame."""
    with _editing(path) as database:
        for camera_id, camera in enumerate(cameras, 1):
            lens, rig = camera.to_colmap(camera_id), pycolmap.Rig(rig_id=camera_id)
            lens.has_prior_focal_length = camera.source != "guess"
            rig.add_ref_sensor(lens.sensor_id)
            database.write_camera(lens, use_camera_id=True)
            database.write_rig(rig, use_rig_id=True)
        for image_id, (name, index) in enumerate(zip(names, camera_of.tolist(), strict=True), 1):
            image = pycolmap.Image(name=os.fsencode(name), camera_id=index + 1, image_id=image_id)
            frame = pycolmap.Frame(frame_id=image_id, rig_id=index + 1)
            frame.add_data_id(image.data_id)
            database.write_image(image, use_image_id=True)
            database.write_frame(frame, use_frame_id=True)


def write_features(path: Path, features: Sequence[PhotoFeatures]) -> None:
    """Replace the keypoints and descriptors."""
    with _editing(path) as database:
        database.clear_keypoints()
        database.clear_descriptors()
        for image_id, each in enumerate(features, 1):
            scaled = np.rint(each.descriptors * np.float32(_COLMAP_NORM / DESCRIPTOR_NORM)).astype(np.uint8)
            database.write_keypoints(image_id, each.xy)
            database.write_descriptors(
                image_id, pycolmap.FeatureDescriptors(pycolmap.FeatureExtractorType.SIFT, scaled)
            )


def write_matches(path: Path, raw: Mapping[tuple[int, int], Ints], graph: ViewGraph, views: Views) -> None:
    """Replace the matches. A pair of `graph` that `raw` lacks has its inliers for raw matches too."""
    verified = {(i, j): graph[k] for k, (i, j) in enumerate(graph.edges.tolist())}
    with _editing(path) as database:
        database.clear_matches()
        database.clear_two_view_geometries()
        for (i, j), matches in ({edge: pair.matches for edge, pair in verified.items()} | dict(raw)).items():
            geometry = pycolmap.TwoViewGeometry()
            if (i, j) in verified:
                geometry = _geometry(verified[i, j], *(_matrix(views.camera(photo)) for photo in (i, j)))
            database.write_matches(i + 1, j + 1, matches.astype(np.uint32))
            database.write_two_view_geometry(i + 1, j + 1, geometry)


@contextmanager
def _editing(path: Path) -> Iterator[pycolmap.Database]:
    with pycolmap.Database.open(path) as database, pycolmap.DatabaseTransaction(database):
        yield database


def _matrix(camera: Camera) -> Floats:
    return np.asarray(camera.to_colmap().calibration_matrix())


def _geometry(pair: PairGeometry, first: Floats, second: Floats) -> pycolmap.TwoViewGeometry:
    """`first` and `second` are the calibration matrices."""
    geometry = pycolmap.TwoViewGeometry(inlier_matches=pair.matches.astype(np.uint32))
    geometry.cam2_from_cam1 = pycolmap.Rigid3d(pycolmap.Rotation3d(pair.rotation), pair.translation)
    if pair.translation.any():
        geometry.config = pycolmap.TwoViewGeometryConfiguration.CALIBRATED
        geometry.E = np.cross(pair.translation, pair.rotation.T).T
        geometry.F = np.linalg.inv(second).T @ geometry.E @ np.linalg.inv(first)
    else:
        geometry.config = pycolmap.TwoViewGeometryConfiguration.PANORAMIC
        geometry.H = second @ pair.rotation @ np.linalg.inv(first)
    return geometry
