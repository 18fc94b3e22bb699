"""Verified pairs that a model could not keep.

A right model contradicts the pairs that join two copies of a thing, so their number alone says little.
What tells is a contradicted pair that is trusted as much as the weakest pair that was preferred to it,
or a rich one between neighbours in a sequence.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.graphs import bottlenecks
from sfmpipe.geometry.ragged import group_of, medians, offsets_of
from sfmpipe.geometry.rays import row_norms
from sfmpipe.mapping.repair.second_pass import Solution
from sfmpipe.mapping.view_graph.disambiguation.trust import sequence_neighbours
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views

_SAMPLED = 32  # matches of a pair
_SLIGHT_TRUST = 0.1  # below this, one pair is as likely to be chance as another
_STRONG = 100  # matches
_STRONG_SHARE = 0.5  # of each photo's richest pair; false pairs from repeated structure are poorer
_MIN_EXPLAINED = 0.25  # of a strong pair's matches; sound models explain over half


class ContradictionOptions(Options):
    max_epipolar_error: float = Field(
        3.0, gt=0, description="detection px; a pair whose median match is further off is contradicted"
    )
    max_rivalry: float = Field(
        0.95, gt=0, description="trust in a contradicted pair, over that in the weakest one preferred to it"
    )


def contradicted_pairs(
    model: Model,
    solution: Solution,
    positions: Sequence[Floats],
    names: Sequence[str],
    options: ContradictionOptions,
) -> Iterator[str]:
    graph, errors = solution.graph, epipolar_errors(model.views, solution.graph, positions)
    torn = torn_pairs(model, graph, np.array([len(each) for each in positions]))
    torn &= graph.among(solution.oriented.graph)
    dropped = torn | (errors > options.max_epipolar_error)
    kept = np.isfinite(errors) & ~dropped
    rivals = rivalry(graph.edges, solution.marked.trust, kept, dropped, len(names))
    # Trust in neighbours is no guide where a wrong lens has kept their triangles from closing.
    rivals[torn | (dropped & sequence_neighbours(graph, len(names)) & (graph.counts >= _STRONG))] = np.inf
    if (rivals > options.max_rivalry).any():
        yield (
            f"It may be bent or folded: it contradicts the matches of "
            f"{listed(graph.edges[rivals.argmax()], names)}, which are as good as those that it rests on, "
            f"and {dropped.sum()} of {(kept | dropped).sum()} pairs in all. Look at it there. "
            "Repeated structure or things that moved do this; masks or more photos help."
        )


def epipolar_errors(views: Views, graph: ViewGraph, positions: Sequence[Floats]) -> Floats:
    """For each pair, its median match's error under these poses, in detection px. NaN if one is unplaced."""
    pair = group_of(graph.offsets)
    sampled = (np.arange(len(pair)) - graph.offsets[pair]) % -(-graph.counts // _SAMPLED)[pair] == 0
    sampled &= views.placed[graph.edges[pair]].all(axis=1)
    pair, photo = pair[sampled], graph.edges[pair[sampled]]
    xy = np.concatenate(positions)[
        offsets_of([len(each) for each in positions])[photo] + graph.matches[sampled]
    ]
    rays = views.rays(photo.ravel(), xy.reshape(-1, 2)).reshape(-1, 2, 3)
    normals = np.cross((views.centres[photo[:, 1]] - views.centres[photo[:, 0]])[:, None], rays)
    slope = row_norms((normals * (views.pixel / views.focals)[photo[:, ::-1], None]).reshape(-1, 6))
    return medians(pair, np.abs(np.vecdot(normals[:, 0], rays[:, 1])) / slope.clip(1e-300), len(graph))


def rivalry(edges: Ints, trust: Floats, kept: Bools, dropped: Bools, size: int) -> Floats:
    """Each dropped pair's trust over that of the weakest kept pair on the best way between its photos."""
    result = np.zeros(len(edges))
    result[dropped] = trust[dropped] / bottlenecks(edges[kept], trust[kept], edges[dropped], size).clip(
        _SLIGHT_TRUST
    )
    return result


def torn_pairs(model: Model, graph: ViewGraph, feature_counts: Ints) -> Bools:
    """The strong pairs whose photos share far fewer points than matches. A jump in scale shows only so."""
    starts = offsets_of(feature_counts)
    has_point = np.zeros(starts[-1], bool)
    has_point[starts[model.tracks.photo] + model.tracks.feature] = True
    richest = np.zeros(len(feature_counts), np.int64)
    np.maximum.at(richest, graph.edges.ravel(), graph.counts.repeat(2))
    strong = graph.counts >= _STRONG_SHARE * richest[graph.edges].min(axis=1)

    judged = np.zeros(len(graph), np.int64)
    for k in np.flatnonzero(strong & model.views.placed[graph.edges].all(axis=1)).tolist():
        judged[k] = np.count_nonzero(has_point[starts[graph.edges[k]] + graph[k].matches].any(axis=1))
    return (judged >= _STRONG) & (model.shared_points[tuple(graph.edges.T)] < _MIN_EXPLAINED * judged)
