"""A small subset of tracks that still holds every part of every photo."""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.grid import grid_cells
from sfmpipe.geometry.ragged import members, rank_within
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks


def well_spread(tracks: Tracks, merit: Floats | Ints, frames: Floats, grid: int, quota: int) -> Bools:
    """The tracks that are among the best `quota` of some photo, whose grid × grid cells take turns.

    `frames` (photos, 2) are the photos' sizes.
    """
    return _best_ranks(tracks, merit, frames, grid) < quota


def within_budget(tracks: Tracks, frames: Floats, grid: int, observations: int) -> Tracks:
    """The longest `well_spread` tracks, under the largest quota that keeps to so many `observations`."""
    if len(tracks.photo) <= observations:
        return tracks
    ranks = _best_ranks(tracks, tracks.lengths, frames, grid)
    quota = np.searchsorted(np.cumsum(np.bincount(ranks, tracks.lengths)), observations, side="right")
    return tracks.select((ranks < quota)[tracks.track])


def thinned(model: Model, grid: int, quota: int) -> Model:
    """With a `well_spread` choice of its longest tracks."""
    return model.select(well_spread(model.tracks, model.tracks.lengths, model.views.frames, grid, quota))


def _best_ranks(tracks: Tracks, merit: Floats | Ints, frames: Floats, grid: int) -> Ints:
    """Each track's rank in the photo that ranks it best."""
    ranks = np.full(len(tracks), len(tracks.photo))
    for photo, rows in enumerate(members(tracks.photo, len(frames))):
        track = tracks.track[rows]
        merits = merit[track].astype(float)
        turn = rank_within(grid_cells(tracks.xy[rows], frames[photo], grid), merits)
        in_turn = track[np.lexsort((-merits, turn))]
        ranks[in_turn] = np.minimum(ranks[in_turn], np.arange(len(rows)))
    return ranks
