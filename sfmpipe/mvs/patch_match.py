"""PatchMatch stereo: each node tries its neighbours' planes and random changes to its own.

A node is the middle of a square of four pixels. Its plane is (q, a, b): the inverse depth is q + a dx + b dy
at dx, dy pixels from it. That holds for any motion of the camera, so nothing is rectified.

Each other photo adds 0 to 1 to a plane's score, by the square of how far the patch's correlation exceeds a
floor. So one in which the patch is hidden takes nothing away, and a true match outweighs several chance ones.
"""

import numpy as np
from numpy import float32, int32, uint32

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.kernels import kernel

_FLOOR = float32(0.4)

# A patch is 32 pixels, which fill whole vector registers: a chequerboard of 8 × 8 around the node.
_ROWS, _COLUMNS = (each - 3 for each in np.nonzero(np.indices((8, 8)).sum(axis=0) % 2))
_DX, _DY = (_COLUMNS - 0.5).astype(float32), (_ROWS - 0.5).astype(float32)
_MARGIN = 2  # nodes whose patch would leave the picture
# A pixel counts less the more its grey differs from the node's, since it may lie on another surface.
_LIKENESS = np.exp(-np.arange(256) / 30).astype(float32)
_LEAST_VARIANCE = float32(1)  # of the grey levels; a flatter patch is noise
_LEAST_COSINE = np.cos(np.radians(86))  # between a plane's normal and the ray; a road ahead is nearly edge-on


def pack_corners(grey: Bytes) -> Ints:
    """Each pixel with those to its right and below in one word, so that interpolating takes one load."""
    padded = np.pad(grey, (0, 1), mode="edge")
    corners = np.dstack([padded[:-1, :-1], padded[:-1, 1:], padded[1:, :-1], padded[1:, 1:]])
    return corners.view("<u4")[..., 0]


@kernel
def improve_planes(
    planes: Floats,
    scores: Floats,
    grey: Bytes,
    lens: Floats,
    others: Ints,
    frames: Ints,
    warps: Floats,
    changes: Floats,
    trials: int,
    step: int,
) -> None:
    """One sweep over `planes` (h, w, 3) and their `scores`, down if `step` is 1 and up if it is −1.

    A score below zero is yet to be computed. `lens` is f, cx, cy. `others` holds the other photos' packed
    pixels, end to end; `frames` each one's start, width and height; `warps` each `Pinhole.warp_to`. Each node
    tries the next `trials` rows of `changes`: a step in inverse depth, and two in the tangents of its slant.
    """
    height, width = scores.shape
    patch, drawn = np.empty((2, len(_DX)), float32), 0
    for i in range(_MARGIN, height - _MARGIN):
        for j in range(_MARGIN, width - _MARGIN):
            row, column = (i, j) if step > 0 else (height - 1 - i, width - 1 - j)
            if not _read_patch(grey, 2 * row, 2 * column, patch):
                continue
            x, y, best = float32(2 * column + 1), float32(2 * row + 1), scores[row, column]
            for trial in range(-3 if best < 0 else -2, trials):
                down, across = step * (trial == -2), step * (trial == -1)
                at = row - down, column - across
                a, b = planes[at[0], at[1], 1], planes[at[0], at[1], 2]
                q = planes[at[0], at[1], 0] + float32(2 * across) * a + float32(2 * down) * b
                if trial >= 0:
                    drawn = drawn + 1 if drawn + 1 < len(changes) else 0
                    a += changes[drawn, 1] * q / lens[0]
                    b += changes[drawn, 2] * q / lens[0]
                    q += changes[drawn, 0]
                if _faces_camera(q, a, b, x - lens[1], y - lens[2], lens[0]):
                    score = _score(q, a, b, x, y, patch, others, frames, warps, best)
                    if score > best:
                        best = score
                        planes[row, column, 0], planes[row, column, 1], planes[row, column, 2] = q, a, b
            scores[row, column] = best


