"""A photo as another camera in the same place would see it: usually a pinhole, perhaps a smaller one."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import cv2
import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.blocks import blockwise
from sfmpipe.geometry.rays import homogeneous
from sfmpipe.geometry.sphere import resample_panorama
from sfmpipe.io.photos.decoding import read_picture
from sfmpipe.io.photos.faults import UnreadablePhotoError
from sfmpipe.io.photos.levels import Levels
from sfmpipe.io.photos.masks import masked
from sfmpipe.io.photos.opening import open_photo, stored_size
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.cube_faces import face_from_cam
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.views import Views

Turn: TypeAlias = tuple[float, ...]  # of a camera during a rolling shutter's readout, as in `Views.shutter`

_WIDEST = np.tan(np.radians(60))  # half a pinhole's view; a fisheye's rim would stretch without end
_LARGEST_SIDE = 32766  # px; OpenCV's limit for resampling
_SLACK = 1.1  # pixels further in move a little otherwise than those at the edge
_GRID = 4  # px between the places where a lens is evaluated; between them it is straight to 0.001 px
_PROBES = np.linspace(-1, 1, 33)


def as_pinhole(camera: Camera, max_size: int = _LARGEST_SIDE) -> Camera:
    """The largest centred pinhole view at the same focal length that has no pixel outside the photo.

    One with a side over `max_size` is reduced to that.
    """
    frame, (x, y) = np.array([camera.width, camera.height]), np.meshgrid(_PROBES, _PROBES)
    probes = np.column_stack([x.ravel(), y.ravel()])

    def fits(half: Floats) -> bool:
        pixels = camera.project(homogeneous(probes * half / camera.focal))
        return bool((np.abs(pixels - frame / 2) <= frame / 2 + 1e-6).all())

    cx, cy = camera.principal_point
    edges = camera.normalise(np.array([(0, cy), (cx, 0), (camera.width, cy), (cx, camera.height)]))
    reach = np.nan_to_num(np.abs(edges), nan=_WIDEST).max(axis=1).reshape(2, 2).min(axis=0)
    size = np.minimum(np.floor(2 * camera.focal * np.minimum(reach, _WIDEST) + 1e-6), _LARGEST_SIDE)
    while not fits(size / 2) and size.min() > 2:  # the corners of a pincushion lens
        size = np.floor(size * 0.995)
    scale = min(1.0, max_size / float(size.max()))
    focal, (width, height) = camera.focal * scale, np.maximum(size * scale + 1e-6, 1).astype(int).tolist()
    return Camera("PINHOLE", width, height, (focal, focal, width / 2, height / 2), camera.source)


def without_rims(views: Views, shutters: Sequence[Turn | None]) -> tuple[Camera, ...]:
    """The cameras, cropped to what each of their photos still covers once its shutter is undone."""
    rims, x, y = np.zeros((len(views.cameras), 2), int), *np.meshgrid(_PROBES, _PROBES)
    border = (np.column_stack([x.ravel(), y.ravel()])[np.maximum(abs(x), abs(y)).ravel() == 1] + 1) / 2
    for photo, shutter in enumerate(shutters):
        if shutter:
            camera, pixels, index = views.camera(photo), border * views.sizes[photo], views.camera_of[photo]
            moves = np.nan_to_num(np.abs(camera.project(camera.rays(pixels), shutter) - pixels))
            rims[index] = np.maximum(rims[index], np.ceil(_SLACK * moves.max(axis=0)))

    def cropped(camera: Camera, rim: Ints) -> Camera:
        params, rim = np.array(camera.params), np.minimum(rim, [camera.width // 4, camera.height // 4])
        params[camera.to_colmap().principal_point_idxs()] -= rim
        width, height = ([camera.width, camera.height] - 2 * rim).tolist()
        return replace(camera, width=width, height=height, params=tuple(params.tolist()))

    return tuple(
        cropped(each, rim) if rim.any() else each for each, rim in zip(views.cameras, rims, strict=True)
    )


def common_pinhole(cameras: Sequence[Camera]) -> Camera:
    """The widest centred pinhole view that all the cameras cover, at the shortest of their focal lengths."""
    views = [as_pinhole(each) for each in cameras]
    focal = min(each.focal for each in views)
    sizes = np.array([(each.width, each.height) for each in views]) * [[focal / each.focal] for each in views]
    width, height = np.maximum(sizes.min(axis=0) + 1e-6, 1).astype(int).tolist()
    return Camera("PINHOLE", width, height, (focal, focal, width / 2, height / 2), cameras[0].source)


def read_as(
    file: Path | bytes,
    camera: Camera,
    target: Camera,
    mask: Path | bytes | None = None,
    levels: Levels | None = None,
    face: str | None = None,
    shutter: Turn | None = None,
    crisp: bool = True,
) -> Picture:
    """The photo that `camera` took, in colour, as `target` sees it: ahead, or facing a panorama's `face`.

    Where it need not be `crisp`, it is resampled in a quarter of the time.
    """
    longer = round(max(camera.width, camera.height) * target.focal / camera.focal)
    reading = file
    try:
        _check_size(file, camera)
        picture = read_picture(file, longer, colour=True, levels=levels, smooth=True)
        if mask:
            _check_size(reading := mask, camera)
            picture = masked(picture, mask)
    except UnreadablePhotoError as error:
        raise InputError(f"{reading!s} cannot be used: {error}") from None
    if target == camera and not shutter:
        return picture
    positions = _sampling(camera, target, tuple(picture.scale), face, shutter)

    def resampled(array: Bytes, interpolation: int) -> Bytes:
        if camera.is_panorama:
            return resample_panorama(array, positions, interpolation)
        return np.asarray(cv2.remap(array, positions, None, interpolation, borderMode=cv2.BORDER_REPLICATE))

    visible = picture.visible
    if visible is not None:
        visible = resampled(visible * np.uint8(255), cv2.INTER_LINEAR) == 255
    opacity = None if picture.opacity is None else resampled(picture.opacity, cv2.INTER_LINEAR)
    return Picture(
        resampled(picture.pixels, cv2.INTER_CUBIC if crisp else cv2.INTER_LINEAR),
        picture.scale,
        visible,
        opacity,
    )


def _check_size(file: Path | bytes, camera: Camera) -> None:
    with open_photo(file) as image:
        size = stored_size(image)
    if size != (camera.width, camera.height):
        raise InputError(f"{file!s} is no longer {camera.width}×{camera.height}. Use `sfmpipe run` again.")


@functools.lru_cache(6)  # the faces of a cube
def _sampling(
    camera: Camera, target: Camera, scale: tuple[float, ...], face: str | None, shutter: Turn | None
) -> Floats:
    """For each pixel of `target`, where it lies in the photo reduced by `scale`, as array indices."""
    step, turn = 1 if camera.is_panorama else _GRID, face_from_cam(face)  # a panorama has a seam and poles
    columns, rows = ((np.arange(-1, side // step + 2) + 0.5) * step for side in (target.width, target.height))

    def of_rows(some: Floats) -> Floats:
        pixels = np.dstack(np.meshgrid(columns, some)).reshape(-1, 2)
        found = camera.project(target.rays(pixels) @ turn, shutter) / scale - 0.5
        return found.reshape(len(some), -1, 2).astype(np.float32)

    positions = cv2.resize(blockwise(of_rows, rows, rows=64), None, fx=step, fy=step)
    return np.array(positions[step : step + target.height, step : step + target.width], np.float32)
