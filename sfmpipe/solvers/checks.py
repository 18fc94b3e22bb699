"""What the public solvers ask of their arguments. Each fault is an `InputError` that names the row."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.rays import row_norms

_ORTHOGONALITY_TOLERANCE = 1e-2  # lets through rotations that were printed to three decimals


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def checked_edges(edges: ArrayLike, size: int | None = None) -> tuple[Ints, int]:
    """The edges as an (m, 2) array, and the number of nodes: `size`, or else the largest index plus one."""
    try:
        pairs = np.asarray(edges)
    except ValueError as error:
        raise InputError("edges must have shape (m, 2), but its rows differ in length") from error
    if pairs.size == 0:
        return np.empty((0, 2), np.int64), size or 0
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"edges must have shape (m, 2), not {pairs.shape}")
    if pairs.dtype.kind not in "iu":
        raise InputError(f"edges must hold integers, not {pairs.dtype}")
    pairs = pairs.astype(np.int64)
    size = int(pairs.max()) + 1 if size is None else size
    refuse_rows("edges", pairs < 0, "has a negative index")
    refuse_rows("edges", pairs >= size, f"has an index beyond the {size} nodes")
    refuse_rows("edges", pairs[:, 0] == pairs[:, 1], "is a self-loop")
    return pairs, size


def checked_floats(
    name: str, values: ArrayLike, shape: tuple[int | str, ...], *, allow_nan: bool = False
) -> Floats:
    """`values` as finite doubles of the given shape, in which a letter stands for any length."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != found for wanted, found in zip(shape, array.shape, strict=True)
    ):
        raise InputError(f"{name} must have shape ({', '.join(map(str, shape))}), not {array.shape}")
    refuse_rows(name, np.isinf(array), "is infinite")
    if not allow_nan:
        refuse_rows(name, np.isnan(array), "holds NaN")
    return array


def checked_directions(name: str, vectors: ArrayLike, shape: tuple[int | str, int | str]) -> Floats:
    """The rows of `vectors`, scaled to unit length."""
    array = checked_floats(name, vectors, shape)
    if array.shape[1] < 2:
        raise InputError(f"{name} must have two or more dimensions, not {array.shape[1]}")
    lengths = row_norms(array)
    refuse_rows(name, lengths == 0, "is zero, so it has no direction")
    return array / lengths[:, None]


def checked_weights(weights: ArrayLike | None, count: int) -> Floats:
    """One positive weight an edge; ones if none are given."""
    if weights is None:
        return np.ones(count)
    array = checked_floats("weights", weights, (count,))
    refuse_rows("weights", array <= 0, "is not positive; leave its edge out instead")
    return array


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")
    return int(seed)


def not_orthogonal(matrices: Floats, tolerance: float = _ORTHOGONALITY_TOLERANCE) -> Bools:
    return np.abs(matrices @ matrices.mT - np.eye(matrices.shape[1])).max(axis=(1, 2)) > tolerance


def refuse_rows(name: str, faulty: Bools, fault: str) -> None:
    """Raise an InputError that names the first row with a faulty entry, if there is one."""
    if faulty.any():
        raise InputError(f"{name}[{faulty.nonzero()[0][0]}] {fault}")