@kernel
def _read_patch(grey: Bytes, top: int, left: int, patch: Floats) -> bool:
    """Fill in the pixels' weights, and their standardised greys times those. False for a flat patch."""
    middle = (grey[top, left] + grey[top, left + 1] + grey[top + 1, left] + grey[top + 1, left + 1]) // 4
    total = first = second = float32(0)
    for k in range(len(_DX)):
        difference = int32(grey[uint32(top + _ROWS[k]), uint32(left + _COLUMNS[k])]) - int32(middle)
        weight, value = _LIKENESS[uint32(abs(difference))], float32(difference)
        patch[0, k], patch[1, k] = weight, value
        total, first, second = total + weight, first + weight * value, second + weight * value * value
    mean = first / total
    variance = second / total - mean * mean
    for k in range(patch.shape[1]):
        patch[0, k] /= total
        patch[1, k] = patch[0, k] * (patch[1, k] - mean) / np.sqrt(variance)
    return bool(variance > _LEAST_VARIANCE)


@kernel
def _faces_camera(q: float32, a: float32, b: float32, x: float32, y: float32, focal: float32) -> bool:
    """`x` and `y` count from the principal point."""
    normal = (a * focal) ** 2 + (b * focal) ** 2 + (q - a * x - b * y) ** 2
    return bool(q > 0 and (q * focal) ** 2 > _LEAST_COSINE**2 * normal * (x * x + y * y + focal * focal))


@kernel
def _score(
    q: float32,
    a: float32,
    b: float32,
    x: float32,
    y: float32,
    patch: Floats,
    others: Ints,
    frames: Ints,
    warps: Floats,
    rival: float32,
) -> float32:
    """The plane's score, or less as soon as it cannot beat `rival`."""
    score, one = float32(0), float32(1)
    for view in range(len(warps)):
        if score + float32(len(warps) - view) <= rival:
            break
        u, u_x, u_y = _homography_row(warps, view, 0, q, a, b, x, y)
        v, v_x, v_y = _homography_row(warps, view, 1, q, a, b, x, y)
        w, w_x, w_y = _homography_row(warps, view, 2, q, a, b, x, y)
        start, width = frames[view, 0], frames[view, 1]
        right, bottom = float32(width - 1), float32(frames[view, 2] - 1)
        if not (0 < u < right * w and 0 < v < bottom * w):
            continue
        first = second = product = float32(0)
        for k in range(patch.shape[1]):
            scale = one / (w + w_x * _DX[k] + w_y * _DY[k])
            column = _clamped((u + u_x * _DX[k] + u_y * _DY[k]) * scale, right)
            row = _clamped((v + v_x * _DX[k] + v_y * _DY[k]) * scale, bottom)
            corners = others[uint32(start + int32(row) * width + int32(column))]
            value = _interpolated(corners, column - float32(int32(column)), row - float32(int32(row)))
            first += patch[0, k] * value
            second += patch[0, k] * value * value
            product += patch[1, k] * value
        correlation = product / np.sqrt(max(second - first * first, _LEAST_VARIANCE))
        score += (max(correlation - _FLOOR, float32(0)) / (one - _FLOOR)) ** 2
    return score


@kernel
def _homography_row(
    warps: Floats, view: int, row: int, q: float32, a: float32, b: float32, x: float32, y: float32
) -> tuple[float32, float32, float32]:
    """One homogeneous coordinate of the node in another photo, and its change with dx and with dy."""
    by_x, by_y, by_depth = warps[view, row, 0], warps[view, row, 1], warps[view, row, 3]
    return by_x * x + by_y * y + warps[view, row, 2] + by_depth * q, by_x + by_depth * a, by_y + by_depth * b


@kernel
def _clamped(value: float32, most: float32) -> float32:
    """Also turns NaN into zero, so that no plane can lead a load astray."""
    value = value if value > 0 else float32(0)
    return value if value < most else most


@kernel
def _interpolated(corners: int, across: float32, down: float32) -> float32:
    top_left, top_right = float32(int32(corners & 255)), float32(int32(corners >> 8 & 255))
    low_left, low_right = float32(int32(corners >> 16 & 255)), float32(int32(corners >> 24))
    top, low = top_left + across * (top_right - top_left), low_left + across * (low_right - low_left)
    return top + down * (low - top) - float32(128)  # centred, to keep the variance precise
