"""Sub-pixel alignment of small patches: affine Lucas-Kanade, inverse compositional, blind to gain and bias.

Positions here count from the centre of the first pixel.
"""

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.kernels import kernel

RADIUS = 10
SIDE = 2 * RADIUS + 1
MARGIN = RADIUS + 1  # a template has a rim of one pixel, for its gradients

_MOST_STEPS = 12
_SETTLED = 0.01  # px
_HOPELESS = 0.3  # a correlation from which no alignment recovers after its first steps
_STIFFNESS = 1e-3  # damps the affine terms, which a corner or a lone blob leaves open

_Y, _X = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1].reshape(2, -1).astype(np.float32)
_WINDOW = np.exp(-(_X**2 + _Y**2) / (2 * (0.6 * RADIUS) ** 2))  # the rim is the least likely to be coplanar
_WINDOW /= _WINDOW.sum()


def cut_templates(image: Bytes, pixels: Ints) -> Bytes:
    """The patches centred on `pixels` (n, 2), each at least MARGIN inside the image."""
    windows = np.lib.stride_tricks.sliding_window_view(image, (SIDE + 2, SIDE + 2))
    return windows[pixels[:, 1] - MARGIN, pixels[:, 0] - MARGIN]


def align_patches(image: Bytes, templates: Bytes, warps: Floats) -> tuple[Floats, Floats]:
    """Each template's warp into `image`, and the correlation there; 0 where it did not settle.

    `warps` (n, 2, 3) are first guesses, from offsets in the template to positions in the image.
    """
    warps, correlations = np.array(warps, float), np.zeros(len(warps))
    _align(
        np.require(image, requirements=["C", "W"]),
        np.require(templates, requirements=["C", "W"]),
        warps,
        correlations,
    )
    return warps, correlations


@kernel
def _align(image: Bytes, templates: Bytes, warps: Floats, correlations: Floats) -> None:
    basis, patch = np.empty((7, SIDE * SIDE), np.float32), np.empty(SIDE * SIDE, np.float32)
    inverse, products, step = np.empty((6, 6)), np.empty(7), np.empty(6)
    for k in range(len(templates)):
        warp = warps[k]
        _prepare(templates[k], basis, inverse)
        for attempt in range(_MOST_STEPS):
            if not _sample(image, warp, patch):
                break
            _standardise(patch)
            for row in range(7):
                products[row] = _weighted_dot(basis[row], patch)
            correlation = products[6]
            if not correlation > (_HOPELESS if attempt > 1 else 0.0):
                break
            for row in range(6):
                step[row] = 0.0
                for column in range(6):
                    step[row] += inverse[row, column] * products[column] / correlation
            _compose_inverse(warp, step)
            if step[0] ** 2 + step[1] ** 2 < _SETTLED**2:
                correlations[k] = correlation
                break


@kernel
def _prepare(template: Bytes, basis: Floats, inverse: Floats) -> None:
    """Fill `basis` with six descent images and the standardised template, and invert their Hessian.

    The descent images are made orthogonal to a constant and to the template, which removes bias and gain.
    """
    for y in range(SIDE):
        for x in range(SIDE):
            at = y * SIDE + x
            basis[0, at] = np.float32(template[y + 1, x + 2]) - np.float32(template[y + 1, x])
            basis[1, at] = np.float32(template[y + 2, x + 1]) - np.float32(template[y, x + 1])
            basis[6, at] = template[y + 1, x + 1]
    scale = np.float32(0.5) * _standardise(basis[6])
    for at in range(SIDE * SIDE):
        gx, gy = basis[0, at] * scale, basis[1, at] * scale
        basis[0, at], basis[2, at], basis[3, at] = gx, gx * _X[at], gx * _Y[at]
        basis[1, at], basis[4, at], basis[5, at] = gy, gy * _X[at], gy * _Y[at]
    for row in range(6):
        mean, gain = np.float32(0), _weighted_dot(basis[row], basis[6])
        for at in range(SIDE * SIDE):
            mean += _WINDOW[at] * basis[row, at]
        for at in range(SIDE * SIDE):
            basis[row, at] -= mean + gain * basis[6, at]
        for column in range(row + 1):
            inverse[row, column] = inverse[column, row] = _weighted_dot(basis[row], basis[column])
    damping = _STIFFNESS * RADIUS**2 * (inverse[0, 0] + inverse[1, 1])
    for row in range(2, 6):
        inverse[row, row] += damping
    for pivot in range(6):  # Gauss-Jordan in place; a positive definite matrix needs no exchanges
        factor, inverse[pivot, pivot] = 1 / inverse[pivot, pivot], 1.0
        for column in range(6):
            inverse[pivot, column] *= factor
        for row in range(6):
            if row != pivot:
                factor, inverse[row, pivot] = inverse[row, pivot], 0.0
                for column in range(6):
                    inverse[row, column] -= factor * inverse[pivot, column]


@kernel
def _sample(image: Bytes, warp: Floats, patch: Floats) -> bool:
    """Read the warped patch bilinearly, unless part of it falls outside the image."""
    for axis in range(2):
        reach = RADIUS * (abs(warp[axis, 0]) + abs(warp[axis, 1])) + 0.01
        if not reach < warp[axis, 2] < image.shape[1 - axis] - 1 - reach:
            return False
    a, b, c = np.float32(warp[0, 0]), np.float32(warp[0, 1]), np.float32(warp[0, 2])
    d, e, f = np.float32(warp[1, 0]), np.float32(warp[1, 1]), np.float32(warp[1, 2])
    one = np.uint32(1)  # unsigned indices spare numba's check for negative ones
    for at in range(SIDE * SIDE):
        x, y = a * _X[at] + b * _Y[at] + c, d * _X[at] + e * _Y[at] + f
        column, row = np.uint32(x), np.uint32(y)
        u, v = x - np.float32(column), y - np.float32(row)
        top, bottom = np.float32(image[row, column]), np.float32(image[row + one, column])
        top += u * (np.float32(image[row, column + one]) - top)
        bottom += u * (np.float32(image[row + one, column + one]) - bottom)
        patch[at] = top + v * (bottom - top)
    return True


@kernel
def _standardise(patch: Floats) -> np.float32:
    """Give the patch mean 0 and variance 1 under the window, and return the factor that did it."""
    mean = np.float32(0)
    for at in range(SIDE * SIDE):
        mean += _WINDOW[at] * patch[at]
    for at in range(SIDE * SIDE):
        patch[at] -= mean
    factor = np.float32(1) / np.sqrt(_weighted_dot(patch, patch))
    for at in range(SIDE * SIDE):
        patch[at] *= factor
    return factor


@kernel
def _weighted_dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for at in range(SIDE * SIDE):
        total += _WINDOW[at] * first[at] * second[at]
    return total


@kernel
def _compose_inverse(warp: Floats, step: Floats) -> None:
    """Follow `warp` with the inverse of x ↦ (I + [[s₂, s₃], [s₄, s₅]]) x + (s₀, s₁)."""
    a, b, c, d = 1 + step[2], step[3], step[4], 1 + step[5]
    determinant = a * d - b * c
    for row in range(2):
        p, q = (
            (warp[row, 0] * d - warp[row, 1] * c) / determinant,
            (warp[row, 1] * a - warp[row, 0] * b) / determinant,
        )
        warp[row, 0], warp[row, 1] = p, q
        warp[row, 2] -= p * step[0] + q * step[1]
