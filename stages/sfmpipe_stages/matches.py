import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.arrays import Ints
from sfmpipe.frontend.features.imported import adopt_matches
from sfmpipe.frontend.matching.neighbours import DescriptorIndex
from sfmpipe.frontend.matching.ratio_test import match_descriptors
from sfmpipe.frontend.matching.stillness import camera_stood_still, moved
from sfmpipe.io.photos.collection import Collection
from sfmpipe.io.photos.importing import Imported
from sfmpipe.io.records import digest
from sfmpipe.runner.workers import Portable
from sfmpipe_stages.features import Features
from sfmpipe_stages.pairs import Pairs
from sfmpipe_stages.photos.database import opened

VERSION = 1

_INDEXES_KEPT = 256  # each copies its descriptors; building one again costs less than matching a pair


class MatchOptions(Options):
    ratio: float = Field(0.85, gt=0, le=1, description="how much nearer than the next a match must be")
    exact: bool = Field(False, description="compare every two descriptors, not only those in nearby cells")


@dataclass(frozen=True)
class Matches:
    edges: Ints  # (m, 2) photos
    indices: tuple[Ints, ...]  # for each edge, (n, 2) features
    keys: tuple[str, ...]  # each names its edge's matches by content
    options: dict[str, Any]
    still_camera: bool = False  # so the matches that did not move were dropped


@stage(reads=("photos", "features", "pairs"), version=VERSION, caching="items")
def matches(
    photos: Collection, features: Features, pairs: Pairs, options: MatchOptions, context: Context
) -> Matches:
    """Match descriptors across each candidate pair, or take the matches of a database."""
    if photos.database:
        found = _given_matches(photos.database, photos.names, features, pairs.edges, options, context)
    else:
        found = match_pairs(features, pairs.edges, options, context)
    if camera_stood_still(features.photos, found.edges, found.indices):
        found = without_still_matches(found, features)
        context.warn(
            "Part of the picture is the same in all the photos, as behind a turntable. "
            "That part was ignored, and the model follows what moved. If the model is poor, give --masks."
        )
    context.report(matches=sum(map(len, found.indices)))
    return found


def match_pairs(features: Features, edges: Ints, options: MatchOptions, context: Context) -> Matches:
    ends = _ordered(edges, features)
    keys = [digest(VERSION, features.keys[i], features.keys[j], options.model_dump()) for i, j in ends]

    @functools.lru_cache(_INDEXES_KEPT)
    def index(photo: int) -> DescriptorIndex:
        return DescriptorIndex(features.photos[photo].descriptors, options.exact)

    found = context.cached_map(
        match_descriptors, keys, lambda k: (*map(index, ends[k]), options.ratio), "pairs", Portable(batch=32)
    )
    return Matches(np.array(ends, np.int64).reshape(-1, 2), tuple(found), tuple(keys), options.model_dump())


def without_still_matches(found: Matches, features: Features) -> Matches:
    pairs = zip(found.edges.tolist(), found.indices, strict=True)
    indices = tuple(each[moved(features.photos[i], features.photos[j], each)] for (i, j), each in pairs)
    return replace(
        found, indices=indices, keys=tuple(f"{key} moving" for key in found.keys), still_camera=True
    )


def _given_matches(
    imported: Imported,
    names: Sequence[str],
    features: Features,
    edges: Ints,
    options: MatchOptions,
    context: Context,
) -> Matches:
    ends, ids = _ordered(edges, features), [imported.entries[name].image_id for name in names]
    with opened(imported, context) as database:
        given = [database.matches(ids[i], ids[j]) for i, j in ends]
    keys = [
        digest(VERSION, features.keys[i], features.keys[j], each)
        for (i, j), each in zip(ends, given, strict=True)
    ]
    found = context.cached_map(
        adopt_matches, keys, lambda k: (*(features.photos[photo] for photo in ends[k]), given[k]), "pairs"
    )
    return Matches(np.array(ends, np.int64).reshape(-1, 2), tuple(found), tuple(keys), options.model_dump())


def _ordered(edges: Ints, features: Features) -> list[list[int]]:
    """Each pair in the order of its content, so that renaming a photo changes no result."""
    return [sorted(edge, key=features.keys.__getitem__) for edge in edges.tolist()]
