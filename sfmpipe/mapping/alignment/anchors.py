"""Priors as terms of bundle adjustment: cameras near their fixes, and clicked points near their survey."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from sfmpipe.arrays import Floats, Ints
from sfmpipe.geometry.rays import row_norms
from sfmpipe.mapping.linearisation import POSE, Jacobians
from sfmpipe.scene.lenses import TERMS
from sfmpipe.scene.model import Model
from sfmpipe.scene.tracks import Tracks
from sfmpipe.scene.views import Views

_PER_PHOTO = TERMS + POSE
DRIFTING = 1.0  # m; a larger error is a plain receiver's, which wanders slowly and so never averages out


@dataclass(frozen=True)
class CameraAnchors:
    photos: Ints
    targets: Floats  # (n, 3) in the model's frame
    errors: Floats  # (n, 3) standard errors along its axes

    def stressed(self, gain: float) -> Self:
        """With those errors that are independent `gain` times smaller."""
        return replace(self, errors=np.where(self.errors < DRIFTING, self.errors / gain, self.errors))

    def residuals(self, views: Views) -> Floats:
        return ((self.targets - views.centres[self.photos]) / self.errors).ravel()

    def jacobian(self, views: Views) -> sparse.csr_array:
        blocks = np.zeros((len(self.photos), 3, _PER_PHOTO))
        blocks[:, :, -3:] = -views.rotations[self.photos].mT / self.errors[:, :, None]
        return _by_photo(blocks, self.photos, np.arange(len(blocks) + 1), views)


@dataclass(frozen=True)
class PointAnchors:
    """A point is no unknown of the adjustment, but is where its rays meet, and so follows the cameras."""

    clicks: Tracks
    targets: Floats  # (m, 3) in the model's frame
    whitening: Floats  # (m, 3, 3) turns a miss into independent errors of unit variance

    def stressed(self, gain: float) -> Self:
        return replace(self, whitening=gain * self.whitening)

    def residuals(self, views: Views) -> Floats:
        return np.einsum("mab,mb->ma", self.whitening, self.targets - self.met(views).points).ravel()

    def jacobian(self, views: Views) -> sparse.csr_array:
        at, point = Jacobians.of(self.met(views), np.inf), self.clicks.track
        by_photo = np.concatenate([at.by_terms, at.by_pose], axis=2)
        blocks = -(self.whitening @ at.point_bases)[point] @ at.by_point.mT @ by_photo
        return _by_photo(blocks, self.clicks.photo, self.clicks.offsets, views)

    def met(self, views: Views) -> Model:
        """The points that are nearest in angle to their rays, if they are about as far as their targets."""
        clicks, centres = self.clicks, views.centres[self.clicks.photo]
        rays, distances = views.rays(clicks.photo, clicks.xy), row_norms(self.targets[clicks.track] - centres)
        across = (np.eye(3) - rays[:, :, None] * rays[:, None]) / distances[:, None, None] ** 2
        normal, right = (
            np.add.reduceat(a, clicks.offsets[:-1]) for a in (across, across @ centres[:, :, None])
        )
        return Model(views, clicks, np.linalg.solve(normal, right)[:, :, 0], np.arange(len(clicks)))


Anchor: TypeAlias = CameraAnchors | PointAnchors


def _by_photo(blocks: Floats, photos: Ints, offsets: Ints, views: Views) -> sparse.csr_array:
    shape = (3 * (len(offsets) - 1), _PER_PHOTO * len(views))
    return sparse.bsr_array((blocks, photos, offsets), shape).tocsr()
