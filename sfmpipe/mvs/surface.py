"""A mesh through a cloud: Open3D's screened Poisson surface, trimmed to where there are points."""

from dataclasses import dataclass

import numpy as np
import open3d
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.errors import ReconstructionError
from sfmpipe.mvs.cloud import Cloud

_AROUND = 8  # a point's spacing is the distance to the last of this many neighbours
_STRAY = 20  # times the median spacing; such a point describes no surface
_MOST_CELLS = 400_000  # of the finest size that hold points. The solver's time and memory go by this
_OCTREE_DEPTHS = 5, 13  # least and most
_ROOM = 1.1  # the solver's cube, over the extent of the points
_CLOSE_FIT = {"samples_per_node": 1.0, "point_weight": 8.0}  # fusion has averaged the noise already
_REACH = 2.0  # spacings or cells from a point, beyond which the surface is invented
_LEAST_PIECE = 100  # vertices; a cloud needs as many points


@dataclass(frozen=True)
class Mesh:
    vertices: Floats  # (n, 3)
    colours: Bytes  # (n, 3)
    triangles: Ints  # (m, 3), anticlockwise as the cameras see them


def fit_surface(cloud: Cloud) -> Mesh:
    if len(cloud.points) < _LEAST_PIECE:
        raise ReconstructionError(f"It has only {len(cloud.points)} points.")
    spacings = KDTree(cloud.points, balanced_tree=False).query(cloud.points, [_AROUND + 1])[0][:, 0]
    usual = float(np.median(spacings))
    if not usual:
        raise ReconstructionError("Most of its points coincide.")
    cloud, spacings = cloud.select(spacings < _STRAY * usual), spacings[spacings < _STRAY * usual]
    extent = float(np.ptp(cloud.points, axis=0).max())
    cell = _cell_size(cloud.points, max(usual, _ROOM * extent / 2 ** _OCTREE_DEPTHS[1]))
    vertices, triangles = _poisson(cloud, cell, extent)

    reach = _REACH * np.maximum(spacings, cell)
    distances, nearest = KDTree(cloud.points, balanced_tree=False).query(
        vertices, 4, distance_upper_bound=reach.max()
    )
    supported = (distances < reach.take(nearest, mode="clip"))[:, :3].all(axis=1)
    triangles = _without_crumbs(triangles[supported[triangles].all(axis=1)], len(vertices))
    if not len(triangles):
        raise ReconstructionError("Its points are too scattered to carry a surface.")
    used, triangles = np.unique(triangles, return_inverse=True)
    colours = np.rint(cloud.colours[nearest[used, :3]].mean(axis=1)).astype(np.uint8)
    return Mesh(vertices[used], colours, triangles)


def _cell_size(points: Floats, least: float) -> float:
    """About the smallest size at which the points occupy no more than `_MOST_CELLS`."""
    cell, offsets = least, points - points.min(axis=0)
    while True:
        cells = (offsets / cell).astype(np.int64) @ (1 << (_OCTREE_DEPTHS[1] * np.arange(3)))
        occupied = 1 + np.count_nonzero(np.diff(np.sort(cells)))
        if occupied <= _MOST_CELLS:
            return cell
        cell *= max(float(np.sqrt(occupied / _MOST_CELLS)), 1.03)


def _poisson(cloud: Cloud, cell: float, extent: float) -> tuple[Floats, Ints]:
    """The solver gets points about the origin and of unit extent, since it works in single precision.

    One thread makes the mesh the same every time.
    """
    middle, as_vectors = cloud.points.mean(axis=0, dtype=float), open3d.utility.Vector3dVector
    samples = open3d.geometry.PointCloud(as_vectors((cloud.points - middle) / extent))
    samples.normals = as_vectors(cloud.normals.astype(float))
    depth = int(np.clip(np.ceil(np.log2(_ROOM * extent / cell)), *_OCTREE_DEPTHS))
    mesh, _ = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(
        samples, depth=depth, scale=2**depth * cell / extent, n_threads=1, **_CLOSE_FIT
    )
    return np.nan_to_num(mesh.vertices, nan=2) * extent + middle, np.array(mesh.triangles)


def _without_crumbs(triangles: Ints, vertices: int) -> Ints:
    sides = np.repeat(triangles[:, 0], 2), triangles[:, 1:].ravel()
    graph = coo_array((np.ones(len(sides[0]), bool), sides), (vertices, vertices))
    _, piece = csgraph.connected_components(graph, directed=False)
    return triangles[np.bincount(piece)[piece[triangles[:, 0]]] >= _LEAST_PIECE]
