"""Nearest neighbours among byte descriptors (n, 128), none above 127: exactly, or through an inverted file.

A photo's descriptors are split into k-means cells, and a query is compared with the few cells whose centres
are nearest to it. The cells are the photo's own, so a pair's matches depend on no other photo.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.frontend.matching.byte_products import (
    BEST,
    CANDIDATE_TILE,
    INDEX_BITS,
    LOWEST,
    QUERY_TILE,
    WORDS,
    scan_tile,
)
from sfmpipe.geometry.ragged import offsets_of
from sfmpipe.kernels import kernel

_EXACT_UP_TO = 1000  # descriptors; below this, choosing cells costs more than it saves
_CELLS = 48
_LLOYD_STEPS = 3
_SCAN = 1 << INDEX_BITS  # the most candidates in one scan
_CACHE_LINE = 16  # words; a vector that straddles two lines costs two loads


@dataclass(frozen=True)
class Neighbours:
    queries: Bytes
    index: Ints  # (queries, BEST) candidates, the nearest first; −1 where they ran out
    score: Ints  # (queries, BEST) 2 q·c − |c|²

    @cached_property
    def squared_distance(self) -> Ints:
        return _squared_norms(self.queries)[:, None] - self.score


class _Cells:
    """Descriptors laid out cell by cell for `scan_tile`, each cell padded to whole tiles."""

    def __init__(self, descriptors: Bytes, cell: Ints, count: int) -> None:
        sizes, order = np.bincount(cell, minlength=count), np.argsort(cell, kind="stable")
        self.offsets = offsets_of(-(-sizes // CANDIDATE_TILE) * CANDIDATE_TILE)
        place = np.arange(len(cell)) - offsets_of(sizes)[cell[order]]
        slots, total = self.offsets[cell[order]] + place, self.offsets[-1]
        self.rows, self.origins = np.zeros((total, WORDS), np.int32), np.full(total, -1, np.int32)
        self.rows[slots], self.origins[slots] = _words(descriptors)[order], order
        self.biases = np.full(total, LOWEST, np.int32)
        self.biases[slots] = (-_squared_norms(descriptors)[order] << INDEX_BITS) + place % _SCAN

    def search(self, queries: Bytes, probes: Ints) -> Neighbours:
        """`probes` (queries, p) are the cells to look in."""
        storage = np.zeros(WORDS * QUERY_TILE + _CACHE_LINE, np.int32)
        tile = storage[-(storage.ctypes.data // 4) % _CACHE_LINE :][: WORDS * QUERY_TILE].reshape(WORDS, -1)
        index, score = (np.full((len(queries), BEST), fill, np.int32) for fill in (-1, LOWEST >> INDEX_BITS))
        top = np.empty((BEST, QUERY_TILE), np.int32)
        _search(
            _words(queries),
            probes,
            self.rows,
            self.biases,
            self.origins,
            self.offsets,
            tile,
            top,
            index,
            score,
        )
        return Neighbours(queries, index, score)


@dataclass(frozen=True)
class DescriptorIndex:
    descriptors: Bytes
    exact: bool = False

    def search(self, queries: Bytes) -> Neighbours:
        centres, cells = self._layout
        probes = np.zeros((len(queries), 1), np.int32) if centres is None else centres.search(queries).index
        return cells.search(queries, probes)

    @cached_property
    def _layout(self) -> tuple["DescriptorIndex | None", _Cells]:
        if self.exact or len(self.descriptors) <= _EXACT_UP_TO:
            return None, _Cells(self.descriptors, np.zeros(len(self.descriptors), np.int64), 1)
        centres = DescriptorIndex(cluster(self.descriptors, _CELLS, _LLOYD_STEPS), exact=True)
        return centres, _Cells(self.descriptors, centres.search(self.descriptors).index[:, 0], _CELLS)


def cluster(descriptors: Bytes, count: int, steps: int) -> Bytes:
    """The centres after some steps of k-means, started from evenly spaced descriptors."""
    centres = descriptors[np.linspace(0, len(descriptors) - 1, count).astype(int)]
    for _ in range(steps):
        sums, sizes = sums_by_centre(descriptors, centres)
        centres[sizes > 0] = np.round(sums[sizes > 0] / sizes[sizes > 0, None])
    return centres


def sums_by_centre(descriptors: Bytes, centres: Bytes) -> tuple[Floats, Ints]:
    """The sum and the number of the descriptors that are nearest to each centre."""
    nearest = DescriptorIndex(centres, exact=True).search(descriptors).index[:, 0]
    sums = np.zeros(centres.shape, np.float32)
    _add_up(_words(descriptors).view(np.uint8), nearest.copy(), sums)
    return sums, np.bincount(nearest, minlength=len(centres))


def _squared_norms(descriptors: Bytes) -> Ints:
    return _sums_of_squares(_words(descriptors).view(np.uint8))


@kernel
def _add_up(descriptors: Bytes, cell: Ints, sums: Floats) -> None:
    for n in range(len(descriptors)):
        own, total = descriptors[n], sums[cell[n]]
        for k in range(len(own)):
            total[k] += np.float32(own[k])


@kernel
def _sums_of_squares(descriptors: Bytes) -> Ints:
    sums = np.empty(len(descriptors), np.int32)
    for n in range(len(descriptors)):
        total = np.int32(0)
        for k in range(descriptors.shape[1]):
            total = np.int32(total + np.int32(descriptors[n, k]) * np.int32(descriptors[n, k]))
        sums[n] = total
    return sums


def _words(descriptors: Bytes) -> Ints:
    """Four bytes to an entry. Always read-only, because numba compiles anew for a writable array."""
    words = np.ascontiguousarray(descriptors).view(np.int32)
    words.flags.writeable = False
    return words


@kernel
def _by_cell(probes: Ints, cells: int) -> tuple[Ints, Ints]:
    """Where each cell's visitors start, and those queries, by a counting sort."""
    starts, visitors = np.zeros(cells + 2, np.int64), np.empty(probes.size, np.int32)
    for cell in probes.ravel():
        starts[cell + 2] += 1
    for k in range(1, cells + 1):
        starts[k + 1] += starts[k]
    for visitor in range(len(probes)):
        for cell in probes[visitor]:
            visitors[starts[cell + 1]] = visitor
            starts[cell + 1] += 1
    return starts, visitors


