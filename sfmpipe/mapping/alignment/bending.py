"""Bundle adjustment with anchors, which bends a model to them as far as its photos allow.

Photos of flat ground cannot tell a dome from radial distortion, so the lens that they chose alone may lack
the very term that would flatten it. It is chosen again here, with the anchors' evidence added. And since
the photos' errors are not independent, they claim to know the lens far better than they do. So it is
adjusted first, with their weight reduced, and is then held while all else is adjusted at full weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Bools, Floats, Ints
from sfmpipe.mapping.alignment.anchors import Anchor
from sfmpipe.mapping.photo_evidence import HELD
from sfmpipe.mapping.refinement import BundleOptions
from sfmpipe.mapping.tied_adjustment import Posterior, adjust_tied, camera_labels
from sfmpipe.mapping.track_selection import well_spread
from sfmpipe.mapping.triangulation import triangulate
from sfmpipe.scene.lenses import DISTORTION, FISHEYE, LensEvidence, choose_lens, free_terms
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views

_GRID = 8
_OBSERVATIONS = 100_000  # about as many are adjusted, unless that leaves a photo fewer tracks than
_FEWEST_TRACKS = 40
_ITERATIONS = 6
# Of the photos' χ²; a rise by as much counts as one standard deviation of a lens term. Errors that no
# lens explains are about a fifth of it, and that is taken for three.
_SYSTEMATIC = 0.2 / 3**2
_QUANTILE = 0.85  # of the errors: where the robust loss starts to bend, as in the last adjustment before
_SHARED = 5  # photos; the lens of fewer is not what bends a model


@dataclass(frozen=True)
class Bender:
    options: BundleOptions
    lens_models: tuple[str, ...]  # to choose from, for any lens but a fisheye

    def bent(self, model: Model, anchors: Sequence[Anchor]) -> Model:
        sample = self._with_richer_lenses(self._sample(model), anchors)
        labels, noise = camera_labels(sample.views.cameras), _noise(sample)
        shared = _widely_shared(sample, labels)
        if shared.any():
            gain = np.sqrt(max(1.0, _SYSTEMATIC * _redundancy(sample)))
            sample = adjust_tied(
                sample,
                np.where(shared, labels, HELD),
                noise=noise,
                iterations=_ITERATIONS,
                anchors=[each.stressed(gain) for each in anchors],
            )
        views = adjust_tied(
            sample, np.where(shared, HELD, labels), noise=noise, iterations=_ITERATIONS, anchors=anchors
        ).views
        return self.following(model, views)

    def following(self, model: Model, views: Views) -> Model:
        """The model's tracks, triangulated from these views."""
        tolerance = np.maximum(self.options.max_error, views.pixel)
        found = triangulate(views, model.tracks, tolerance, self.options.min_angle_deg)
        return replace(found, origins=model.origins[found.origins])

    def covariance(self, model: Model, anchors: Sequence[Anchor], probe: Anchor) -> Floats:
        """Of the residuals of `probe`, given the photos and `anchors`, with radial distortion open."""
        sample = self._sample(model)
        labels = camera_labels(sample.views.cameras)
        for camera in self._open_cameras(sample):
            labels[camera, DISTORTION[:2]] = camera
        posterior = Posterior.at(sample, labels, _noise(sample), anchors)
        return posterior.covariance(posterior.by_unknowns(probe.jacobian(model.views)))

    def _sample(self, model: Model) -> Model:
        # A track that one photo picks brings its observations in the others along.
        share = _OBSERVATIONS / model.views.placed.sum() / model.tracks.lengths.mean()
        quota = min(self.options.tracks_per_photo, max(int(share), _FEWEST_TRACKS))
        return model.select(well_spread(model.tracks, model.tracks.lengths, model.views.frames, _GRID, quota))

    def _open_cameras(self, model: Model) -> list[int]:
        cameras = zip(model.views.cameras, _photos_by_camera(model), strict=True)
        return [
            k
            for k, (each, photos) in enumerate(cameras)
            if photos >= _SHARED and not (each.fixed or each.drift)
        ]

    def _with_richer_lenses(self, model: Model, anchors: Sequence[Anchor]) -> Model:
        cameras, photos = list(model.views.cameras), _photos_by_camera(model)
        for index in self._open_cameras(model):
            labels = camera_labels(tuple(cameras))
            labels[index] = index
            posterior = Posterior.at(model, labels, _noise(model), anchors)
            terms = posterior.lens_terms(index)
            information = np.linalg.inv(posterior.covariance(terms))
            redundancy = _redundancy(model) * photos[index] / photos.sum()
            evidence = LensEvidence(
                information, information @ (terms @ posterior.step), photos[index], redundancy
            )
            chosen = choose_lens(
                cameras[index], evidence, (FISHEYE,) if cameras[index].is_fisheye else self.lens_models
            )
            if set(free_terms(chosen)) > set(free_terms(cameras[index])):
                cameras[index] = chosen
        return replace(model, views=replace(model.views, cameras=tuple(cameras)))


def _photos_by_camera(model: Model) -> Ints:
    return np.bincount(model.views.camera_of[model.support > 0], minlength=len(model.views.cameras))


def _widely_shared(model: Model, labels: Ints) -> Bools:
    """The terms that move, and do so for enough photos at once to bend the model."""
    photos = _photos_by_camera(model)
    groups = (np.unique(column, return_inverse=True)[1] for column in labels.T)
    return (labels != HELD) & (
        np.column_stack([np.bincount(each, photos)[each] for each in groups]) >= _SHARED
    )


def _noise(model: Model) -> float:
    return float(np.nanquantile(model.errors, _QUANTILE))


def _redundancy(model: Model) -> int:
    return 2 * len(model.errors) - 3 * len(model.points)
