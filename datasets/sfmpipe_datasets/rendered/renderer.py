"""Photos and depth maps of textured faces, under a clear sky."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import cv2
import numpy as np

from sfmpipe_datasets.poses import Floats, Pose
from sfmpipe_datasets.rendered.faces import Face, Picture, Sighting, Visibility, find_visible
from sfmpipe_datasets.rendered.lens import Lens

HAZE_START, HAZE_END = 42.0, 75.0  # metres; nothing beyond the end shows, so a world may be endless

_SUPERSAMPLING = 2
_HORIZON, _ZENITH = np.array([222, 230, 238]), np.array([88, 142, 214])
_SKY_STEP = 8  # pixels between samples of the sky, which is smooth
_PAINTED_FACES, _REDUCED_TEXTURES = 256, 384  # kept for the next photo; about 200 MB in all


Textures: TypeAlias = Callable[[Face, tuple[int, int]], Picture]  # a face's, reduced to at most a size


def texture_cache() -> Textures:
    painted = lru_cache(_PAINTED_FACES)(lambda face: face.paint())
    return lru_cache(_REDUCED_TEXTURES)(lambda face, size: _reduce(painted(face), size))


class Renderer:
    """Photographs the faces that `faces_near` gives for each camera centre. Several may share `textures`."""

    def __init__(
        self, faces_near: Callable[[Floats], Sequence[Face]], lens: Lens, textures: Textures | None = None
    ) -> None:
        self.lens = lens
        self._faces_near = faces_near
        fine = lens.scaled(_SUPERSAMPLING)
        self._distortion: Floats | None
        self._canvas, self._distortion = fine.undistorted() if lens.k1 else (fine, None)
        self._rays = np.dstack([lens.rays(), np.ones((lens.height, lens.width))]).astype(np.float32)
        self._ray_lengths = np.linalg.norm(self._rays, axis=-1)
        self._texture = textures or texture_cache()

    def photo(self, pose: Pose) -> Picture:
        """(height, width, 3), RGB."""
        faces = self._faces_near(pose.center)
        seen = find_visible(faces, self._canvas, pose)
        canvas = np.full((*seen.owner.shape, 3), _HORIZON[1], np.uint8)
        for sighting in seen.sightings:
            self._draw(canvas, faces[sighting.index], sighting, seen)
        covered = self._develop(cv2.threshold(seen.inverse_depth, 0, 1, cv2.THRESH_BINARY)[1])
        distance = self._ray_lengths * covered / np.maximum(self._develop(seen.inverse_depth), 1e-6)
        haze = np.clip((distance - HAZE_START) / (HAZE_END - HAZE_START), 0, 1) ** 2
        clear = (1 - haze) * covered
        return cv2.blendLinear(self._develop(canvas), self._sky(pose), clear, 1 - clear)

    def depth(self, pose: Pose) -> Floats:
        """(height, width): the z coordinate in the camera of what each pixel's centre sees; inf for sky."""
        faces = self._faces_near(pose.center)
        pinhole, positions = self.lens.undistorted() if self.lens.k1 else (self.lens, None)
        seen = find_visible(faces, pinhole, pose)
        owner = seen.owner
        if positions is not None:
            columns, rows = np.moveaxis(np.rint(positions).astype(int), -1, 0)
            owner = owner[rows, columns]
        planes = np.zeros((len(faces) + 1, 3))  # the last row serves the sky, whose index is -1
        for sighting in seen.sightings:
            planes[sighting.index] = sighting.face_from_pixel[2] @ pinhole.matrix
        inverse = (planes[owner] * self._rays).sum(axis=-1)
        return np.divide(1, inverse, out=np.full_like(inverse, np.inf), where=inverse > 0)

    def _draw(self, canvas: Picture, face: Face, sighting: Sighting, seen: Visibility) -> None:
        mask = (seen.owner[sighting.window] == sighting.index).view(np.uint8)
        x, y, width, height = cv2.boundingRect(mask)
        if not width:
            return
        left, top = sighting.window[1].start + x, sighting.window[0].start + y
        face_from_patch = sighting.face_from_pixel @ [[1, 0, left], [0, 1, top], [0, 0, 1]]
        mask = mask[y : y + height, x : x + width]
        texture = self._texture(face, _texels_needed(face_from_patch, width / 2, height / 2))
        texel_from_face = np.array([[texture.shape[1], 0, -0.5], [0, texture.shape[0], -0.5], [0, 0, 1]])
        patch = cv2.warpPerspective(
            texture,
            texel_from_face @ face_from_patch,
            (width, height),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )
        cv2.copyTo(patch, mask, canvas[top : top + height, left : left + width])

    def _develop(self, canvas: np.ndarray) -> np.ndarray:
        """Distort a supersampled pinhole picture and average it down to the photo's pixels."""
        if self._distortion is not None:
            canvas = cv2.remap(canvas, self._distortion, None, cv2.INTER_LINEAR)
        return cv2.resize(canvas, (self.lens.width, self.lens.height), interpolation=cv2.INTER_AREA)

    def _sky(self, pose: Pose) -> Picture:
        coarse = np.s_[::_SKY_STEP, ::_SKY_STEP]
        rise = self._rays[coarse] @ pose.rotation[:, 2] / self._ray_lengths[coarse]
        sky = _ZENITH + (_HORIZON - _ZENITH) * np.exp(-4 * np.maximum(rise, 0))[..., None]
        return cv2.resize(sky.astype(np.uint8), (self.lens.width, self.lens.height))


def _texels_needed(face_from_pixel: Floats, x: float, y: float) -> tuple[int, int]:
    """Powers of two that give about a texel a sample at (x, y), chosen apart for u and v.

    One level for both would blur a face that is seen at a grazing angle.
    """
    point = face_from_pixel @ [x, y, 1]
    jacobian = (face_from_pixel[:2, :2] - np.outer(point[:2] / point[2], face_from_pixel[2, :2])) / point[2]
    across, down = 2 ** np.clip(np.rint(-np.log2(np.hypot(*jacobian.T))), 0, 12).astype(int)
    return int(across), int(down)


def _reduce(texture: Picture, size: tuple[int, int]) -> Picture:
    """Average a texture down to at most `size`. Its edges stay put, so nothing in it shifts."""
    height, width = texture.shape[:2]
    if size[0] >= width and size[1] >= height:
        return texture
    return cv2.resize(texture, (min(size[0], width), min(size[1], height)), interpolation=cv2.INTER_AREA)
