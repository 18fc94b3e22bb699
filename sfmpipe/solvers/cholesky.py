"""The Cholesky factor of a dense matrix, tile by tile on all threads.

A threaded BLAS would round differently for each number of threads. Tiles of a fixed size do not.
"""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy import linalg

from sfmpipe.arrays import Floats
from sfmpipe.tasks import in_parallel

TILE = 128


class DenseCholesky:
    """H = L Lᵀ, from the lower triangle of H, which it overwrites. Raises `LinAlgError` if there is none."""

    def __init__(self, matrix: Floats) -> None:
        self._upper = np.asfortranarray(matrix.T, np.float64)  # Lᵀ, as LAPACK lays it out
        if len(matrix):
            self._factor_diagonal(0)
        for row in range(0, len(matrix), TILE):
            in_parallel(partial(self._factor_tile, row), range(row + TILE, len(matrix), TILE))

    def solve(self, right: Floats) -> Floats:
        return linalg.cho_solve((self._upper, False), right, check_finite=False)

    def coloured(self, white: Floats) -> Floats:
        return linalg.solve_triangular(self._upper, white, check_finite=False)

    def _factor_tile(self, row: int, column: int) -> None:
        """The tile next to the diagonal is the last that the next row waits for, so it goes on to that."""
        size, at = len(self._upper), self._address
        shape, tile = (TILE, min(TILE, size - column)), at(row, column)
        _call("dgemm", b"T", b"N", *shape, row, -1.0, at(0, row), size, at(0, column), size, 1.0, tile, size)
        _call("dtrsm", b"L", b"U", b"T", b"N", *shape, 1.0, at(row, row), size, tile, size)
        if column == row + TILE:
            self._factor_diagonal(column)

    def _factor_diagonal(self, row: int) -> None:
        size, failure = len(self._upper), ctypes.c_int()
        width, tile = min(TILE, size - row), self._address(row, row)
        _call("dsyrk", b"U", b"T", width, row, -1.0, self._address(0, row), size, 1.0, tile, size)
        _call("dpotrf", b"U", width, tile, size, ctypes.byref(failure))
        if failure.value:
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def _address(self, row: int, column: int) -> ctypes.c_void_p:
        return ctypes.c_void_p(self._upper[row:, column:].ctypes.data)


def _call(name: str, *arguments: Any) -> None:
    """A routine of scipy's BLAS or LAPACK. Its own wrappers would copy each tile, and hold the GIL."""
    numbers: dict[type, Any] = {int: ctypes.c_int, float: ctypes.c_double}
    _routine(name, len(arguments))(
        *(ctypes.byref(numbers[type(each)](each)) if type(each) in numbers else each for each in arguments)
    )


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    library = "scipy.linalg.cython_lapack" if name == "dpotrf" else "scipy.linalg.cython_blas"
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(get_cython_function_address(library, name))
