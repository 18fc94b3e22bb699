"""A small subset of tracks that still holds every part of every photo."""

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.grid import grid_cells
from sfmpipe.geometry.ragged import rank_within
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks


def well_spread(tracks: Tracks, merit: Floats | Ints, frames: Floats, grid: int, quota: int) -> Bools:
    """The tracks that are among the best `quota` of some photo, whose grid × grid cells take turns.

    `frames` (photos, 2) are the photos' sizes.
    """
    merits = merit[tracks.track].astype(float)
    cells = tracks.photo * grid**2 + grid_cells(tracks.xy, frames[tracks.photo], grid)
    turn = rank_within(cells, merits)
    chosen = rank_within(tracks.photo, merits - turn * (np.ptp(merits) + 1 if len(merits) else 0)) < quota
    return tracks.sum(chosen) > 0


def thinned(model: Model, grid: int, quota: int) -> Model:
    """With a `well_spread` choice of its longest tracks."""
    return model.select(well_spread(model.tracks, model.tracks.lengths, model.views.frames, grid, quota))
