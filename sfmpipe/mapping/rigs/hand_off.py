"""A rig as pycolmap's bundle adjustment takes it. Ids count from 1, and a sensor's is its camera's."""

from collections.abc import Mapping

import pycolmap

from sfmpipe.arrays import Floats
from sfmpipe.mapping.rigs.mounting import Mounted
from sfmpipe.scene.views import Views

_RIG_ID = 1


def add_rig(
    scene: pycolmap.Reconstruction, mounted: Mounted, views: Views, images: Mapping[int, pycolmap.Image]
) -> None:
    """Add the cameras, the rig, and `images` by photo with their frames."""
    rig, extrinsics = pycolmap.Rig(rig_id=_RIG_ID), mounted.extrinsics
    for sensor, camera in enumerate(each.to_colmap(k + 1) for k, each in enumerate(views.cameras)):
        scene.add_camera(camera)
        if sensor:
            rig.add_sensor(camera.sensor_id, _rigid(extrinsics.rotations[sensor], extrinsics.centres[sensor]))
        else:
            rig.add_ref_sensor(camera.sensor_id)
    scene.add_rig(rig)

    frames: dict[int, pycolmap.Frame] = {}
    for photo, image in images.items():
        if (k := int(mounted.rig.frame_of[photo])) not in frames:
            frames[k] = pycolmap.Frame(frame_id=k + 1, rig_id=_RIG_ID)
            frames[k].rig_from_world = _rigid(mounted.rotations[k], mounted.centres[k])
        image.frame_id = k + 1
        frames[k].add_data_id(image.data_id)
    for frame in frames.values():
        scene.add_frame(frame)
    for image in images.values():
        scene.add_image(image)


def _rigid(rotation: Floats, centre: Floats) -> pycolmap.Rigid3d:
    return pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), -rotation @ centre)
