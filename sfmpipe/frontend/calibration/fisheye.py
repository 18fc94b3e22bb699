"""A first focal length for a fisheye lens, whose pixels fit no fundamental matrix.

An equidistant lens sees a ray at an angle θ from its axis f θ from the centre. Each f in turn undoes
that, and the one under which most matches fit an essential matrix wins.
"""

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.frontend.two_view.relative_pose import relative_pose
from sfmpipe.scene.camera import Camera

_FIELDS_OF_VIEW = np.radians(np.geomspace(60, 220, 20))  # along the diagonal, 7% apart
_MAX_ANGLE = np.radians(80)  # from the axis; the plane z = 1 holds no ray at 90°
_MOST_MATCHES = 256


def trial_focals(camera: Camera) -> Floats:
    return np.hypot(camera.width, camera.height) / _FIELDS_OF_VIEW


def fitting_shares(first: Floats, second: Floats, tolerance: float, seed: int, focals: Floats) -> Floats:
    """The share of the matches (n, 2), in px from the principal point, that fit under each of `focals`."""
    stride = -(-len(first) // _MOST_MATCHES)
    first, second = first[::stride], second[::stride]
    labels = np.arange(len(first))
    fits = [
        relative_pose(_on_plane(first, focal), _on_plane(second, focal), labels, tolerance / focal, seed)
        for focal in focals
    ]
    return np.array([len(fit.matches) for fit in fits]) / len(first)


def _on_plane(pixels: Floats, focal: float) -> Floats:
    angles = np.linalg.norm(pixels, axis=1, keepdims=True) / focal
    stretch = 1 / (np.sinc(angles / np.pi) * np.cos(angles))  # tan θ / θ
    return np.where(angles < _MAX_ANGLE, stretch * pixels / focal, np.nan)
