"""The first model of a set of poses, which are still only good to a fraction of a degree."""

import numpy as np

from sfmpipe.mapping.pnp import place_photos
from sfmpipe.mapping.triangulation import triangulate
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

_TOLERANCE = 10.0  # searched px
_MIN_ANGLE_DEG = 1.5


def rough_model(views: Views, tracks: Tracks) -> Model:
    model = triangulate(views, tracks, _TOLERANCE * views.pixel, _MIN_ANGLE_DEG)
    grown = place_photos(model, tracks, ~views.placed)
    if np.array_equal(grown.placed, views.placed):
        return model
    return triangulate(grown, tracks, _TOLERANCE * views.pixel, _MIN_ANGLE_DEG)
