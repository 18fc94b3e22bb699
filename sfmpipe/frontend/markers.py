"""Printed markers in a photo: OpenCV finds and reads them, and their whole patterns give their corners."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from sfmpipe.arrays import Bytes, Floats
from sfmpipe.geometry.rays import homogeneous
from sfmpipe.scene.landmarks import Landmarks, ScaleBar
from sfmpipe.scene.picture import Picture
from sfmpipe.scene.tracks import Tracks

# An ArUco family of 1,000 begins with those of 50, 100 and 250. Chance patterns fit the last ones best.
FAMILIES = {
    "AprilTag 36h11": cv2.aruco.DICT_APRILTAG_36h11,
    "ArUco MIP 36h12": cv2.aruco.DICT_ARUCO_MIP_36h12,
    "ArUco 7x7": cv2.aruco.DICT_7X7_1000,
    "ArUco 6x6": cv2.aruco.DICT_6X6_1000,
    "AprilTag 36h10": cv2.aruco.DICT_APRILTAG_36h10,
    "AprilTag 25h9": cv2.aruco.DICT_APRILTAG_25h9,
    "ArUco 5x5": cv2.aruco.DICT_5X5_1000,
    "ArUco original": cv2.aruco.DICT_ARUCO_ORIGINAL,
    "AprilTag 16h5": cv2.aruco.DICT_APRILTAG_16h5,
    "ArUco 4x4": cv2.aruco.DICT_4X4_1000,
}

_LEAST_SIDE = 16  # px
_BIT = 8  # samples along one bit
_SMOOTHING, _PHOTO_BLUR = 0.8, 0.7  # samples, and px
_STEPS = 5
_UNEXPLAINED = 0.3  # of the contrast of the pattern and its white rim; windows and tiles can pass for a code
_PRINTED = 0.001  # of the side; how far a printer or a sheet of paper may be off


@dataclass(frozen=True)
class Sighting:
    family: str
    number: int
    corners: Floats  # (4, 2) px, clockwise


def find_markers(picture: Picture) -> tuple[Sighting, ...]:
    grey, parameters = picture.pixels, cv2.aruco.DetectorParameters()
    parameters.minMarkerPerimeterRate = 4 * _LEAST_SIDE / max(grey.shape)
    parameters.errorCorrectionRate = 0  # which would take one family's codes for another's
    parameters.perspectiveRemovePixelPerCell, parameters.perspectiveRemoveIgnoredMarginPerCell = 8, 0.3
    parameters.minMarkerDistanceRate = 0.05  # or a narrow white rim would count as the outline
    detector = cv2.aruco.ArucoDetector(list(map(_dictionary, FAMILIES)), parameters)
    outlines, numbers, _, families = detector.detectMarkersMultiDict(grey)
    found = dict[tuple[int, ...], Sighting]()  # by their middles, since a code can belong to two families
    for k in np.argsort(np.ravel(families)).tolist() if len(outlines) else ():
        family, number = list(FAMILIES)[int(np.ravel(families)[k])], int(np.ravel(numbers)[k])
        column, row = (outline := outlines[k].reshape(4, 2)).mean(axis=0).astype(int).tolist()
        shown = picture.visible is None or picture.visible[row, column]
        if shown and (corners := _aligned(grey, outline, pattern(family, number))) is not None:
            found.setdefault((column, row), Sighting(family, number, (corners + 0.5) * picture.scale))
    return tuple(found.values())


def pattern(family: str, number: int) -> Bytes:
    """One pixel for each bit, with the black border."""
    dictionary = _dictionary(family)
    return np.asarray(cv2.aruco.generateImageMarker(dictionary, number, dictionary.markerSize + 2))


def as_landmarks(sightings: Sequence[Sequence[Sighting]], side: float) -> Landmarks:
    """From each photo's. A marker that one photo shows twice is a copy, and of no use."""
    codes = [Counter((each.family, each.number) for each in own) for own in sightings]
    copies = {code for own in codes for code, count in own.items() if count > 1}
    photos = Counter(code for own in codes for code in own.keys() - copies)
    index_of = {code: k for k, code in enumerate(sorted(code for code in photos if photos[code] > 1))}
    rows = [
        (4 * index_of[code] + corner, photo, *xy)
        for photo, own in enumerate(sightings)
        for each in own
        if (code := (each.family, each.number)) in index_of
        for corner, xy in enumerate(each.corners)
    ]
    point, photo = (table := np.reshape(rows, (-1, 4)))[:, :2].astype(np.int64).T
    bars = (
        ScaleBar(f"{family} marker {number}", tuple(range(4 * k, 4 * k + 4)), side, _PRINTED * side)
        for (family, number), k in index_of.items()
    )
    return Landmarks((), Tracks.grouped(point, photo, np.zeros_like(point), table[:, 2:]), tuple(bars))


@functools.cache
def _dictionary(family: str) -> cv2.aruco.Dictionary:
    return cv2.aruco.getPredefinedDictionary(FAMILIES[family])


def _aligned(grey: Bytes, outline: Floats, bits: Bytes) -> Floats | None:
    """By least squares on the pattern, with its blur and the spread of its white as further unknowns.

    Blur pulls a corner inwards, and glare shrinks all that is black. The inner edges tell both from its size.
    """
    side = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).mean()
    rim, inner = _BIT // 2, _BIT * len(bits)
    square = rim - 0.5 + inner * np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    template = np.pad(bits.repeat(_BIT, 0).repeat(_BIT, 1), rim, constant_values=255).astype(np.float32)
    template = cv2.GaussianBlur(template, (0, 0), float(np.hypot(_SMOOTHING, _PHOTO_BLUR * inner / side)))
    (y, x), (down, across) = np.indices(template.shape) / inner, np.gradient(template)
    outward = -(x * across + y * down)
    moves = [x * across, y * across, across, x * down, y * down, down, x * outward, y * outward]
    looks = [template, np.ones_like(x), np.hypot(across, down), cv2.Laplacian(template, cv2.CV_32F)]
    design = np.reshape(moves + looks, (12, -1)).T
    solver, finer, corners = np.linalg.pinv(design), int(np.ceil(side / inner)), outline
    for _ in range(_STEPS):  # the photo is sampled densely, and then averaged
        to_photo = cv2.getPerspectiveTransform(finer * (square + 0.5) - 0.5, corners)
        flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, (finer * len(template),) * 2
        seen = cv2.warpPerspective(grey, to_photo, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        seen = cv2.resize(seen, template.shape, interpolation=cv2.INTER_AREA).astype(np.float32)
        fit = solver @ (seen := cv2.GaussianBlur(seen, (0, 0), _SMOOTHING).ravel())
        if fit[8] <= 0:
            return None
        step, at = np.append(fit[:8] / fit[8], 0).reshape(3, 3), homogeneous(square / inner)
        moved = square - at @ step[:2].T + at[:, :2] * (at @ step[2])[:, None]
        corners = cv2.perspectiveTransform(finer * (moved[None] + 0.5) - 0.5, to_photo)[0].astype(np.float32)
        if not np.abs(corners - outline).max() < side / len(bits):
            return None
    return corners.astype(float) if np.std(seen - design @ fit) < _UNEXPLAINED * seen.std() else None
