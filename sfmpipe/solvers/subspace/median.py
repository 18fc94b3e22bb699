"""The geometric median, the point y that minimises Σ ‖x − y‖ (Huroyan's thesis, §2.6.2).

Weiszfeld's iteration takes the mean under the weights 1 / ‖x − y‖, with a floor on the distances so that it
can pass through one of the points. Over a network, the same step serves as each node's part in a consensus.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.geometry.rays import row_norms
from sfmpipe.solvers.checks import check_choice
from sfmpipe.solvers.subspace.checks import check_limit, checked_points, span
from sfmpipe.solvers.subspace.consensus import Consensus
from sfmpipe.solvers.subspace.network import Network, settle
from sfmpipe.solvers.subspace.reweighting import MAX_ITERATIONS
from sfmpipe.tasks import MapTasks, map_serially

# Both are shares of the points' extent. An estimate that sits on a point leaves it in steps about as long as
# the floor, which must not pass for rest.
_DISTANCE_FLOOR = 1e-7
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Median:
    point: Floats  # (D,), or (nodes, D) from a network
    iterations: int
    converged: bool


def geometric_median(points: ArrayLike) -> Median:
    """The point whose distances to `points`, (N, D), have the least sum."""
    array = checked_points("points", points)
    if not len(array):
        raise InputError("points is empty, so it has no median")
    origin = np.median(array, axis=0)
    if not (extent := _extent(array)):
        return Median(origin, 0, converged=True)
    array = array - origin

    def estimates() -> Iterator[Floats]:
        y = None
        while True:
            yield (y := descend_median(array, y, 0.0, 0.0)[0])

    y, iterations, converged = settle(estimates(), _TOLERANCE * extent, MAX_ITERATIONS)
    return Median(origin + y[0], iterations, converged)


def geometric_median_distributed(
    edges: ArrayLike,
    points: Sequence[ArrayLike] | Floats,
    method: str = "cadmm",
    *,
    max_iterations: int = MAX_ITERATIONS,
    map_tasks: MapTasks = map_serially,
) -> Median:
    """The median of all the points, by cbga or cadmm. For the arguments, see `fit_subspace_distributed`."""
    check_choice("method", method, ("cbga", "cadmm"))
    check_limit(max_iterations)
    network = Network.checked(edges, points, map_tasks)
    for node in network.nodes:
        offsets = node.points - node.points[:1]
        if span(offsets.T @ offsets) < 2 or not _extent(node.points):
            raise InputError(
                f"points[{node.name}] lies on one line or mostly at one spot; every node's must spread wider"
            )
    extent = max(_extent(node.points) for node in network.nodes)
    estimates = Consensus(descend_median, method == "cadmm").estimates(network)
    y, iterations, converged = settle(estimates, _TOLERANCE * extent, max_iterations)
    return Median(y[:, 0], iterations, converged)


def descend_median(
    points: Floats, y: Floats | None, A: Floats | float, P: Floats | float
) -> tuple[Floats, Floats]:
    """Weiszfeld's step for eq. 2.23. The estimate is a row, (1, D), which makes C a 1 × 1 matrix."""
    y = np.median(points, axis=0, keepdims=True) if y is None else y
    offsets = points - y
    weights = 1 / np.maximum(row_norms(offsets), _DISTANCE_FLOOR * _extent(points))
    C = np.full((1, 1), weights.sum() / 2)
    return y + (weights @ offsets - A - 2 * P * y) / (2 * (C + P)), C


def _extent(points: Floats) -> float:
    """A typical distance between the points, which far outliers do not move; 0 if most of them coincide."""
    return float(np.median(row_norms(points - np.median(points, axis=0))))
