"""Matches of pairs, each cached under its two photos' features and its matcher."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sfmpipe import Context
from sfmpipe.arrays import Ints
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.features.imported import adopt_matches
from sfmpipe.frontend.matching.matcher import Matcher, Matches
from sfmpipe.io.photos.importing import Imported
from sfmpipe.io.records import digest
from sfmpipe.runner.workers import Portable
from sfmpipe_stages.photos.database import opened

_ADOPTION_VERSION = 1
_PREPARED_KEPT = 256  # photos; each copies its descriptors, and preparing one again costs less than a pair


def match(features: Features, edges: Ints, matcher: Matcher, context: Context) -> Matches:
    ends = _ordered(edges, features)
    keys = [digest(matcher.version, features.keys[i], features.keys[j], matcher) for i, j in ends]
    prepared = functools.lru_cache(_PREPARED_KEPT)(lambda photo: matcher.prepare(features.photos[photo]))
    found = context.cached_map(
        match_descriptors, keys, lambda k: (matcher, *map(prepared, ends[k])), "pairs", Portable(batch=32)
    )
    return Matches(np.array(ends, np.int64).reshape(-1, 2), tuple(found), tuple(keys), matcher)


def match_descriptors(matcher: Matcher, first: Any, second: Any) -> Ints:
    return matcher.match(first, second)


def adopt(
    imported: Imported, names: Sequence[str], features: Features, edges: Ints, context: Context
) -> Matches:
    """The matches that a database holds."""
    ends, ids = _ordered(edges, features), [imported.entries[name].image_id for name in names]
    with opened(imported, context) as database:
        given = [database.matches(ids[i], ids[j]) for i, j in ends]
    keys = [
        digest(_ADOPTION_VERSION, features.keys[i], features.keys[j], each)
        for (i, j), each in zip(ends, given, strict=True)
    ]
    found = context.cached_map(
        adopt_matches, keys, lambda k: (*(features.photos[photo] for photo in ends[k]), given[k]), "pairs"
    )
    return Matches(np.array(ends, np.int64).reshape(-1, 2), tuple(found), tuple(keys), None)


def _ordered(edges: Ints, features: Features) -> list[list[int]]:
    """Each pair in the order of its content, so that renaming a photo changes no result."""
    return [sorted(edge, key=features.keys.__getitem__) for edge in edges.tolist()]
