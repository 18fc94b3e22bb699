"""A better connection graph from an assembled puzzle (Algorithm 6).

The seams of pieces that fit badly are cut, and each cell that this empties proposes the turned piece that
would fit it best. That mends single pieces. A whole region that was turned wrongly fits well inside, so,
beyond the thesis, the sides left open also choose again among themselves.
"""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.research.jigsaw.connection import ONE_WAY, ConnectionGraph, connect
from sfmpipe.research.jigsaw.matches import best_matches, corner_loops
from sfmpipe.research.jigsaw.sides import (
    EMPTY,
    costs_in_cells,
    neighbours,
    next_side,
    seams,
    side_facing,
    sides_of,
)

SUSPECT = 1.5  # times the median of the neighbour-averaged metric (NAM), above which seams are cut
PROPOSAL_WEIGHTS = (0.6, 0.3)  # for a fit within one and two medians (3.27)
UNCONFIRMED = 0.1  # the weight of a worse proposal, and the most for a seam that no loop of four confirms


def updated_graph(costs: Floats, turns: Ints, grid: Ints) -> ConnectionGraph:
    """A connected graph of the grid's sound seams, and of proposals for the others."""
    pairs = seams(grid, turns)
    at_sides = np.full((len(turns), 4), np.nan)  # stays NaN along the frame
    at_sides.ravel()[pairs] = costs[tuple(pairs.T)][:, None]
    kept = pairs[~_suspect_sides(at_sides).ravel()[pairs].any(axis=1)]
    typical = float(np.median(np.nanmean(at_sides, axis=1)))
    return connect(_rematched(costs, kept) | _proposals(costs, turns, grid, kept, typical), costs)


def _suspect_sides(at_sides: Floats) -> Bools:
    """(n, 4): the sides of any three whose mean cost is high, on a piece whose mean is too (3.25, 3.26)."""
    of_four = np.nanmean(at_sides, axis=1, keepdims=True)
    of_three = np.stack([np.nanmean(np.delete(at_sides, side, axis=1), axis=1) for side in range(4)], axis=1)
    high_without = (of_three > SUSPECT * np.median(of_three)) & (of_four > SUSPECT * np.median(of_four))
    return high_without.sum(axis=1, keepdims=True) > high_without


def _rematched(costs: Floats, kept: Ints) -> ConnectionGraph:
    """The kept seams, and the best matches among all the other sides."""
    sides = np.setdiff1d(np.arange(len(costs)), kept)
    matches = best_matches(costs[np.ix_(sides, sides)])
    pairs = np.concatenate([kept, sides[matches.pairs]])
    trust = np.where(matches.mutual, np.maximum(1 - matches.doubt, ONE_WAY), ONE_WAY)
    weights = UNCONFIRMED * np.concatenate([np.ones(len(kept)), trust])
    loops = corner_loops(pairs)
    weights[loops] = UNCONFIRMED
    # Along the frame, two sides without a true partner easily choose two neighbours and close a false loop.
    one_way = np.concatenate([np.zeros(len(kept), bool), ~matches.mutual])
    weights[loops[one_way[loops].sum(axis=1) <= 1]] = 1
    return ConnectionGraph.of_seams(pairs, weights)


def _proposals(costs: Floats, turns: Ints, grid: Ints, kept: Ints, typical: float) -> ConnectionGraph:
    """For each emptied cell with two or more neighbours, their seams with the best removed piece."""
    emptied = ~np.isin(grid, kept // 4)
    around = neighbours(np.where(emptied, EMPTY, grid))[emptied]
    around = around[(around != EMPTY).sum(axis=1) >= 2]
    if not len(around):
        return ConnectionGraph.of_seams(np.empty((0, 2), np.int64), np.empty(0))
    candidates = sides_of(grid[emptied])
    fits = costs_in_cells(costs, around, turns, candidates) / (around != EMPTY).sum(axis=1, keepdims=True)
    best, fit = candidates[fits.argmin(axis=1)], fits.min(axis=1)
    weights = np.select([fit < typical, fit < 2 * typical], PROPOSAL_WEIGHTS, UNCONFIRMED)
    cells, directions = np.nonzero(around != EMPTY)
    ours = next_side(best[cells], directions)
    theirs = side_facing(directions + 2, around[cells, directions], turns)
    return ConnectionGraph.of_seams(np.stack([ours, theirs], axis=1), weights[cells])
