"""One connected group of matched features, and the projection onto partial permutations."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import TypeAlias

import numpy as np
import scipy  # its subpackages load when first used, and `optimize` takes long
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.ragged import group_of

Matrix: TypeAlias = Floats | sparse.csr_array

_FEW_ROWS = 5  # as in most tracks; trying every way is quicker than importing a solver


@dataclass(frozen=True)
class Problem:
    affinity: Matrix  # (N, N), symmetric, at most 1, and the identity within each photo
    offsets: Ints  # (photos + 1,) into the features; no photo is empty
    universe: int
    seed: int = 0  # for the eigensolver's start

    @cached_property
    def photo(self) -> Ints:
        return group_of(self.offsets)

    def assign(self, scores: Floats) -> Ints:
        """The labels of greatest total score (N, universe), none twice in a photo; −1 where they run out."""
        labels = scores.argmax(axis=1)
        claims = np.bincount(self.photo * self.universe + labels)
        for photo in np.unique(np.flatnonzero(claims > 1) // self.universe):
            start, end = self.offsets[photo : photo + 2]
            rows, columns = _best_assignment(scores[start:end])
            labels[start:end] = -1
            labels[start + rows] = columns
        return labels

    def indicator(self, labels: Ints) -> Floats:
        """The stacked partial permutations (N, universe) that `labels` stand for."""
        return (labels[:, None] == np.arange(self.universe)).astype(float)

    def agreement(self, labels: Ints) -> float:
        """trace(Pᵀ W P): the affinity between features that share a label."""
        bearers = self.indicator(labels)
        return float(np.vdot(bearers, self.affinity @ bearers))


def _best_assignment(scores: Floats) -> tuple[Ints, Ints]:
    """Rows and their columns."""
    rows, columns = scores.shape
    if rows > min(columns, _FEW_ROWS):
        return scipy.optimize.linear_sum_assignment(scores, maximize=True)
    # The other rows cannot take all of a row's best so many columns, so it need look no further.
    each = np.arange(rows)
    ways = np.argsort(-scores, axis=1, kind="stable")[each, _ranks(rows)]
    ways = ways[np.diff(np.sort(ways, axis=1), axis=1).all(axis=1)]
    return each, ways[scores[each, ways].sum(axis=1).argmax()]


@cache
def _ranks(rows: int) -> Ints:
    return np.array(list(product(range(rows), repeat=rows)))
