"""A reconstruction: placed photos, and a point for each track."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.geometry.similarity import Similarity
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views


@dataclass(frozen=True)
class Model:
    views: Views
    tracks: Tracks
    points: Floats  # (tracks, 3)
    origins: Ints  # each track's index among those that were offered for triangulation

    @cached_property
    def errors(self) -> Floats:
        """Each observation's reprojection error in px."""
        projected = self.views.project(self.tracks.photo, self.points[self.tracks.track])
        return np.linalg.norm(projected - self.tracks.xy, axis=1)

    @cached_property
    def point_errors(self) -> Floats:
        return self.tracks.sum(self.errors) / self.tracks.lengths

    @cached_property
    def support(self) -> Ints:
        """How many points each photo sees."""
        return np.bincount(self.tracks.photo, minlength=len(self.views))

    def moved(self, similarity: Similarity) -> "Model":
        rotations, centres = self.views.rotations @ similarity.rotation.T, similarity(self.views.centres)
        views = replace(self.views, rotations=rotations, centres=centres)
        return replace(self, views=views, points=similarity(self.points))

    def select(self, points: Bools) -> "Model":
        return Model(
            self.views,
            self.tracks.select(points[self.tracks.track]),
            self.points[points],
            self.origins[points],
        )
