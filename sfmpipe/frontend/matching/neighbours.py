"""Nearest neighbours among byte descriptors (n, 128), none above 127: exactly, or through an inverted file.

A photo's descriptors are split into k-means cells, and a query is compared with the few cells whose centres
are nearest to it. The cells are the photo's own, so a pair's matches depend on no other photo.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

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
from sfmpipe.kernels import inlined, kernel

_EXACT_UP_TO = 1000  # descriptors; below this, choosing cells costs more than it saves
_CELLS = 48
_LLOYD_STEPS = 3
_SCAN = 1 << INDEX_BITS  # the most candidates in one scan
_CACHE_LINE = 16  # words; a vector that straddles two lines costs two loads


class Neighbours(NamedTuple):
    nearest: Ints  # (queries, BEST) candidates, the nearest first; −1 where they ran out
    squared_distance: Ints  # (queries, BEST)
    squared_ratio: Floats  # (queries,) of the first two distances; infinite where that says nothing


class _Cells(NamedTuple):
    """Descriptors laid out cell by cell for `scan_tile`, each cell padded to whole tiles."""

    offsets: Ints
    rows: Ints
    biases: Ints
    origins: Ints

    @classmethod
    def of(cls, descriptors: Bytes, cell: Ints | None = None, count: int = 1) -> Self:
        cell = np.zeros(len(descriptors), np.int64) if cell is None else cell.astype(np.int64)
        offsets = offsets_of(-(-np.bincount(cell, minlength=count) // CANDIDATE_TILE) * CANDIDATE_TILE)
        rows, biases = np.zeros((offsets[-1], WORDS), np.int32), np.full(offsets[-1], LOWEST, np.int32)
        cells = cls(offsets, rows, biases, np.full(offsets[-1], -1, np.int32))
        _fill(_words(descriptors), cell, offsets[:-1].copy(), *cells)
        return cells


@dataclass(frozen=True)
class DescriptorIndex:
    descriptors: Bytes
    exact: bool = False

    def search(self, queries: Bytes) -> Neighbours:
        storage = np.zeros(WORDS * QUERY_TILE + _CACHE_LINE, np.int32)
        tile = storage[-(storage.ctypes.data // 4) % _CACHE_LINE :][: WORDS * QUERY_TILE].reshape(WORDS, -1)
        words, probes = _words(queries), np.zeros((len(queries), 1), np.int32)
        for cells in self._levels:
            nearest, squares = np.empty((2, len(queries), BEST), np.int32)
            ratios, top = np.empty(len(queries)), np.empty((BEST, QUERY_TILE), np.int32)
            _search(words, probes, *cells, tile, top, nearest, squares, ratios)
            probes = nearest
        return Neighbours(nearest, squares, ratios)

    @cached_property
    def _levels(self) -> list[_Cells]:
        """What is nearest in one level names the cells to look in at the next."""
        if self.exact or len(self.descriptors) <= _EXACT_UP_TO:
            return [_Cells.of(self.descriptors)]
        centres = DescriptorIndex(cluster(self.descriptors, _CELLS, _LLOYD_STEPS), exact=True)
        cell = centres.search(self.descriptors).nearest[:, 0]
        return [*centres._levels, _Cells.of(self.descriptors, cell, _CELLS)]


def cluster(descriptors: Bytes, count: int, steps: int) -> Bytes:
    """The centres after some steps of k-means, started from evenly spaced descriptors."""
    centres = descriptors[np.linspace(0, len(descriptors) - 1, count).astype(int)]
    for _ in range(steps):
        sums, sizes = sums_by_centre(descriptors, centres)
        centres[sizes > 0] = np.round(sums[sizes > 0] / sizes[sizes > 0, None])
    return centres


def sums_by_centre(descriptors: Bytes, centres: Bytes) -> tuple[Floats, Ints]:
    """The sum and the number of the descriptors that are nearest to each centre."""
    nearest = DescriptorIndex(centres, exact=True).search(descriptors).nearest[:, 0]
    sums = np.zeros(centres.shape, np.float32)
    _add_up(_words(descriptors).view(np.uint8), nearest.copy(), sums)
    return sums, np.bincount(nearest, minlength=len(centres))


@kernel
def _add_up(descriptors: Bytes, cell: Ints, sums: Floats) -> None:
    for n in range(len(descriptors)):
        own, total = descriptors[n], sums[cell[n]]
        for k in range(len(own)):
            total[k] += np.float32(own[k])


@inlined
def _squared_norm(words: Ints, n: int) -> np.int32:
    total = np.int32(0)
    for k in range(WORDS):
        for shift in range(0, 32, 8):
            byte = np.int32(words[n, k] >> shift & 255)
            total = np.int32(total + byte * byte)
    return total


@kernel
def _fill(
    words: Ints, cell: Ints, ends: Ints, offsets: Ints, rows: Ints, biases: Ints, origins: Ints
) -> None:
    for n in range(len(words)):
        slot = ends[cell[n]]
        for k in range(WORDS):
            rows[slot, k] = words[n, k]
        biases[slot] = (-_squared_norm(words, n) << INDEX_BITS) + (slot - offsets[cell[n]]) % _SCAN
        origins[slot], ends[cell[n]] = n, slot + 1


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
    queries: Ints, probes: Ints, offsets: Ints, rows: Ints, biases: Ints, origins: Ints,
    tile: Ints, top: Ints, index: Ints, score: Ints, ratios: Floats,
) -> None:  # fmt: skip
    """Scan each cell with its visitors, a tile at a time, and merge the best into `index` and `score`.

    A score is 2 q·c − |c|², until it is made a squared distance at the end.
    """
    for n in range(len(queries)):
        for rank in range(BEST):
            index[n, rank], score[n, rank] = -1, LOWEST >> INDEX_BITS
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
    for n in range(len(queries)):
        own = _squared_norm(queries, n)
        for rank in range(BEST):
            score[n, rank] = own - score[n, rank]
        ratios[n] = score[n, 0] / score[n, 1] if index[n, 1] >= 0 and score[n, 1] > 0 else np.inf
