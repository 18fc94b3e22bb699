"""Relative poses of matched pairs, each cached under all that RANSAC is given."""

import functools
from collections.abc import Callable

import numpy as np

from sfmpipe import Context
from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.all_round import relative_pose_all_round
from sfmpipe.frontend.two_view.relative_pose import relative_pose
from sfmpipe.frontend.two_view.verification import TwoViewOptions, Verified
from sfmpipe.frontend.two_view.wide_angle import relative_pose_of_rays
from sfmpipe.geometry.rays import on_plane
from sfmpipe.io.records import digest, seed_from
from sfmpipe.runner.workers import Portable
from sfmpipe.scene.view_graph import PairGeometry
from sfmpipe.scene.views import Views

VERSION = 7
RANSAC_TASKS = Portable(batch=32)
_RAYS_KEPT = 1024  # photos


def verify(
    features: Features, matches: Matches, views: Views, options: TwoViewOptions, context: Context, seed: int
) -> Verified:
    counts = np.array([len(each) for each in matches.indices], np.int64)
    rich = np.flatnonzero(counts >= options.min_matches)
    tolerances = (options.tolerance * views.pixel / views.focals)[matches.edges].mean(axis=1)
    lenses = np.array([digest(camera) for camera in views.cameras])[views.camera_of[matches.edges]].tolist()

    def solved(
        pairs: Ints, solver: Callable[..., PairGeometry], seen: Callable[[Floats], Floats]
    ) -> dict[int, PairGeometry]:
        @functools.lru_cache(_RAYS_KEPT)
        def rays(photo: int) -> Floats:
            return seen(views.camera(photo).rays(features.photos[photo].xy))

        def task(index: int) -> tuple[Floats, Floats, Ints, float, int, bool, int]:
            k = pairs[index]
            (i, j), indices = matches.edges[k], matches.indices[k]
            first, second = rays(i).take(indices[:, 0], 0), rays(j).take(indices[:, 1], 0)
            return (
                first,
                second,
                indices,
                tolerances[k],
                seed_from(seed, matches.keys[k]),
                views.camera(i).fixed and views.camera(j).fixed,
                options.min_matches,
            )

        keys = [
            digest(VERSION, matches.keys[k], lenses[k], tolerances[k], options.min_matches, seed)
            for k in pairs
        ]
        return dict(zip(pairs, context.cached_map(solver, keys, task, "pairs", RANSAC_TASKS), strict=True))

    # A pinhole's pixels are equal steps on the plane z = 1, so that is where its errors are measured.
    wide = views.wide[matches.edges[rich]].any(axis=1)
    poses = solved(rich[~wide], relative_pose, on_plane)
    all_round = views.panoramic[matches.edges[rich]].all(axis=1)
    for chosen, solver in (wide & ~all_round, relative_pose_of_rays), (all_round, relative_pose_all_round):
        if chosen.any():
            poses |= solved(rich[chosen], solver, np.asarray)
    return Verified.of(matches.edges, counts, [poses[k] for k in rich.tolist()], options)
