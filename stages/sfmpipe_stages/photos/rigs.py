"""Making the photos of a run those of a rig."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfmpipe.errors import InputError
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.rigs import rig_of
from sfmpipe.runner.context import Context
from sfmpipe.scene.rigs import ABSENT


def with_rig(
    photos: Collection, names: Sequence[str], calibration: Path | None, context: Context
) -> Collection:
    """Each sensor has one camera, and no other shares it."""
    rig, cameras = rig_of(names, calibration), []
    for sensor, folder in enumerate(rig.sensors):
        own = np.flatnonzero(rig.sensor_of == sensor)
        cameras.append(camera := photos.cameras[np.bincount(photos.camera_of[own]).argmax()])
        for photo in own.tolist():
            if (header := photos.headers[photo]).width != camera.width or header.height != camera.height:
                raise InputError(
                    f"With --rig, {folder} is one camera of {camera.width}×{camera.height}, "
                    f"but {photos.names[photo]} is {header.width}×{header.height}."
                )
        if len(lacking := rig.photos[rig.photos[:, sensor] == ABSENT]):
            other = photos.names[lacking[0].max()]
            context.warn(
                f"{folder} has no usable photo for {len(lacking)} of the rig's {len(rig.photos)} instants, "
                f"such as {folder}/{other.rpartition('/')[2]} beside {other}. The others are used."
            )
    context.report(cameras=len(cameras), rig_instants=len(rig.photos))
    return replace(photos, cameras=tuple(cameras), camera_of=rig.sensor_of, rig=rig)
