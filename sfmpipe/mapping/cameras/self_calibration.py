"""Before an adjustment: which photos share a camera, and which terms of each lens are to move."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sfmpipe.mapping.cameras.grouping import best_grouping, regrouped
from sfmpipe.mapping.cameras.lens_choice import MIN_SHARING, choose_lens
from sfmpipe.mapping.cameras.lens_evidence import lens_evidence
from sfmpipe.mapping.cameras.photo_evidence import PhotoEvidence
from sfmpipe.mapping.cameras.sharing import SETTLED, Sharing
from sfmpipe.mapping.cameras.suspects import least_gain
from sfmpipe.scene.camera import Camera
from sfmpipe.scene.lenses import FISHEYE
from sfmpipe.scene.model import Model
from sfmpipe.scene.views import Views


@dataclass(frozen=True)
class Calibrator:
    """For cameras that were not given. A model so degenerate that its evidence is singular keeps its own."""

    models: tuple[str, ...]  # the lens models to choose from, for any lens but a fisheye
    sharing: Sharing

    def with_chosen_lenses(self, model: Model) -> Views:
        with suppress(np.linalg.LinAlgError):
            return self._chosen(model)
        return model.views

    def with_cameras_regrouped(self, model: Model, penalty: float) -> Views:
        """Each family in the cameras that suit it best; the very same views if it has them already."""
        with suppress(np.linalg.LinAlgError):
            return self._regrouped(model, penalty)
        return model.views

    def _chosen(self, model: Model) -> Views:
        cameras = list(model.views.cameras)
        if all(model.views.camera(photo).per_frame for photo in np.flatnonzero(model.support).tolist()):
            return model.views
        lone = []
        for index, evidence in lens_evidence(model).items():
            if not (cameras[index].per_frame or cameras[index].fixed):
                stated = float(self.sharing.stated[np.argmax(model.views.camera_of == index)])
                cameras[index] = choose_lens(
                    cameras[index], evidence, self._models_for(cameras[index]), stated
                )
                lone += [index] * (evidence.photos < MIN_SHARING)
        # Where most photos prove to be crops, so are the rest. The model would bend to keep those centred.
        if 2 * sum(cameras[index].free_centre for index in lone) > len(lone):
            for index in lone:
                cameras[index] = replace(model.views.cameras[index], free_focal=True, free_centre=True)
        return replace(model.views, cameras=tuple(cameras))

    def _regrouped(self, model: Model, penalty: float) -> Views:
        views, seen = model.views, model.support > 0
        families, sizes = np.unique(
            self.sharing.families[seen & (self.sharing.families != SETTLED)], return_counts=True
        )
        if not (sizes > 1).any():
            return views
        evidence = PhotoEvidence.of(model)
        seen = evidence.redundancies > 0
        penalty = least_gain(model, evidence, int(seen.sum()), penalty)
        for family in families:
            photos, others = (
                np.flatnonzero((self.sharing.families == family) & each) for each in (seen, ~seen)
            )
            if len(photos) < 2:
                continue
            grouping, focals = best_grouping(model, evidence.about(photos), photos, self.sharing, penalty)
            if not grouping.describes(views, photos):
                models = self._models_for(views.camera(photos[0]))
                lens = "RADIAL" if "RADIAL" in models else models[0]
                views = regrouped(views, photos, others, grouping, focals, lens)
        return views

    def _models_for(self, camera: Camera) -> tuple[str, ...]:
        return (FISHEYE,) if camera.is_fisheye else self.models
