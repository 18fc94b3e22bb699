"""What the estimators ask of their points."""

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Floats
from sfmpipe.errors import InputError
from sfmpipe.solvers.checks import checked_floats, refuse_rows

MAX_DIMENSION = 2000  # every iteration decomposes a D × D matrix
_MAX_COORDINATE = 1e100  # so that sums of squares stay finite


def checked_points(name: str, points: ArrayLike, ambient: int | str = "D") -> Floats:
    array = checked_floats(name, points, ("N", ambient))
    if not 1 <= array.shape[1] <= MAX_DIMENSION:
        raise InputError(f"{name} must have from 1 to {MAX_DIMENSION:,} coordinates, not {array.shape[1]:,}")
    refuse_rows(name, np.abs(array) > _MAX_COORDINATE, f"has a coordinate beyond {_MAX_COORDINATE:g}")
    return array


def check_dimension(dim: int, ambient: int) -> None:
    if not (isinstance(dim, int | np.integer) and 0 < dim < ambient):
        raise InputError(f"dim must be a whole number above 0 and below the points' {ambient}, not {dim!r}")


def check_limit(max_iterations: int) -> None:
    if not (isinstance(max_iterations, int | np.integer) and max_iterations >= 0):
        raise InputError(f"max_iterations must be a whole number from 0, not {max_iterations!r}")


def span(scatter: Floats) -> int:
    """How many dimensions the points behind Σ x xᵀ span."""
    return int(np.linalg.matrix_rank(scatter, hermitian=True))


def check_span(scatter: Floats, dim: int, method: str) -> None:
    """Refuse points that leave the method's answer undetermined."""
    rank, ambient = span(scatter), len(scatter)
    if rank < dim:
        raise InputError(f"the points span {rank} dimensions, too few to fix a subspace of {dim}")
    if method == "gms" and dim < rank < ambient:
        raise InputError(
            f"the points span {rank} of their {ambient} dimensions, and gms needs all. "
            "Project them on their span first, or use reaper or fms."
        )
