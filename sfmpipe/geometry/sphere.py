"""The whole sphere of directions as one picture: longitude across and latitude down (equirectangular).

The picture's middle looks along z, its top along −y, and its left and right edges meet behind.
"""

import cv2
import numpy as np

from sfmpipe.arrays import Bytes, Floats

_RIM = 4  # px; as far as any of OpenCV's interpolations reads


def directions(longitude: Floats, latitude: Floats) -> Floats:
    """(..., 3) unit rays."""
    across = np.cos(latitude)
    parts = across * np.sin(longitude), np.sin(latitude), across * np.cos(longitude)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def angles(rays: Floats) -> Floats:
    """(..., 2): the longitude and latitude of rays of any length."""
    x, y, z = np.moveaxis(rays, -1, 0)
    return np.stack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))], axis=-1)


def panorama_pixels(rays: Floats, size: tuple[int, ...]) -> Floats:
    """(..., 2): where rays lie in a panorama of this width and height."""
    return (angles(rays) / (2 * np.pi, np.pi) + 0.5) * size


def resample_panorama(panorama: Bytes, indices: Floats, interpolation: int) -> Bytes:
    """The picture at `indices` (h, w, 2), which count from its first pixel's centre, and across the seam."""
    padded = cv2.copyMakeBorder(panorama, _RIM, _RIM, 0, 0, cv2.BORDER_REPLICATE)
    shifted = indices + np.array([0, _RIM], np.float32)
    return np.asarray(cv2.remap(padded, shifted, None, interpolation, borderMode=cv2.BORDER_WRAP))
