"""From depth maps to one cloud: a node becomes a point where other photos agree, and only once."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sfmpipe.arrays import Bools, Bytes, Floats, Ints
from sfmpipe.geometry.rays import unit
from sfmpipe.kernels import GRAIN, inlined, kernel, over_range
from sfmpipe.mvs.cloud import Cloud
from sfmpipe.mvs.depth_maps import NORMAL_UNIT, DepthMap

DEPTH_TOLERANCE = 0.01  # of the depth
_SHIFT_TOLERANCE = 1.0  # nodes by which the difference in depth may move a point in the other photo
_NORMAL_TOLERANCE = np.cos(np.radians(40))
_LEAST_PARALLAX = 10.0  # nodes between a point and infinity; less cannot confirm a depth
_ABSTAINS, _DISSENTS = -1, -2  # what another photo says of a point, where it names no node that agrees


def fuse(load: Callable[[int], DepthMap], neighbours: Sequence[Ints]) -> Iterator[Cloud]:
    """Each photo's share of the cloud. A point needs two neighbours that agree, or one and no dissent.

    Two depth maps are held at a time, and a bit for each node that an earlier point has spent.
    """
    spent: dict[int, Bytes] = {}

    def take_spent(photo: int, size: int) -> Bools:
        return np.unpackbits(spent.pop(photo, np.zeros(1, np.uint8)), count=size).view(bool)

    for photo, others in enumerate(neighbours):
        if not len(others):
            continue
        own = load(photo)
        nodes = np.flatnonzero((own.depths.ravel() > 0) & ~take_spent(photo, own.depths.size))
        candidates = _Candidates(own, nodes)
        verdicts, sizes = np.empty((len(others), len(nodes)), np.int32), []
        for verdict, theirs in zip(verdicts, map(load, others.tolist()), strict=True):
            verdict[:] = candidates.consult(theirs)
            sizes.append(theirs.depths.size)
        kept = (verdicts >= 0).sum(axis=0) >= 1 + (verdicts == _DISSENTS).any(axis=0)
        for other, verdict, size in zip(others.tolist(), verdicts, sizes, strict=True):
            if other > photo:
                marks = take_spent(other, size)
                marks[verdict[kept & (verdict >= 0)]] = True
                spent[other] = np.packbits(marks)
        yield candidates.averaged(kept)


class _Candidates:
    """Nodes of one depth map, and what the nodes that agree with them have said so far."""

    def __init__(self, own: DepthMap, nodes: Ints) -> None:
        rows, columns = np.divmod(nodes, own.depths.shape[1])
        self.centre, self.rays = own.camera.centre, own.camera.rays(np.column_stack([columns, rows]) + 0.5)
        self.depths = own.depths[rows, columns].astype(float)
        self.normals = own.normals[rows, columns] / NORMAL_UNIT
        # Weighted sums of 1, the depth, the normal and the colour. A closer look weighs more.
        terms = np.column_stack([np.ones(len(nodes)), self.depths, self.normals, own.colours[rows, columns]])
        self.sums = terms * (own.camera.focal / self.depths[:, None]) ** 2

    def consult(self, theirs: DepthMap) -> Ints:
        """For each candidate, their node that agrees with it, or else `_ABSTAINS` or `_DISSENTS`."""
        camera = theirs.camera
        ours = self.rays, self.depths, self.normals
        lens = (camera.focal, *camera.principal_point)
        maps = theirs.depths, theirs.normals, theirs.colours
        place, verdicts = (camera.rotation, camera.centre - self.centre), np.full(len(self.rays), _ABSTAINS)
        over_range(_consult, len(verdicts), 5 * GRAIN, *ours, self.sums, *place, lens, *maps, verdicts)
        return verdicts

    def averaged(self, kept: Bools) -> Cloud:
        means = self.sums[kept, 1:] / self.sums[kept, :1]
        points = self.centre + self.rays[kept] * means[:, :1]
        return Cloud(points, unit(means[:, 1:4]), np.rint(means[:, 4:]).astype(np.uint8))


@kernel
def _consult(
    start: int,
    stop: int,
    rays: Floats,
    depths: Floats,
    normals: Floats,
    sums: Floats,
    rotation: Floats,
    baseline: Floats,
    lens: tuple[float, ...],
    their_depths: Floats,
    their_normals: Ints,
    their_colours: Bytes,
    verdicts: Ints,
) -> None:
    (height, width), (focal, cx, cy) = their_depths.shape, lens
    shift = _turned(rotation, baseline)
    for k in range(start, stop):
        ray, depth = _turned(rotation, rays[k]), depths[k]  # in their axes, as is all that follows
        z = depth * ray[2] - shift[2]
        x, y = (depth * ray[0] - shift[0]) / z, (depth * ray[1] - shift[1]) / z
        if not (z > 0 and 0 <= focal * x + cx < width and 0 <= focal * y + cy < height):
            continue
        row, column = int(focal * y + cy), int(focal * x + cx)
        their_depth, normal = their_depths[row, column], their_normals[row, column]
        their_ray, turned = (
            ((column + 0.5 - cx) / focal, (row + 0.5 - cy) / focal, 1.0),
            _turned(rotation, normal),
        )
        met = (their_depth * _dot(turned, their_ray) + _dot(turned, shift)) / _dot(turned, ray)  # their plane
        parallax = focal * np.sqrt((ray[0] - x * ray[2]) ** 2 + (ray[1] - y * ray[2]) ** 2) * depth / z
        error = abs(met / depth - 1)
        close = error < DEPTH_TOLERANCE and error * parallax < _SHIFT_TOLERANCE
        if not (close and _dot(normal, normals[k]) > _NORMAL_TOLERANCE * NORMAL_UNIT):
            hidden = 0 < their_depth < z * (1 - DEPTH_TOLERANCE)
            verdicts[k] = _ABSTAINS if hidden else _DISSENTS
        elif parallax > _LEAST_PARALLAX:
            verdicts[k], weight = row * width + column, (focal / their_depth) ** 2
            sums[k, 0] += weight
            sums[k, 1] += weight * met
            for axis in range(3):
                sums[k, 2 + axis] += weight * normal[axis] / NORMAL_UNIT
                sums[k, 5 + axis] += weight * their_colours[row, column, axis]


@inlined
def _turned(rotation: Floats, vector: Floats | Ints) -> tuple[float, float, float]:
    return _dot(rotation[0], vector), _dot(rotation[1], vector), _dot(rotation[2], vector)


@inlined
def _dot(first: Floats | Ints | tuple[float, ...], second: Floats | Ints | tuple[float, ...]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
