"""A box with noise on its walls, as a pinhole or a 360° camera sees it from within."""

import functools

import cv2
import numpy as np
from numpy.typing import NDArray

from sfmpipe_datasets.poses import Pose

ROOM = np.array([3.0, 2.5, 1.5])  # half its sides
_TEXELS = 192


@functools.cache
def _wallpaper() -> NDArray[np.uint8]:
    """For six walls, side by side."""
    noise = np.random.default_rng(0).normal(size=(_TEXELS, 6 * _TEXELS, 1)).repeat(3, axis=2)
    return (128 + 260 * cv2.GaussianBlur(noise, (0, 0), 1.8)).clip(0, 255).astype(np.uint8)


def photograph(pose: Pose, rays: NDArray[np.float64]) -> NDArray[np.uint8]:
    """What rays (h, w, 3) in the camera's frame see of the room's walls."""
    rays = rays @ pose.rotation
    with np.errstate(divide="ignore"):
        distances = (np.copysign(ROOM, rays) - pose.center) / rays
    axis, hits = distances.argmin(axis=2)[..., None], pose.center + distances.min(axis=2)[..., None] * rays
    depth, *place = np.moveaxis(np.take_along_axis(hits / ROOM, (axis + np.arange(3)) % 3, axis=2), 2, 0)
    x, y = (np.array(place) + 1) * (_TEXELS - 1) / 2
    x += _TEXELS * (2 * axis[..., 0] + (depth > 0))
    return np.asarray(cv2.remap(_wallpaper(), x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR))


def panorama(pose: Pose, width: int = 512) -> NDArray[np.uint8]:
    east, south = np.meshgrid(
        *((np.arange(n) + 0.5 - n / 2) * 2 * np.pi / width for n in (width, width // 2))
    )
    return photograph(
        pose, np.dstack([np.cos(south) * np.sin(east), np.sin(south), np.cos(south) * np.cos(east)])
    )


def pinhole(pose: Pose, width: int, height: int, focal: float) -> NDArray[np.uint8]:
    x, y = np.meshgrid(*(np.arange(n) + 0.5 - n / 2 for n in (width, height)))
    return photograph(pose, np.dstack([x, y, np.full_like(x, focal)]))
