"""What one homography can explain: a plane, which two motions fit alike, or a camera that only turned."""

from collections.abc import Iterator

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe.geometry.rays import unit

_REFITS = 3
_ZOOMS = np.exp(np.linspace(np.log(0.2), np.log(5), 400))  # true focal lengths over the assumed one


def fit_homography(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """H with second ∝ H first for most of these points (n, 3) on z = 1, and how far it misses each."""
    zeros = np.zeros_like(first)
    rows = np.stack(
        [
            np.hstack([first, zeros, -second[:, :1] * first]),
            np.hstack([zeros, first, -second[:, 1:2] * first]),
        ],
        1,
    )
    used = np.ones(len(first), bool)
    for _ in range(_REFITS):
        system = rows[used].reshape(-1, 9)
        matrix = np.linalg.eigh(system.T @ system)[1][:, 0].reshape(3, 3)
        moved = first @ matrix.T
        with np.errstate(divide="ignore", invalid="ignore"):
            misses = np.nan_to_num(
                np.linalg.norm(moved[:, :2] / moved[:, 2:] - second[:, :2], axis=1), nan=np.inf
            )
        used = misses <= 2.5 * np.median(misses)
    return matrix * np.sign(np.median(moved[:, 2])), misses


def planar_motions(matrix: Floats, towards_plane: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Both ways to write H ∝ R + t nᵀ with the plane ahead: R, and unit t and n (Ma et al., §5.3.3)."""
    _, singular, (v1, v2, v3) = np.linalg.svd(matrix)
    matrix, (high, _, low) = matrix / singular[1], (singular / singular[1]) ** 2
    for sign in (1, -1):
        kept = unit(np.sqrt(1 - low) * v1 + sign * np.sqrt(high - 1) * v3)  # H keeps its length, and v2's
        normal = np.cross(v2, kept)
        a, b = matrix @ v2, matrix @ kept
        rotation = np.column_stack([a, b, np.cross(a, b)]) @ np.array([v2, kept, normal])
        normal *= np.sign(normal @ towards_plane)
        yield rotation, unit((matrix - rotation) @ normal), normal


def zoom_of_turn(matrix: Floats) -> float:
    """The factor on both focal lengths that brings H closest to a rotation."""
    diagonals = np.column_stack([_ZOOMS, _ZOOMS, np.ones_like(_ZOOMS)])
    singular = np.linalg.svdvals(matrix * diagonals[:, None, :] / diagonals[:, :, None])
    return float(_ZOOMS[(singular[:, 2] / singular[:, 0]).argmax()])