@kernel
def _search(
    queries: Ints, probes: Ints, rows: Ints, biases: Ints, origins: Ints, offsets: Ints,
    tile: Ints, top: Ints, index: Ints, score: Ints,
) -> None:  # fmt: skip
    """Scan each cell with its visitors, a tile at a time, and merge the best into `index` and `score`."""
    visits, visitors = _by_cell(probes, len(offsets) - 1)
    for cell in range(len(offsets) - 1):
        for first in range(visits[cell], visits[cell + 1], QUERY_TILE):
            lanes = min(QUERY_TILE, visits[cell + 1] - first)
            for lane in range(lanes):
                query = queries[visitors[first + lane]]
                for word in range(WORDS):
                    tile[word, lane] = query[word]
            for start in range(offsets[cell], offsets[cell + 1], _SCAN):
                end = min(start + _SCAN, offsets[cell + 1])
                scan_tile(tile, rows[start:end], biases[start:end], top)
                for lane in range(lanes):
                    indices, scores = index[visitors[first + lane]], score[visitors[first + lane]]
                    for rank in range(BEST):
                        value, at = top[rank, lane] >> INDEX_BITS, BEST - 1
                        if value <= scores[at]:
                            break
                        while at and scores[at - 1] < value:
                            scores[at], indices[at] = scores[at - 1], indices[at - 1]
                            at -= 1
                        scores[at], indices[at] = value, origins[start + (top[rank, lane] & (_SCAN - 1))]
