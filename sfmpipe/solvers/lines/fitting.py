"""The line through two cameras, from the normals of their epipolar planes.

Every true match gives a unit normal n at right angles to the baseline; a false one points anywhere. So the
true normals lie in a plane, which is a robust subspace. With Q standing for the projector on the line,
S-REAPER solves the convex program

    minimise Σ ‖Q n‖   subject to   0 ≼ Q ≼ I,  trace Q = 1

and rounds Q to its top eigenvector (Özyeşil, Singer and Basri, eq. 20, written for I − Q). At unit trace the
bounds are slack, so this is the program of GMS too, and both take its cheaper rule. FMS goes on from there,
keeping Q a projector.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.errors import InputError
from sfmpipe.solvers.checks import check_choice, checked_directions
from sfmpipe.solvers.subspace.fms import fms_rule
from sfmpipe.solvers.subspace.gms import gms_rule
from sfmpipe.solvers.subspace.reweighting import Rule, reweight
from sfmpipe.tasks import in_parallel

Phase: TypeAlias = tuple[Rule, int]  # a rule, and the most iterations that it gets

_CONVEX: Phase = (gms_rule, 60)
_PROJECTED: Phase = (fms_rule, 300)  # it creeps from one exactly fitted normal to the next
METHODS = {"reaper": [_CONVEX], "gms": [_CONVEX], "fms": [_CONVEX, _PROJECTED]}
TOLERANCE = 1e-6  # on the entries of Q, so about radians
RESIDUAL_FLOOR = 1e-7  # residuals come from their squares, which are good to 1e-16
BATCH_NORMALS = 20_000  # about as many as stay in the processor's cache between iterations

# A symmetric 3 × 3 matrix is packed as its upper triangle.
ROWS, COLUMNS = np.triu_indices(3)
UNPACK = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
MULTIPLICITY = np.where(ROWS == COLUMNS, 1.0, 2.0)


@dataclass(frozen=True)
class LineFits:
    directions: Floats  # (m, 3), unit length; the sign means nothing
    spread: Floats  # (m,) median |normal · direction|; large where the pair has no baseline


def fit_lines(normals: ArrayLike, offsets: ArrayLike, method: str = "reaper") -> LineFits:
    """Fit a line to each pair's normals. Pair k owns the rows offsets[k]:offsets[k + 1], two at least."""
    check_choice("method", method, METHODS)
    normals = checked_directions("normals", normals, ("N", 3))
    offsets = _checked_offsets(offsets, len(normals))
    count = len(offsets) - 1
    directions, spread = np.empty((count, 3)), np.empty(count)

    def fit(pairs: tuple[int, int]) -> None:
        first, last = pairs
        batch = normals[offsets[first] : offsets[last]]
        counts = np.diff(offsets[first : last + 1])
        Q = _projectors(batch, counts, METHODS[method])
        directions[first:last] = np.linalg.eigh(Q).eigenvectors[:, :, -1]
        cosines = np.einsum("ij,ij->i", batch, np.repeat(directions[first:last], counts, axis=0))
        spread[first:last] = _medians(np.abs(cosines), counts)

    _, batch_starts = np.unique(offsets[:-1] // BATCH_NORMALS, return_index=True)
    in_parallel(fit, list(pairwise([*batch_starts, count])))
    return LineFits(directions, spread)


def _projectors(normals: Floats, counts: Ints, phases: list[Phase]) -> Floats:
    """Each pair's Q, (m, 3, 3), by reweighting all pairs at once."""
    # Row r holds the packed n nᵀ of normal r in its pair's six columns. One product with this matrix
    # evaluates a quadratic form on every normal, and one with its transpose sums every pair's C.
    columns = 6 * np.repeat(np.arange(len(counts)), counts)[:, None] + np.arange(6)
    products = normals[:, ROWS] * normals[:, COLUMNS]
    outer = sparse.csr_array((products.ravel(), columns.ravel(), np.arange(0, products.size + 1, 6)))
    sum_by_pair = outer.T

    def scatter(Q: Floats) -> Floats:
        squares = outer @ ((Q @ Q)[:, ROWS, COLUMNS] * MULTIPLICITY).ravel()
        weights = 1 / np.sqrt(np.maximum(squares, RESIDUAL_FLOOR**2))
        return np.asarray(sum_by_pair @ weights).reshape(-1, 6)[:, UNPACK]

    Q: Floats = np.tile(np.eye(3) / 3, (len(counts), 1, 1))
    for rule, limit in phases:
        Q, _, _ = reweight(scatter, rule, 2, Q, TOLERANCE, limit)
    return Q


def _medians(values: Floats, counts: Ints) -> Floats:
    """The median of each run of `counts` values in [0, 1]."""
    shifts = 2.0 * np.arange(len(counts))  # sets the runs apart, so that one sort orders them all
    ordered = np.sort(values + np.repeat(shifts, counts))
    starts = np.cumsum(counts) - counts
    return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2 - shifts


def _checked_offsets(offsets: ArrayLike, total: int) -> Ints:
    array = np.asarray(offsets)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise InputError(f"offsets must be m + 1 integers, not {array.dtype} of shape {array.shape}")
    array = array.astype(np.int64)
    if array[0] != 0 or array[-1] != total:
        raise InputError(
            f"offsets must run from 0 to the {total} normals, not from {array[0]} to {array[-1]}"
        )
    if (short := np.diff(array) < 2).any():
        raise InputError(f"offsets give pair {short.argmax()} fewer than the two normals that fix a line")
    return array
