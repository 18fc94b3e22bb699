"""The checks on a multiway problem, and the one form in which solvers get it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sfmpipe.arrays import Ints
from sfmpipe.errors import InputError

_ROUNDING = 1e-6  # of the greatest entry


def checked_sizes(sizes: ArrayLike) -> Ints:
    counts = np.asarray(sizes)
    if counts.ndim != 1 or not len(counts) or counts.dtype.kind not in "iu" or (counts < 0).any():
        raise InputError("sizes must list the number of features in each photo, as whole numbers from 0")
    return counts.astype(np.int64)


def checked_affinity(affinity: ArrayLike | sparse.sparray, photo: Ints) -> sparse.csr_array:
    """The affinity with its greatest entry at 1, and the identity within each photo."""
    try:
        given = sparse.coo_array(
            affinity if sparse.issparse(affinity) else np.asarray(affinity, float), dtype=float
        )
    except (TypeError, ValueError) as error:
        raise InputError("affinity must be a dense or sparse matrix of numbers") from error
    size = len(photo)
    if given.shape != (size, size):
        raise InputError(
            f"affinity must have shape ({size}, {size}), since sizes add up to {size}, not {given.shape}"
        )
    for faulty, fault in ((~np.isfinite(given.data), "is NaN or infinite"), (given.data < 0, "is negative")):
        if faulty.any():
            raise InputError(f"affinity[{given.row[faulty.argmax()]}, {given.col[faulty.argmax()]}] {fault}")

    skew = abs(given - given.T).tocoo()
    if skew.data.max(initial=0) > _ROUNDING * given.data.max(initial=0):
        i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
        raise InputError(f"affinity must be symmetric, but its entries [{i}, {j}] and [{j}, {i}] differ")
    across = (photo[given.row] != photo[given.col]) & (given.data > 0)
    matrix = sparse.csr_array((given.data[across], (given.row[across], given.col[across])), given.shape)
    greatest = matrix.data.max() if matrix.nnz else 1.0
    return ((matrix + matrix.T) / (2 * greatest) + sparse.eye_array(size)).tocsr()
