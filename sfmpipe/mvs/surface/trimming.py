"""The cut closes the solid everywhere. This takes away what it had to invent for that."""

from collections.abc import Sequence

import numpy as np

from sfmpipe.arrays import Bools, Floats
from sfmpipe.geometry.rays import row_norms, unit
from sfmpipe.mvs.mesh import Mesh
from sfmpipe.mvs.pinhole import Pinhole

_LONG = 8.0  # spacings; a face with a longer side spans a gap in the points
_VAST = 60.0  # spacings; a gap that takes such a face is too wide to be guessed
_COPLANAR = np.cos(np.radians(30))
_CRUMB = 5e-4  # of the largest piece's faces


def invented(mesh: Mesh, normals: Floats, cameras: Sequence[Pinhole]) -> Bools:
    """The faces that span a gap that is vast or has no rim, such as the sky.

    A bare wall is no gap: it is in the photos, and in line with the `normals` that they gave its vertices.
    Those are NaN for the corners of the space.
    """
    corners = mesh.vertices[mesh.triangles]
    longest = row_norms((corners - np.roll(corners, 1, axis=1)).reshape(-1, 3)).reshape(-1, 3).max(axis=1)
    agreement = np.einsum("fka,fa->fk", normals[mesh.triangles], unit(mesh.area_vectors)).mean(axis=1)
    outer = np.isnan(agreement)
    longest /= mesh.spacings[mesh.triangles].min(axis=1)
    spanning = outer | (longest > _LONG)
    walls = np.flatnonzero(spanning & (agreement > _COPLANAR))
    middles = corners[walls].mean(axis=1)
    for camera in cameras:
        spanning[walls[camera.frames(middles)]] = False
    gap = mesh.pieces(spanning)
    return np.isin(gap, gap[outer | (spanning & (longest > _VAST))])


def crumbs(mesh: Mesh, *, but_largest: bool) -> Bools:
    """The faces of small pieces, or of all `but_largest`."""
    sizes = np.bincount(piece := mesh.pieces())
    return piece != sizes.argmax() if but_largest else sizes[piece] < _CRUMB * sizes.max()
