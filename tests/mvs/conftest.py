"""Shapes whose surfaces are known exactly, and the cameras that see them."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from sfmpipe.mvs.mesh import Mesh
from sfmpipe.mvs.pinhole import Pinhole
from sfmpipe_datasets.rendered import look_at


@pytest.fixture(scope="session")
def camera_at():
    """A square picture of `size` px that is 44° wide."""

    def camera(centre, target=(0, 0, 0), size=120):
        pose = look_at(centre, target)
        return Pinhole(1.25 * size, np.full(2, size / 2), pose.rotation, pose.center)

    return camera


@pytest.fixture(scope="session")
def all_around():
    """Places 4 from the origin, in three rings."""
    turns = product(np.radians([-50, 0, 50]), np.radians(range(0, 360, 45)))
    return [4 * np.array([np.cos(up) * np.cos(a), np.cos(up) * np.sin(a), np.sin(up)]) for up, a in turns]


@pytest.fixture(scope="session")
def ball():
    """The unit sphere as a mesh of so many vertices."""

    def mesh(count):
        heights, turns = np.linspace(-1, 1, count + 2)[1:-1], np.pi * (3 - 5**0.5) * np.arange(count)
        points = np.column_stack(
            [np.sqrt(1 - heights**2) * [np.cos(turns), np.sin(turns)][k] for k in (0, 1)] + [heights]
        )
        triangles = ConvexHull(points).simplices
        triangles = np.where(np.linalg.det(points[triangles])[:, None] > 0, triangles, triangles[:, ::-1])
        return Mesh.of(points, np.full(count, 0.02), triangles)

    return mesh
