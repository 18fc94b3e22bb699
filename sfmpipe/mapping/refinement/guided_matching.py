"""Guided matching: a point claims the free feature that lies where it projects and looks as it does.

This finds the observations that the ratio test refused, and those in pairs that were never matched.
"""

from collections.abc import Sequence

import numpy as np

from sfmpipe.arrays import Bytes, Floats, Ints
from sfmpipe.geometry.ragged import group_of, members, offsets_of, rank_within
from sfmpipe.scene.features import DESCRIPTOR_LENGTH, DESCRIPTOR_NORM, PhotoFeatures
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.tasks import MapTasks

_NEIGHBOURS = 12  # the photos whose points are tried in a photo: those that share most with it


def guided_matches(
    model: Model, features: Sequence[PhotoFeatures], radius: float, max_distance: float, map_tasks: MapTasks
) -> Tracks:
    """The model's tracks, in the same order, with the observations that they lacked.

    `radius` is in detection px, and `max_distance` in descriptor norms.
    """
    views, tracks = model.views, model.tracks
    if not any(each.descriptors.size for each in features):  # position alone would claim false ones
        return tracks
    seen_in = members(tracks.photo, len(views))
    shared = model.shared_points
    photos = np.flatnonzero(model.support).tolist()

    def search(photo: int) -> tuple[Ints, Ints]:
        row = slice(shared.indptr[photo], shared.indptr[photo + 1])
        neighbours = shared.indices[row][np.argsort(-shared.data[row], kind="stable")[: _NEIGHBOURS + 1]]
        # Each point is described by its observation in the closest neighbour that has one.
        rows = np.concatenate([seen_in[other] for other in (photo, *neighbours)])
        first = np.sort(np.unique(tracks.track[rows], return_index=True)[1])
        rows = rows[first[len(seen_in[photo]) :]]
        local = (model.points[tracks.track[rows]] - views.centres[photo]) @ views.rotations[photo].T
        free = np.setdiff1d(np.arange(len(features[photo])), tracks.feature[seen_in[photo]])
        near, candidate = _within(
            views.camera(photo).project(local), features[photo].xy[free], radius * views.pixel[photo]
        )
        rows, feature = rows[near], free[candidate]
        known = _descriptors(features, tracks.photo[rows], tracks.feature[rows])
        distance = np.linalg.norm(known.astype(np.float32) - features[photo].descriptors[feature], axis=1)
        best = (
            (distance < max_distance * DESCRIPTOR_NORM)
            & (rank_within(rows, -distance) == 0)
            & (rank_within(feature, -distance) == 0)
        )
        return tracks.track[rows[best]], feature[best]

    found = list(map_tasks(search, ((photo,) for photo in photos), len(photos), "guided matching"))
    added = [
        (track, np.full(len(track), photo), feature, features[photo].xy[feature])
        for photo, (track, feature) in zip(photos, found, strict=True)
    ]
    return tracks.extended(*map(np.concatenate, zip(*added, strict=True))) if added else tracks


def _within(queries: Floats, sites: Floats, radius: float) -> tuple[Ints, Ints]:
    """Every (query, site) nearer than `radius`, found by a sweep along x. A NaN query has none."""
    order = np.argsort(sites[:, 0], kind="stable")
    low, high = (np.searchsorted(sites[order, 0], queries[:, 0] + reach) for reach in (-radius, radius))
    offsets = offsets_of(high - low)
    query = group_of(offsets)
    site = order[np.arange(len(query)) + (low - offsets[:-1])[query]]
    close = np.abs(queries[query, 1] - sites[site, 1]) < radius
    query, site = query[close], site[close]
    close = np.linalg.norm(queries[query] - sites[site], axis=1) < radius
    return query[close], site[close]


def _descriptors(features: Sequence[PhotoFeatures], photo: Ints, feature: Ints) -> Bytes:
    result = np.empty((len(photo), DESCRIPTOR_LENGTH), np.uint8)
    for each in np.unique(photo):
        result[photo == each] = features[each].descriptors[feature[photo == each]]
    return result
