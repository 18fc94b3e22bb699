"""Which blocks of unknowns each photo and each point touch. It is worked out once for all iterations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Ints
from sfmpipe.geometry.ragged import group_of, offsets_of, sorted_by
from sfmpipe.mapping.adjustment.blocks import BLOCK
from sfmpipe.mapping.adjustment.parameters import PARAMETERS
from sfmpipe.scene.tracks import Tracks

NONE = -1


@dataclass(frozen=True)
class Lists:
    """List k is `items[starts[k]:starts[k + 1]]`."""

    starts: Ints
    items: Ints

    @classmethod
    def of_rows(cls, matrix: sparse.csr_array) -> Self:
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))

    @cached_property
    def owners(self) -> Ints:
        return group_of(self.starts)

    def pattern(self, width: int) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(len(self.items), bool), self.items, self.starts), (len(self.starts) - 1, width)
        )


@dataclass(frozen=True)
class Sparsity:
    blocks: Ints  # (photos, most of any): each photo's blocks in order, and then NONE
    places: Ints  # for each entry of the ties, its column among those of its photo's blocks
    observations: Lists  # of each photo
    couplings: Lists  # each point's blocks in order; an index into these is a coupling
    couplings_of_block: Lists
    lower: Lists  # the reduced matrix's blocks on and below its diagonal, by rows

    @classmethod
    def of(cls, tracks: Tracks, ties: sparse.csr_array) -> Self:
        photos, size = ties.shape[0] // PARAMETERS, ties.shape[1] // BLOCK
        owner = group_of(ties.indptr) // PARAMETERS
        keys, index = np.unique(owner * size + ties.indices // BLOCK, return_inverse=True)
        own = Lists(offsets_of(np.bincount(keys // size, minlength=photos)), keys % size)
        rank = np.arange(len(keys)) - own.starts[own.owners]
        blocks = np.full((photos, rank.max(initial=0) + 1), NONE)
        blocks[own.owners, rank] = own.items

        touched = Lists(tracks.offsets, tracks.photo).pattern(photos) @ own.pattern(size)
        couplings = Lists.of_rows(touched)
        lower = sparse.tril(touched.T.tocsr() @ touched + sparse.eye_array(size, dtype=bool), format="csr")
        return cls(
            blocks,
            BLOCK * rank[index] + ties.indices % BLOCK,
            Lists(*sorted_by(tracks.photo, photos)),
            couplings,
            Lists(*sorted_by(couplings.items, size)),
            Lists.of_rows(lower),
        )

    @property
    def size(self) -> int:
        """In blocks."""
        return len(self.lower.starts) - 1

    @cached_property
    def from_photos(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sums that take values by photo and block to the blocks, and those by two blocks to `lower`."""
        rows, columns = np.broadcast_arrays(self.blocks[:, :, None], self.blocks[:, None])
        seen = (np.diff(self.observations.starts) > 0)[:, None, None]
        cells = np.searchsorted(self.lower.owners * self.size + self.lower.items, rows * self.size + columns)
        cells[~(seen & (columns != NONE) & (columns <= rows))] = NONE
        return _summing(self.blocks.ravel(), self.size), _summing(cells.ravel(), len(self.lower.items))


def _summing(targets: Ints, size: int) -> sparse.csr_array:
    sources = np.flatnonzero(targets != NONE)
    return sparse.csr_array((np.ones(len(sources)), (targets[sources], sources)), (size, len(targets)))
