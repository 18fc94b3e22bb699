"""The two files in which COLMAP 3.12 and later keep a model's rig. A sensor's id is its camera's."""

import struct

import numpy as np
import pycolmap

from sfmpipe.arrays import Floats
from sfmpipe.geometry import so3
from sfmpipe.geometry.ragged import members
from sfmpipe.geometry.rays import row_norms
from sfmpipe.scene.rig_poses import RigPoses
from sfmpipe.scene.rigs import Extrinsics
from sfmpipe.scene.views import Views

_RIG_ID, _CAMERA = 1, int(pycolmap.SensorType.CAMERA)
_ROUNDING = 1e-9  # rad, and of the coordinates


def encode_rig(views: Views, rig_poses: RigPoses) -> dict[str, bytes]:
    """Readers take the poses from these files, so a photo that is off its rig gets a frame of its own."""
    photos = np.flatnonzero(views.placed)
    sensors, sensor_of = np.unique(views.camera_of[photos], return_inverse=True)
    mounts = Extrinsics(
        rig_poses.extrinsics.rotations[sensors], rig_poses.extrinsics.centres[sensors]
    ).from_first()
    rig = [struct.pack("<QIIiI", 1, _RIG_ID, len(sensors), _CAMERA, sensors[0] + 1)]
    for k in range(1, len(sensors)):
        rig.append(
            struct.pack("<iIB", _CAMERA, sensors[k] + 1, True) + _pose(mounts.rotations[k], mounts.centres[k])
        )

    rotations = mounts.rotations[sensor_of].mT @ views.rotations[photos]  # of the rig, by each photo
    centres = views.centres[photos] - so3.apply(rotations.mT, mounts.centres[sensor_of])
    _, first, instant = np.unique(rig_poses.rig.frame_of[photos], return_index=True, return_inverse=True)
    moved = row_norms(centres - centres[first[instant]]) / np.abs(centres).max()
    off = np.maximum(so3.angles(rotations @ rotations[first[instant]].mT), moved) > _ROUNDING
    instant[off] = len(first) + np.arange(off.sum())
    frames = [struct.pack("<Q", instant.max() + 1)]
    for frame_id, own in enumerate(members(instant, instant.max() + 1), 1):
        pose = _pose(rotations[own[0]], centres[own[0]])
        frames.append(struct.pack("<II", frame_id, _RIG_ID) + pose + struct.pack("<I", len(own)))
        frames += [struct.pack("<iIQ", _CAMERA, sensors[sensor_of[k]] + 1, k + 1) for k in own]
    return {"rigs.bin": b"".join(rig), "frames.bin": b"".join(frames)}


def _pose(rotation: Floats, centre: Floats) -> bytes:
    x, y, z, w = pycolmap.Rotation3d(rotation).quat
    return struct.pack("<7d", w, x, y, z, *-rotation @ centre)
