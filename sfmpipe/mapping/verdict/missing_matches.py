"""Matches that a model predicts and that are not there (after Heinly, Dunn and Frahm, ECCV 2014).

Two photos that look at one place from nearly one spot share points all over it. Where a fold has laid two
places over each other, they share the copied thing, and around it each has points that the other lacks.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.blocks import blockwise
from sfmpipe.geometry.grid import GRID, grid_cells
from sfmpipe.geometry.ragged import group_of, members, offsets_of
from sfmpipe.geometry.rays import unit
from sfmpipe.options import Options
from sfmpipe.scene.model import Model
from sfmpipe.scene.names import listed

_NEIGHBOURS = 6  # viewpoints compared with each
_NEAR = np.radians(20)  # between two rays to a point, within which SIFT should match it
_ZOOM = np.log(1.6)  # between its two sizes, likewise
_FILLED = 3  # a cell is judged where the two should share this many points
_FEWEST_CELLS = 8
_MOST_POINTS = 1500  # of a photo
_PAIRS_AT_ONCE = 128
_FEWEST_FOLDED = 3  # photos


class FoldOptions(Options):
    max_missing: float = Field(
        0.5, gt=0, le=1, description="of the view that two near photos have in common, without a shared point"
    )


def folds(model: Model, names: Sequence[str], options: FoldOptions) -> Iterator[str]:
    pairs, missing = missing_matches(model)
    # One such pair is common, where the light changed or a track broke. A fold has them on every side.
    if (np.bincount(pairs[missing > options.max_missing, 0]) > 1).sum() >= _FEWEST_FOLDED:
        yield (
            f"It may be folded: it has {listed(pairs[missing.argmax()], names)} look at one place from "
            f"nearly one spot, yet they share nothing in {missing.max():.0%} of that view. Two copies of a "
            "thing do this. Mask one copy, or add photos that lead from one to the other."
        )


def missing_matches(model: Model) -> tuple[Ints, Floats]:
    """Pairs of near viewpoints, and the share of the cells that both fill in which they share no point."""
    views, tracks = model.views, model.tracks
    seen_in, pairs = members(tracks.photo, len(views)), _near_viewpoints(model)
    cell = grid_cells(tracks.xy, views.sizes[tracks.photo], GRID)
    own = np.bincount(tracks.photo * GRID**2 + cell, minlength=len(views) * GRID**2).reshape(len(views), -1)

    samples = [rows[:: 1 + len(rows) // _MOST_POINTS] for rows in seen_in]
    observed = tracks.track * len(views) + tracks.photo
    counts = blockwise(partial(_counts_by_cell, model, samples, observed), pairs, rows=_PAIRS_AT_ONCE)
    predicted, shared = counts.swapaxes(0, 1)
    # Photos of different light share few points anywhere, so a cell is held against the pair's own rate.
    rates = shared.sum(axis=1) / (predicted * (shared > 0)).sum(axis=1).clip(1)
    judged = (rates[:, None] * predicted >= _FILLED) & (own[pairs[:, 0]] >= _FILLED)
    enough = judged.sum(axis=1) >= _FEWEST_CELLS
    return pairs[enough], (judged & (shared == 0))[enough].sum(axis=1) / judged[enough].sum(axis=1)


def _counts_by_cell(model: Model, samples: list[Ints], observed: Ints, pairs: Ints) -> Floats:
    """(pairs, 2, cells): the second photo's samples that the first should see, and those that it does."""
    views, tracks = model.views, model.tracks
    pair = group_of(offsets_of([len(samples[other]) for other in pairs[:, 1]]))
    track = tracks.track[np.concatenate([np.empty(0, np.int64), *(samples[other] for other in pairs[:, 1])])]
    photo, points = pairs[pair], model.points[track]
    sights, xy = points[:, None] - views.centres[photo], views.project(photo[:, 0], points)
    sizes = (views.focals / views.pixel)[photo] / np.linalg.norm(sights, axis=2)
    due = (
        ((xy > 0) & (xy < views.sizes[photo[:, 0]])).all(axis=1)
        & (np.vecdot(*unit(sights).swapaxes(0, 1)) > np.cos(_NEAR))
        & (np.abs(np.log(sizes[:, 0] / sizes[:, 1])) < _ZOOM)
    )
    slot = pair[due] * GRID**2 + grid_cells(xy[due], views.sizes[photo[due, 0]], GRID)
    wanted = track[due] * len(views) + photo[due, 0]
    met = observed[np.searchsorted(observed, wanted).clip(max=len(observed) - 1)] == wanted
    counts = [np.bincount(slot, weights, len(pairs) * GRID**2) for weights in (None, met)]
    return np.stack([each.reshape(-1, GRID**2) for each in counts], axis=1, dtype=float)


def _near_viewpoints(model: Model) -> Ints:
    """Each photo with those that stand nearest and look at the nearest spot."""
    views, photos = model.views, np.flatnonzero(model.support)
    ahead = np.where(views.panoramic, 0, model.distances)  # a panorama looks every way
    targets = views.centres + ahead[:, None] * views.rotations[:, 2]
    viewpoints = np.column_stack([views.centres, targets])[photos]
    nearest = KDTree(viewpoints).query(viewpoints, min(_NEIGHBOURS + 1, len(photos)))[1]
    pairs = np.column_stack([photos.repeat(nearest.shape[1]), photos[nearest.ravel()]])
    return pairs[pairs[:, 0] != pairs[:, 1]]
