"""Work on long arrays in blocks of rows, so that its temporaries do not grow with the collection."""

from collections.abc import Callable

import numpy as np

_ROWS = 1 << 16


def blockwise(function: Callable[..., np.ndarray], *arrays: np.ndarray, rows: int = _ROWS) -> np.ndarray:
    """`function(*arrays)`, for one that gives a row for each row and treats every row by itself."""
    first = function(*(each[:rows] for each in arrays))
    if len(arrays[0]) <= rows:
        return first
    result = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)
    result[:rows] = first
    for start in range(rows, len(result), rows):
        result[start : start + rows] = function(*(each[start : start + rows] for each in arrays))
    return result
