"""Prior knowledge of which photos share a camera, and the source to report for each focal length.

A given calibration is a hard constraint, and so are `--single-camera`, known poses and a rig. EXIF is only a
prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.mapping.cameras.lens_choice import MAX_FOCAL_ERROR, MIN_SHARING
from sfmpipe.scene.camera import EXIF_TOLERANCE, Camera
from sfmpipe.scene.views import Views

SETTLED = -1  # the family of a photo that must keep its camera


@dataclass(frozen=True)
class Sharing:
    """By photo."""

    families: Ints  # equal for those of one size and EXIF, which may yet prove to differ
    stated: Floats  # px; the focal length in EXIF, or NaN
    folders: Ints

    @classmethod
    def of(cls, cameras: Sequence[Camera], camera_of: Ints, names: Sequence[str], *, tied: bool) -> Self:
        free = np.array([not (tied or each.fixed) for each in cameras])[camera_of]
        stated = np.array([each.focal if each.source == "exif" else np.nan for each in cameras])[camera_of]
        _, folders = np.unique([name.rpartition("/")[0] for name in names], return_inverse=True)
        return cls(np.where(free, camera_of, SETTLED), stated, folders)

    @property
    def tagged(self) -> Bools:
        return np.isfinite(self.stated)

    @property
    def separable(self) -> Bools:
        return np.asarray(self.families != SETTLED)

    def lone(self, views: Views) -> Bools:
        """The photos of unknown focal length: without EXIF, or with one so rare that they may be crops.

        Not frames that share theirs, though each has a camera to itself for its other terms.
        """
        tied = np.array([bool(each.per_frame and not each.per_frame.zoom) for each in views.cameras])
        rare = np.bincount(self.families - SETTLED)[self.families - SETTLED] < MIN_SHARING
        return np.asarray(self.separable & ~views.wide & ~tied[views.camera_of] & (rare | ~self.tagged))


def with_focal_sources(views: Views, stated: Sequence[Camera]) -> Views:
    """Mark a focal length as estimated from the photos where it has replaced a guess or overruled EXIF."""
    cameras = list(views.cameras)
    for photo in np.flatnonzero(views.placed).tolist():
        camera, leeway = views.camera(photo), EXIF_TOLERANCE if stated[photo].source == "exif" else 0
        if abs(np.log(camera.focal / stated[photo].focal)) > leeway:
            cameras[views.camera_of[photo]] = replace(camera, source="photos")
    return replace(views, cameras=tuple(cameras))


def uncertain_focals(views: Views) -> Ints:
    """The registered photos whose focal length is neither given, nor in EXIF, nor well estimated."""

    def is_open(camera: Camera) -> bool:
        if not camera.focal_error:  # not adjusted yet
            return camera.source == "guess"
        return camera.source in ("guess", "photos") and camera.focal_error > MAX_FOCAL_ERROR

    return np.flatnonzero(views.placed & np.array(list(map(is_open, views.cameras)))[views.camera_of])
