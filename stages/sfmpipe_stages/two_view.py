from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from pydantic import Field

from sfmpipe import Context, Options, stage
from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.frontend.two_view.planes import with_planes_settled
from sfmpipe.frontend.two_view.relative_pose import estimate_pair
from sfmpipe.io.records import digest, seed_from
from sfmpipe.runner.workers import Portable
from sfmpipe.scene.view_graph import ViewGraph
from sfmpipe.scene.views import Views
from sfmpipe_stages.features import Features
from sfmpipe_stages.matches import Matches

VERSION = 1
RANSAC_TASKS = Portable(batch=32, holds_gil=True)

_MIN_SHARE = 0.25  # of a pair's matches; among many false ones, some pose fits a few by chance


class TwoViewOptions(Options):
    tolerance: float = Field(
        2.0, gt=0, le=20, description="searched px; a match's distance from its epipolar line"
    )
    min_matches: int = Field(15, ge=8, description="matches that must fit a pair's pose")


@dataclass(frozen=True)
class Verified:
    graph: ViewGraph
    tried: Ints  # (m, 2) photos: the graph's edges, and the pairs that failed
    agreeing: Ints  # (m,) matches that fit one pose in each of those
    tolerance: float
    min_matches: int

    def updated(self, newer: "Verified") -> "Verified":
        """With the pairs that `newer` tried added, or put in the place of their earlier results."""
        replaced = set(map(frozenset, newer.tried.tolist()))

        def kept(edges: Ints) -> Bools:
            return np.array([frozenset(edge) not in replaced for edge in edges.tolist()], bool)

        return replace(
            self,
            graph=self.graph.select(kept(self.graph.edges)) + newer.graph,
            tried=np.concatenate([self.tried[kept(self.tried)], newer.tried]),
            agreeing=np.concatenate([self.agreeing[kept(self.tried)], newer.agreeing]),
        )


@stage(reads=("features", "matches", "calibration"), version=VERSION, caching="items")
def two_view(
    features: Features, matches: Matches, views: Views, options: TwoViewOptions, context: Context, seed: int
) -> Verified:
    """Keep the pairs whose matches fit an essential matrix, and mark those without a baseline."""
    verified = verify_pairs(features, matches, views, options.tolerance, options.min_matches, context, seed)
    context.report(pairs=len(verified.graph), without_baseline=int((~verified.graph.has_baseline).sum()))
    return verified


def verify_pairs(
    features: Features,
    matches: Matches,
    views: Views,
    tolerance: float,
    min_matches: int,
    context: Context,
    seed: int,
) -> Verified:
    counts = np.array([len(each) for each in matches.indices], np.int64)
    rich = np.flatnonzero(counts >= min_matches)
    planes = [views.camera(photo).normalise(each.xy) for photo, each in enumerate(features.photos)]
    angles = tolerance * views.pixel / views.focals
    lenses = [digest(camera) for camera in views.cameras]
    keys = [
        digest(
            VERSION, matches.keys[k], [lenses[c] for c in views.camera_of[matches.edges[k]]], tolerance, seed
        )
        for k in rich
    ]

    def task(index: int) -> tuple[Floats, Floats, Ints, float, int, bool]:
        (i, j), indices = matches.edges[rich[index]], matches.indices[rich[index]]
        first, second = planes[i][indices[:, 0]], planes[j][indices[:, 1]]
        own_seed, calibrated = seed_from(seed, matches.keys[rich[index]]), views.camera(i).fixed
        return first, second, indices, (angles[i] + angles[j]) / 2, own_seed, calibrated

    geometries = context.cached_map(estimate_pair, keys, task, "pairs", RANSAC_TASKS)
    agreeing = np.zeros_like(counts)
    agreeing[rich] = [len(each.matches) for each in geometries]
    sound = agreeing[rich] >= np.maximum(min_matches, _MIN_SHARE * counts[rich])
    edges = matches.edges[rich[sound]]
    graph = ViewGraph.of(edges, with_planes_settled(edges, list(compress(geometries, sound))))
    return Verified(graph, matches.edges, agreeing, tolerance, min_matches)
