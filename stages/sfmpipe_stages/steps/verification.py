"""Relative poses of matched pairs, each cached under all that RANSAC is given."""

import numpy as np

from sfmpipe import Context
from sfmpipe.arrays import Floats, Ints
from sfmpipe.frontend.features.extractor import Features
from sfmpipe.frontend.matching.matcher import Matches
from sfmpipe.frontend.two_view.relative_pose import relative_pose
from sfmpipe.frontend.two_view.verification import TwoViewOptions, Verified
from sfmpipe.io.records import digest, seed_from
from sfmpipe.runner.workers import Portable
from sfmpipe.scene.views import Views

VERSION = 2
RANSAC_TASKS = Portable(batch=32)


def verify(
    features: Features, matches: Matches, views: Views, options: TwoViewOptions, context: Context, seed: int
) -> Verified:
    counts = np.array([len(each) for each in matches.indices], np.int64)
    rich = np.flatnonzero(counts >= options.min_matches)
    planes = [views.camera(photo).normalise(each.xy) for photo, each in enumerate(features.photos)]
    tolerances = (options.tolerance * views.pixel / views.focals)[matches.edges].mean(axis=1)
    lenses = np.array([digest(camera) for camera in views.cameras])[views.camera_of[matches.edges]].tolist()
    keys = [digest(VERSION, matches.keys[k], lenses[k], tolerances[k], seed) for k in rich]

    def task(index: int) -> tuple[Floats, Floats, Ints, float, int, bool]:
        k = rich[index]
        (i, j), indices = matches.edges[k], matches.indices[k]
        first, second = planes[i][indices[:, 0]], planes[j][indices[:, 1]]
        return first, second, indices, tolerances[k], seed_from(seed, matches.keys[k]), views.camera(i).fixed

    poses = context.cached_map(relative_pose, keys, task, "pairs", RANSAC_TASKS)
    return Verified.of(matches.edges, counts, poses, options)
