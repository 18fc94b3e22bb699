"""A known calibration: a 3×3 K.txt, or a COLMAP cameras.txt."""

import math
from dataclasses import dataclass
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.scene.camera import MODELS, Camera
from sfmpipe.scene.turning import turned
from sfmpipe_files.text import Row, parse_numbers, read_numbers, read_rows

_FOCAL_RANGE = (0.05, 100.0)  # in longer sides: from beyond a fisheye to beyond a telescope lens
_CENTRE_RANGE = (0.3, 0.7)  # of each side; a K for photos of twice or half the size falls outside


@dataclass(frozen=True)
class Intrinsics:
    path: Path
    cameras: tuple[Camera, ...]  # a K.txt gives one, of size 0×0

    def camera_for(self, name: str, width: int, height: int, turns: int | None = 0) -> Camera:
        """The camera of the photo `name`, or an error if the file cannot be meant for it.

        `turns` is that of the photo's header.
        """
        photo = f"{name} is {width}×{height}"
        if self.is_turned(width, height):
            return turned(self._checked(photo, height, width), turns or None)
        camera = self._checked(photo, width, height)
        return turned(turned(camera, 1), 1) if turns == 2 else camera

    def is_turned(self, width: int, height: int) -> bool:
        """Whether the calibration is for photos of this size with their sides exchanged."""
        if self.cameras[0].width:
            return not self._fitting(width, height) and bool(self._fitting(height, width))
        # A K.txt states no size, so its principal point must speak for the turn, and clearly.
        return self._off_centre(height, width) < self._off_centre(width, height) / 2

    def _off_centre(self, width: int, height: int) -> float:
        """The pixels from the principal point to the centre of a photo of this size."""
        return math.dist(self._fitting(width, height)[0].principal_point, (width / 2, height / 2))

    def _fitting(self, width: int, height: int) -> list[Camera]:
        return [each for each in self.cameras if (each.width, each.height) in ((width, height), (0, 0))]

    def _checked(self, photo: str, width: int, height: int) -> Camera:
        fitting = self._fitting(width, height)
        if not fitting:
            sizes = ", ".join(sorted({f"{each.width}×{each.height}" for each in self.cameras}))
            raise InputError(f"{photo}, but {self.path} has cameras only for {sizes}.")
        if len({(each.model, each.params) for each in fitting}) > 1:
            raise InputError(
                f"{photo}, and {self.path} has several cameras of that size. Keep one for each size."
            )
        camera = Camera(fitting[0].model, width, height, fitting[0].params, "given")
        x, y = camera.principal_point
        if not fitting[0].width and not all(
            _CENTRE_RANGE[0] < v < _CENTRE_RANGE[1] for v in (x / width, y / height)
        ):
            raise InputError(
                f"{photo}, but {self.path} puts the principal point at {x - 0.5:g}, {y - 0.5:g}, "
                "far from its centre. Was the photo resized? "
                "If it was cropped, give a cameras.txt, which states the size."
            )
        low, high = (bound * max(width, height) for bound in _FOCAL_RANGE)
        if not low < camera.focal < high:
            raise InputError(
                f"{photo}, but {self.path} gives a focal length of {camera.focal:g}. "
                f"It must be in pixels, from {low:g} to {high:g}."
            )
        return camera


def read_intrinsics(path: Path) -> Intrinsics:
    rows = read_rows(path)
    if rows and len(rows[0].fields) > 1 and rows[0].fields[0].isdecimal() and rows[0].fields[1][0].isalpha():
        return Intrinsics(path, tuple(_colmap_camera(path, row) for row in rows))
    fx, skew, cx, below, fy, cy, *last = read_numbers(path, 9)
    if below != 0 or last != [0, 0, 1] or min(fx, fy) <= 0:
        raise InputError(f"{path} is no calibration matrix. Its rows must be: fx 0 cx, 0 fy cy, 0 0 1.")
    if abs(skew) > 1e-3 * fx:  # under a pixel across the frame, which calibration tools report as noise
        raise InputError(f"{path} has a skew of {skew:g}, which no camera model here has. Set it to 0.")
    return Intrinsics(path, (Camera("PINHOLE", 0, 0, (fx, fy, cx + 0.5, cy + 0.5), "given"),))


def _colmap_camera(path: Path, row: Row) -> Camera:
    model = row.fields[1].upper()
    if model not in MODELS:
        raise InputError(
            f"{path}, line {row.line}: {model} is no camera model that sfmpipe can use. "
            f"Choose from {', '.join(MODELS)}."
        )
    width, height, *params = parse_numbers(path, row, start=2, count=2 + len(MODELS[model].params))
    if min(width, height) < 1:
        raise InputError(f"{path}, line {row.line}: a camera cannot be {width:g}×{height:g} pixels.")
    return Camera(model, int(width), int(height), tuple(params), "given")
