"""Stacks of 3D rotations, (n, 3, 3), and their rotation vectors, (n, 3) in radians."""

import numpy as np

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms


def discrepancies(edges: Ints, relative: Floats, rotations: Floats) -> Floats:
    """R[j]ᵀ relative[k] R[i] for each edge: its error as a rotation of the world, I where it agrees."""
    return rotations[edges[:, 1]].mT @ relative @ rotations[edges[:, 0]]


def angles(rotations: Floats) -> Floats:
    """The angle of each rotation, accurate near 0 and near π."""
    return np.arctan2(row_norms(sine_vectors(rotations)), (np.einsum("kii->k", rotations) - 1) / 2)


def sine_vectors(rotations: Floats) -> Floats:
    """Axis times the sine of the angle: the rotation vector to second order, and the chordal gradient."""
    return (rotations[:, [2, 0, 1], [1, 2, 0]] - rotations[:, [1, 2, 0], [2, 0, 1]]) / 2


def exp(vectors: Floats) -> Floats:
    """The rotation about each vector by its length (Rodrigues' formula)."""
    cross = np.cross(np.eye(3), vectors[:, None, :])
    half_turns = row_norms(vectors)[:, None, None] / np.pi
    return np.eye(3) + np.sinc(half_turns) * cross + np.sinc(half_turns / 2) ** 2 / 2 * (cross @ cross)


def proper(orthogonal: Floats) -> Floats:
    """The orthogonal matrices as rotations: each reflection is negated."""
    return orthogonal * np.sign(np.linalg.det(orthogonal))[:, None, None]


def apply(rotations: Floats, vectors: Floats) -> Floats:
    """Each vector, rotated by its own rotation."""
    return np.einsum("nab,nb->na", rotations, vectors)
