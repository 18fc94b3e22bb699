"""Tracks as the connected groups of pairwise matches. Multiway matching settles those that conflict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.graphs import adjacency
from sfmpipe.geometry.ragged import group_of, offsets_of
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.solvers.multiway import synchronize_matches

_LARGE_GROUP = 400  # features; a solver's time is cubic in them, so a larger group is thinned first
_HOPELESS_GROUP = 2000


@dataclass(frozen=True)
class Joined:
    tracks: Tracks
    conflicts: int  # groups that held a photo twice
    settled_tracks: int  # the tracks that were made of them
    settled_observations: int


def join_matches(graph: ViewGraph, positions: Sequence[Floats], method: str | None, seed: int = 0) -> Joined:
    """The tracks among features at `positions`. With no `method`, groups that conflict are dropped."""
    starts = offsets_of([len(xy) for xy in positions])
    photo = group_of(starts)
    labels, disputed, conflicts = _labels(graph, starts, photo, method, seed)
    kept = np.flatnonzero((labels >= 0) & (np.bincount(labels + 1) > 1)[labels + 1])
    labels, photo, settled = labels[kept], photo[kept], labels[kept[disputed[kept]]]
    tracks = Tracks.grouped(labels, photo, kept - starts[photo], np.concatenate(positions)[kept])
    return Joined(tracks, conflicts, len(np.unique(settled)), len(settled))


def _labels(
    graph: ViewGraph, starts: Ints, photo: Ints, method: str | None, seed: int
) -> tuple[Ints, Bools, int]:
    """Each feature's track or −1, whether its group held a photo twice, and the number of such groups."""
    links = graph.matches + starts.astype(np.int32)[graph.edges].repeat(graph.counts, axis=0)
    count, group = connected_components(
        sparse.coo_array((np.ones(len(links), bool), tuple(links.T)), (len(photo), len(photo))),
        directed=False,
    )
    conflicts = _holds_a_photo_twice(group, photo)
    disputed = conflicts[group]

    labels = np.where(disputed, -1, group)
    if method and disputed.any():
        inner = (np.cumsum(disputed) - 1)[links[disputed[links[:, 0]]]]
        affinity = _thinned(adjacency(inner, disputed.sum()))
        sizes = np.bincount(photo[disputed])
        labels[disputed] = count + synchronize_matches(affinity, sizes, method=method, seed=seed).labels
    return labels, disputed, int(conflicts.sum())


def _holds_a_photo_twice(group: Ints, photo: Ints) -> Bools:
    """For each group. The features are in the order of their photos."""
    order = np.argsort(group, kind="stable")
    repeats = (np.diff(group[order]) == 0) & (np.diff(photo[order]) == 0)
    return np.bincount(group[order][1:][repeats], minlength=group.max() + 1) > 0


def _thinned(affinity: sparse.csr_array) -> sparse.csr_array:
    """Large groups keep only the matches that close a triangle, and those that stay huge keep none."""

    def rows_in_groups_over(size: int) -> sparse.csr_array:
        _, group = connected_components(affinity, directed=False)
        return sparse.diags_array((np.bincount(group)[group] > size).astype(float)) @ affinity

    large = rows_in_groups_over(_LARGE_GROUP)
    affinity = affinity - large + large * (large @ large > 0)
    return affinity - rows_in_groups_over(_HOPELESS_GROUP)
