"""Signs that a finished model is not to be trusted, each as a sentence for the user."""

from collections.abc import Iterator, Sequence

import numpy as np

from sfmpipe.arrays import Ints
from sfmpipe.geometry.ragged import group_of, offsets_of
from sfmpipe.geometry.rays import unit
from sfmpipe.scene.model import Model
from sfmpipe.scene.view_graph import ViewGraph

_STRONG = 100  # matches
_STRONG_SHARE = 0.5  # of each photo's richest pair; false pairs from repeated structure are poorer
_MIN_EXPLAINED = 0.25  # of a strong pair's matches; sound models explain over half
_MAX_ERROR = 1.0  # detection px, on average; sound models have a fifth of that
_MIN_POINTS = 50  # for the median photo
_MIN_SPREAD_DEG = 1.0  # of the median point's rays about their mean


def problems(model: Model, graph: ViewGraph, feature_counts: Ints, names: Sequence[str]) -> Iterator[str]:
    views, tracks = model.views, model.tracks
    if len(broken := contradicted_pairs(model, graph, feature_counts)):
        first, second = (names[photo] for photo in np.sort(broken[0]))
        yield (
            f"may be bent or folded: it contradicts {len(broken)} well-matched pairs of photos, "
            f"such as {first} and {second}. Look at it there. "
            "Repeated structure or things that moved do this; masks or more photos help."
        )
    if (model.errors / views.pixel[tracks.photo]).mean() > _MAX_ERROR:
        yield (
            f"fits its photos poorly ({model.errors.mean():.1f} px on average). "
            "The calibration may be wrong, or the lens may need another model."
        )
    if (typical := np.median(model.support[views.placed])) < _MIN_POINTS:
        yield f"rests on few points, {typical:.0f} in a typical photo. Take photos that overlap more."
    rays = unit(model.points[tracks.track] - views.centres[tracks.photo])
    if np.median(tracks.mean_length(rays)) > np.cos(np.radians(_MIN_SPREAD_DEG)):
        yield "has little parallax, so its depths are uncertain. Take wider steps sideways."


def contradicted_pairs(model: Model, graph: ViewGraph, feature_counts: Ints) -> Ints:
    """The strong pairs whose matched features seldom ended in the same point, the richest first."""
    starts = offsets_of(feature_counts)
    point_of = np.full(starts[-1], -1, np.int32)
    point_of[starts[model.tracks.photo] + model.tracks.feature] = model.tracks.track
    richest = np.zeros(len(feature_counts), np.int64)
    np.maximum.at(richest, graph.edges.ravel(), graph.counts.repeat(2))
    strong = graph.counts >= _STRONG_SHARE * richest[graph.edges].min(axis=1)
    graph = graph.select(strong & model.views.placed[graph.edges].all(axis=1))

    pair = group_of(graph.offsets)
    first, second = point_of[starts[graph.edges][pair] + graph.matches].T
    judged = np.bincount(pair, (first >= 0) | (second >= 0), len(graph))
    explained = np.bincount(pair, (first >= 0) & (first == second), len(graph))
    broken = np.flatnonzero((judged >= _STRONG) & (explained < _MIN_EXPLAINED * judged))
    return graph.edges[broken[np.argsort(-judged[broken], kind="stable")]]
