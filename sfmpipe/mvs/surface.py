"""A mesh through a cloud: Open3D's screened Poisson surface, trimmed to where there are points.

The solver's time goes by its cells, so it finds the shape on cells of twice the size. The detail comes
from splitting its triangles and moving each vertex onto the points around it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import open3d
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.errors import ReconstructionError
from sfmpipe.geometry.blocks import blockwise
from sfmpipe.geometry.rays import unit
from sfmpipe.mvs.cloud import Cloud

_AROUND = 8  # a point's spacing is the distance to the last of this many neighbours
_STRAY = 20  # times the median spacing; such a point describes no surface
_MOST_CELLS = 400_000  # that hold points, at the size of the finished triangles. Time and memory go by this
_OCTREE_DEPTHS = 5, 13  # least and most
_ROOM = 1.1  # the solver's cube, over the extent of the points
# Four points to a node doubles the cells where points are sparse, too. Fusion has averaged their noise.
_CLOSE_FIT = {"samples_per_node": 4.0, "point_weight": 8.0}
_REACH = 2.0  # spacings or cells from a point, beyond which the surface is invented
_NEAREST = 6  # points that place a vertex; the first three must be within reach, and colour it
_INERTIA = 0.3  # points' worth, that holds a vertex which none of them faces
_QUARTERS = [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]  # of three corners, then three middles
_LEAST_PIECE = 100  # vertices; a cloud needs as many points


@dataclass(frozen=True)
class Mesh:
    vertices: Floats  # (n, 3)
    colours: Bytes  # (n, 3)
    triangles: Ints  # (m, 3), anticlockwise as the cameras see them


def fit_surface(cloud: Cloud) -> Mesh:
    if len(cloud.points) < _LEAST_PIECE:
        raise ReconstructionError(f"It has only {len(cloud.points)} points.")
    tree = KDTree(cloud.points, balanced_tree=False, compact_nodes=False)
    spacings = tree.query(cloud.points, [_AROUND + 1], workers=-1)[0][:, 0]
    usual = float(np.median(spacings))
    if not usual:
        raise ReconstructionError("Most of its points coincide.")
    stray = spacings >= _STRAY * usual
    kept = cloud.select(~stray)
    extent = float(np.ptp(kept.points, axis=0).max())
    cell = _cell_size(kept.points, max(usual, _ROOM * extent / 2 ** _OCTREE_DEPTHS[1]))
    vertices, triangles = _subdivided(*_poisson(kept, 2 * cell, extent))

    reach = np.where(stray, 0, _REACH * np.maximum(spacings, cell))
    distances, nearest = tree.query(vertices, _NEAREST, distance_upper_bound=reach.max(), workers=-1)
    near = distances < reach.take(nearest, mode="clip")
    supported = near[:, :3].all(axis=1)
    triangles = _without_crumbs(triangles[supported[triangles].all(axis=1)], len(vertices))
    if not len(triangles):
        raise ReconstructionError("Its points are too scattered to carry a surface.")
    used = np.bincount(triangles.ravel(), minlength=len(vertices)) > 0
    vertices, triangles = vertices[used], (np.cumsum(used) - 1)[triangles]
    nearest = np.where(near[used], nearest[used], nearest[used, :1])
    vertices = blockwise(partial(_settled, cloud, cell), vertices, _normals(vertices, triangles), nearest)
    return Mesh(vertices, np.rint(cloud.colours[nearest[:, :3]].mean(axis=1)).astype(np.uint8), triangles)


def _subdivided(vertices: Floats, triangles: Ints) -> tuple[Floats, Ints]:
    """Each triangle as four, which meet in the middles of its sides."""
    starts, ends = triangles.astype(np.int64), np.roll(triangles, -1, axis=1).astype(np.int64)
    keys = np.minimum(starts, ends) * len(vertices) + np.maximum(starts, ends)
    sides, side_of = np.unique(keys, return_inverse=True)
    middles = (vertices[sides // len(vertices)] + vertices[sides % len(vertices)]) / 2
    six = np.column_stack([triangles, len(vertices) + side_of])
    return np.concatenate([vertices, middles]), six[:, _QUARTERS].reshape(-1, 3)


def _normals(vertices: Floats, triangles: Ints) -> Floats:
    first, second, third = (vertices[each] for each in triangles.T)
    areas = np.cross(second - first, third - first)
    return unit(np.column_stack([np.bincount(triangles.ravel(), axis.repeat(3)) for axis in areas.T]))


def _settled(cloud: Cloud, cell: float, vertices: Floats, normals: Floats, nearest: Ints) -> Floats:
    """Each vertex moved along its normal to where it best fits the tangent planes of its `nearest` points."""
    theirs = cloud.normals[nearest]
    heights = np.einsum("nka,nka->nk", cloud.points[nearest] - vertices[:, None], theirs)
    cosines = np.einsum("nka,na->nk", theirs, normals).clip(0)  # the far side of a thin thing has no say
    steps = (heights * cosines).sum(axis=1) / ((cosines**2).sum(axis=1) + _INERTIA)
    return vertices + steps.clip(-cell, cell)[:, None] * normals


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
