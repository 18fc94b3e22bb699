"""Before an adjustment: which photos share a camera, and which terms of each lens are to move."""

from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.arrays import Bools
from sfmpipe.mapping.lens_evidence import lens_evidence, zoom_evidence
from sfmpipe.scene.lenses import choose_lens
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views
from sfmpipe.scene.zooms import split_off, zoom_groups

_MIN_ZOOM = 0.015  # log ratio; focusing alone changes a focal length by nearly as much
_SIGNIFICANT = 6.0  # standard errors; every photo is tested, and real errors are not independent


@dataclass(frozen=True)
class Calibrator:
    """For cameras that were not given."""

    models: tuple[str, ...]  # the lens models to choose from
    separable: Bools  # the photos that may prove to come from another camera than their group's

    def with_chosen_lenses(self, model: Model) -> Views:
        cameras = list(model.views.cameras)
        for index, evidence in lens_evidence(model).items():
            cameras[index] = choose_lens(cameras[index], evidence, self.models)
        return replace(model.views, cameras=tuple(cameras))

    def with_zooms_apart(self, model: Model) -> Views:
        """New cameras for the photos whose focal length is not their camera's; the same views if none."""
        views = model.views
        sharing = np.bincount(views.camera_of[views.placed], minlength=len(views.cameras))
        suspects = self.separable & views.placed & (sharing[views.camera_of] > 1)
        if not suspects.any():
            return views
        zooms, errors = zoom_evidence(model)
        strays = suspects & (np.abs(zooms) > np.maximum(_MIN_ZOOM, _SIGNIFICANT * errors))
        if not strays.any():
            return views
        groups = []
        for camera in np.unique(views.camera_of[strays]):
            photos = np.flatnonzero(strays & (views.camera_of == camera))
            groups += [photos[group] for group in zoom_groups(zooms[photos], _MIN_ZOOM)]
        focals = [float(np.median(views.focals[group] * np.exp(zooms[group]))) for group in groups]
        cameras, camera_of = split_off(views.cameras, views.camera_of, list(zip(groups, focals, strict=True)))
        return replace(views, cameras=cameras, camera_of=camera_of)
