"""Undoing the cuts that an estimated universe made without need.

The solvers take a thing to be matched between all the photos that see it. A long track, matched only between
neighbours, looks to them like several things.
"""

from collections import Counter

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Ints

_MIN_LINKS = 2  # between two parts, unless one is a lone feature: a single match may be the false one


def rejoined(affinity: sparse.csr_array, photo: Ints, labels: Ints) -> Ints:
    """Labels from 0, after merging linked ones that share no photo, the best linked first.

    An unlabelled feature starts as a thing of its own.
    """
    labels = np.where(labels < 0, labels.max(initial=0) + 1 + np.arange(len(labels)), labels)
    links = sparse.triu(affinity, 1, "coo")
    ends = np.sort(labels[np.column_stack([links.row, links.col])], axis=1)
    ends = ends[ends[:, 0] != ends[:, 1]]
    photos: dict[int, set[int]] = {}
    involved = np.isin(labels, ends)
    for label, seen_in in zip(labels[involved].tolist(), photo[involved].tolist(), strict=True):
        photos.setdefault(label, set()).add(seen_in)

    parent = list(range(labels.max(initial=0) + 1))

    def root(label: int) -> int:
        while parent[label] != label:
            label = parent[label]
        return label

    for pair, count in Counter(map(tuple, ends.tolist())).most_common():
        a, b = sorted(map(root, pair), key=lambda label: -len(photos[label]))
        if count >= min(_MIN_LINKS, len(photos[b])) and photos[a].isdisjoint(photos[b]):
            parent[b] = a
            photos[a] |= photos[b]
    roots = np.array(parent)
    roots[list(photos)] = [root(label) for label in photos]
    return np.unique(roots[labels], return_inverse=True)[1]
