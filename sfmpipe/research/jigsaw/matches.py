"""Each side's best match, and the matches that confirm each other by closing a loop around a corner."""

from dataclasses import dataclass

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.research.jigsaw.sides import next_side


@dataclass(frozen=True)
class Matches:
    pairs: Ints  # (m, 2) sides, each pair once; the first chose the second
    mutual: Bools  # the second also chose the first
    doubt: Floats  # the cost over that of the chooser's second choice; below 1


def best_matches(costs: Floats) -> Matches:
    """The cheapest partner of each side (3.15). Where two tie, as in a blank sky, it has none (3.16)."""
    sides, best = np.arange(len(costs)), costs.argmin(axis=1)
    least, second = np.partition(costs, 1, axis=1)[:, :2].T
    decided = least < second
    mutual = decided & decided[best] & (best[best] == sides)
    kept = decided & (~mutual | (sides < best))
    return Matches(np.stack([sides, best], axis=1)[kept], mutual[kept], least[kept] / second[kept])


def corner_loops(pairs: Ints) -> Ints:
    """(l, 4): the indices of four pairs, in order, that set four pieces around one corner."""
    arcs: dict[
        int, list[tuple[int, int]]
    ] = {}  # side → each pair that it is in, and the side to leave by next
    for k, (ends, onward) in enumerate(zip(pairs.tolist(), next_side(pairs[:, ::-1]).tolist(), strict=True)):
        for side, following in zip(ends, onward, strict=True):
            arcs.setdefault(side, []).append((k, following))

    loops = []
    for start in arcs:
        walks: list[tuple[list[int], int]] = [([], start)]
        for _ in range(4):  # each loop is found once, from its lowest side
            walks = [([*path, k], to) for path, at in walks for k, to in arcs.get(at, ()) if to >= start]
        loops += [path for path, at in walks if at == start and len(set(pairs[path].ravel() // 4)) == 4]
    return np.array(loops, np.int64).reshape(-1, 4)
