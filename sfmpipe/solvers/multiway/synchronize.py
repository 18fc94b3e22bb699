"""The interface of all the solvers: check the input, split it into connected groups, and label each.

Features that no chain of matches links gain nothing from sharing a label, and a group that holds no photo
twice contradicts nothing. So only the groups with a conflict go to a solver, each by itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sfmpipe.arrays import Bools, Ints
from sfmpipe.errors import InputError
from sfmpipe.geometry.ragged import group_of, offsets_of
from sfmpipe.solvers.checks import check_choice, checked_seed
from sfmpipe.solvers.multiway.affinity import checked_affinity, checked_sizes
from sfmpipe.solvers.multiway.eigenspace import DENSE_UP_TO, dominant_eigenspace, estimate_universe
from sfmpipe.solvers.multiway.match_admm import solve_match_admm
from sfmpipe.solvers.multiway.match_rtr import solve_match_rtr
from sfmpipe.solvers.multiway.problem import Matrix, Problem
from sfmpipe.solvers.multiway.projected_power import solve_projected_power
from sfmpipe.solvers.multiway.rejoining import rejoined
from sfmpipe.solvers.multiway.spectral import solve_spectral
from sfmpipe.solvers.multiway.stiefel import solve_stiefel

METHODS: dict[str, Callable[[Problem], Ints]] = {
    "spectral": solve_spectral,
    "ppm": solve_projected_power,
    "stiefel": solve_stiefel,
    "match-admm": solve_match_admm,
    "match-rtr": solve_match_rtr,
}
MAX_ENTRIES = 20_000_000  # features × labels in one group; solvers hold some twenty such matrices


@dataclass(frozen=True)
class Labelling:
    labels: Ints  # for each feature, photo after photo: the thing that it shows, or −1
    universe: int  # the number of things, as given or as estimated


def synchronize_matches(
    affinity: ArrayLike | sparse.sparray,
    sizes: ArrayLike,
    universe: int | None = None,
    method: str = "stiefel",
    *,
    seed: int = 0,
) -> Labelling:
    """Label all features so that matched ones agree as far as they can, and no photo has a label twice.

    `affinity` is symmetric and non-negative, over the features of photos that have `sizes` of them.
    Its blocks within one photo are ignored. `seed` starts the eigensolver of large groups.
    """
    check_choice("multiway method", method, METHODS)
    if universe is not None and not (isinstance(universe, int | np.integer) and universe > 0):
        raise InputError(f"universe must be a positive whole number or None, not {universe!r}")
    counts, seed = checked_sizes(sizes), checked_seed(seed)
    photo = np.repeat(np.arange(len(counts)), counts)
    matrix = checked_affinity(affinity, photo)

    groups, group = connected_components(matrix, directed=False)
    cells, crowds = np.unique(group.astype(np.int64) * len(counts) + photo, return_counts=True)
    least = np.ones(groups, np.int64)  # the most features that a group has in one photo
    np.maximum.at(least, cells // max(len(counts), 1), crowds)
    conflicts = {
        int(group[rows[0]]): (rows, block) for rows, block in _blocks(matrix, group, least[group] > 1)
    }
    for index, (rows, _) in conflicts.items():
        _refuse_beyond_limit(len(rows), least[index])

    if universe is None:
        things = np.ones(groups, np.int64)
        for index, (_, block) in conflicts.items():
            things[index] = estimate_universe(block, least[index], seed)
    else:
        things = _share_out(
            universe, np.bincount(group), {index: block for index, (_, block) in conflicts.items()}, seed
        )

    first = offsets_of(things)
    labels = np.where(things[group] > 0, first[group], -1)
    for index, (rows, block) in conflicts.items():
        if things[index]:
            _refuse_beyond_limit(len(rows), things[index])
            offsets = offsets_of(np.unique(photo[rows], return_counts=True)[1])
            problem = Problem(block, offsets, int(things[index]), seed)
            own = _supported(problem, METHODS[method](problem))
            labels[rows] = np.where(own < 0, -1, first[index] + own)
    if universe is None:
        labels = rejoined(matrix, photo, labels)
    return Labelling(labels, int(universe or labels.max(initial=-1) + 1))


def _blocks(matrix: sparse.csr_array, group: Ints, wanted: Bools) -> Iterator[tuple[Ints, Matrix]]:
    """The features and the affinity of each wanted group; dense where it is small."""
    order = np.flatnonzero(wanted)[np.argsort(group[wanted], kind="stable")]
    matrix = matrix[order][:, order].tocsr()
    row = group_of(matrix.indptr)
    bounds = offsets_of(np.unique(group[wanted], return_counts=True)[1]).tolist()
    for start, end in pairwise(bounds):
        if end - start > DENSE_UP_TO:
            yield order[start:end], matrix[start:end, start:end]
        else:
            block, entries = np.zeros((end - start, end - start)), slice(*matrix.indptr[[start, end]])
            block[row[entries] - start, matrix.indices[entries] - start] = matrix.data[entries]
            yield order[start:end], block


def _share_out(universe: int, sizes: Ints, conflicts: dict[int, Matrix], seed: int) -> Ints:
    """How many labels each group gets: they go to the greatest eigenvalues, as in the undivided problem."""
    if len(sizes) == 1 and conflicts:
        return np.minimum(sizes, universe)
    claims = [(float(size), index) for index, size in enumerate(sizes) if index not in conflicts]
    for index, block in conflicts.items():
        _refuse_beyond_limit(sizes[index], min(universe, sizes[index]))
        values, _ = dominant_eigenspace(block, min(universe, sizes[index]), seed)
        claims += [(value, index) for value in values if value > 1 - 1e-9]  # a lone feature's is 1
    winners = [index for _, index in sorted(claims, key=lambda claim: -claim[0])[:universe]]
    return np.bincount(np.array(winners, np.int64), minlength=len(sizes))


def _supported(problem: Problem, labels: Ints) -> Ints:
    """Take back a label from a feature that matches no other bearer, unless its photo must hold them all."""
    bearers = problem.indicator(labels)
    support = ((problem.affinity @ bearers) * bearers).sum(axis=1) - 1
    complete = (np.diff(problem.offsets) == problem.universe)[problem.photo]
    return np.where((support > 1e-9) | complete | (bearers @ bearers.sum(axis=0) == 1), labels, -1)


def _refuse_beyond_limit(features: int, things: int) -> None:
    if features * things > MAX_ENTRIES:
        raise InputError(
            f"the matches link {features:,} features with {things:,} labels into one group, "
            f"and the product may be at most {MAX_ENTRIES:,}; drop the weakest matches so that it falls apart"
        )
